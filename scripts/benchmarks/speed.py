"""The timed parts, and the sharpness of the bound."""

import itertools
from collections.abc import Iterable
from functools import partial
from typing import Any

import solver
from benchmarks.processes import Options, Report, Run, alternating, fastest, peer, product
from solver.adapt.records import LevelRecord
from solver.quantities.regions import source_integral
from tests.problems import C_CORE, ENERGIES, named

Z = "z-shape-arctan"
# The reference value, and how near to it a run must come.
TARGETS = {Z: (ENERGIES[Z], 1e-9), "c-core": (C_CORE[5000][0], 1e-5 * C_CORE[5000][0])}
WINNERS = {
    Z: {"product": (4, 0.8, "optimal"), "ngsolve": (4, 0.8, "newton")},
    "c-core": {"product": (5, 0.9, "newton"), "ngsolve": (5, 0.9, "newton")},
}


def per_cell(run: Report, less: float = 0) -> float:
    return (run["seconds"] - less) / run["cells"]


def peers(options: Options) -> None:
    """Against the DOLFINx and NGSolve scripts, each with its best linear solver."""
    best, size = {}, ("--max-cells", 5e5)
    for name, kinds in {
        "dolfinx": ["gamg", "mumps"],
        "ngsolve": ["multigrid", "sparsecholesky", "h1amg"],
    }.items():
        peer(name, Z, "--max-cells", 100)  # compiles
        if options.quick:
            best[name] = kinds[0]
            continue
        trials = {f"{name} {k}": partial(peer, name, Z, *size, "--solver", k) for k in kinds}
        runs = alternating(trials, 1)
        best[name] = min(
            runs, key=lambda k: per_cell(runs[k], runs[k].get("estimator_seconds", 0))
        ).split()[1]
    ngsolve = partial(peer, "ngsolve", Z, *size, "--solver", best["ngsolve"])
    contenders = {
        "product": partial(product, Z, *size),
        "product, newest-vertex": partial(product, Z, *size, "--refinement", "newest-vertex"),
        "dolfinx": partial(peer, "dolfinx", Z, *size, "--solver", best["dolfinx"]),
        "ngsolve": ngsolve,
    }
    if not options.quick:
        contenders["product, 2 ranks"] = partial(product, Z, *size, ranks=2)
        contenders["ngsolve, 2 threads"] = partial(ngsolve, "--threads", 2)
    runs = alternating(contenders, options.repeats)
    own, other = per_cell(runs["product"]), runs["ngsolve"]
    print(f"Faster than DOLFINx ({best['dolfinx']}): {per_cell(runs['dolfinx']) / own:.2f}")
    print(f"Faster than NGSolve ({best['ngsolve']}): {per_cell(other) / own:.2f}")
    print(f"  without its estimator: {per_cell(other, other['estimator_seconds']) / own:.2f}")
    for name in ("dolfinx", "ngsolve"):
        ratio = per_cell(runs[name]) / per_cell(runs["product, newest-vertex"])
        print(f"With newest-vertex bisection, faster than {name}: {ratio:.2f}")
    if not options.quick:
        threads, ranks = runs["ngsolve, 2 threads"], runs["product, 2 ranks"]
        print(f"On two cores, faster than NGSolve: {per_cell(threads) / per_cell(ranks):.2f}")
    seconds, phases = runs["product"]["seconds"], runs["product"]["timings"]
    floor = phases["refine"] + phases["edges"] + phases["dofmap"]
    print(f"Over refine, edges and dofmaps: {seconds / floor:.2f}")
    phases["start-up"] = seconds - phases.pop("total")
    print(
        "Phases:", ", ".join(f"{p} {phases[p]:.2f} s" for p in sorted(phases, key=phases.get)[::-1])
    )


def scaling(options: Options) -> None:
    """Time and memory per cell, and two ranks against one."""
    small, large, both = alternating(
        {
            "2e5": partial(product, Z, "--max-cells", 2e5),
            "2e6": partial(product, Z, "--max-cells", 2e6),
            "2e6, 2 ranks": partial(product, Z, "--max-cells", 2e6, ranks=2),
        },
        options.repeats,
    ).values()
    print(f"Time per cell, 2e6 over 2e5: {per_cell(large) / per_cell(small):.2f}")
    print(f"Peak memory: {large['peak'] / large['cells'] / 1000:.2f} kB per cell")
    shares = both["cells_per_rank"]
    print(f"Two ranks: {per_cell(large) / per_cell(both):.2f} times faster, with shares {shares}")


def _levels_needed(problem: str, values: Iterable[float]) -> int | None:
    """The first level within the target whose successor is too, so that luck does not count."""
    reference, tolerance = TARGETS[problem]
    pairs = itertools.pairwise(abs(value - reference) <= tolerance for value in values)
    return next((level for level, pair in enumerate(pairs, 1) if all(pair)), None)


def _own_values(problem: str, **settings: Any) -> Iterable[float]:
    loaded = solver.load(problem)
    if problem == Z:
        return [level.energy for level in solver.solve(loaded, max_dofs=4e4, **settings).levels]
    inner = loaded._loaded  # each level's integral is not among the public results
    run = inner.run(inner.settings.overridden(settings | {"max_levels": 25}))
    return (source_integral(run.outcome().last.solution) for r in run if isinstance(r, LevelRecord))


def _to_target(who: str, problem: str, degree: int, theta: float, method: str) -> Run | None:
    words = ["--degree", degree, "--theta", theta]
    if who == "ngsolve":
        run = partial(peer, who, problem, *words, "--method", method)
        values = run("--history", "--max-cells", 4e4 / degree**2)["history"]
    else:
        own = {"method": method.replace("optimal", "picard"), "damping": "optimal"}
        run = partial(product, problem, *words, *(f"--{key}={value}" for key, value in own.items()))
        values = _own_values(problem, degree=degree, theta=theta, **own)
    levels = _levels_needed(problem, values)
    return partial(run, "--max-levels", levels) if levels else None


def _race(problem: str, methods: list[str], thetas: list[float], options: Options) -> None:
    """Time to the target, with the best degree, theta and method for each."""
    finalists = {}
    for who, winner in WINNERS[problem].items():
        others = [c for c in itertools.product([3, 4, 5, 6], thetas, methods) if c != winner]
        runs = {
            "degree {}, theta {}, {}".format(*choice): run
            for choice in options.tried([winner, *others])
            if (run := _to_target(who, problem, *choice))
        }
        finalists |= fastest(who, runs, 2)
    ours, theirs = alternating(finalists, 2 * options.repeats + 1).values()
    print(f"{problem}: {theirs['seconds'] / ours['seconds']:.2f} times faster than NGSolve")


def energy(options: Options) -> None:
    """z-shape-arctan to an energy error of 1e-9, against NGSolve."""
    _race(Z, ["optimal", "newton"], [0.6, 0.8], options)


def magnet(options: Options) -> None:
    """c-core to 1e-5 in source_integral, against NGSolve."""
    _race("c-core", ["newton"], [0.8, 0.9], options)


def fichera(_: Options) -> None:
    """Degree 2 to a million unknowns."""
    (run,) = alternating({"fichera": partial(product, "fichera", "--max-dofs", 1e6)}, 1).values()
    steps = run["steps"]
    for low in (10**3, 10**4, 10**5):
        counts = steps["linear_iterations"][
            (steps["cells"] >= 2 * low) & (steps["cells"] < 20 * low)
        ]
        print(f"From {2 * low:,} cells: {counts.min():.0f} to {counts.max():.0f} linear iterations")
    print(f"{run['dofs']:,} unknowns, rate {run['rate']:.2f}")


def bound(options: Options) -> None:
    """--accuracy against a plain run to the same mesh."""
    for problem, degree, wanted in [
        (Z, 1, 2e-2),
        (Z, 2, 1e-4),
        (Z, 4, 1e-6),
        ("c-core", 1, 2e-2),
        ("c-core", 2, 1e-3),
        ("c-core", 3, 1e-4),
    ]:
        run = partial(product, problem, "--degree", degree, "--theta", 0.5)
        levels = run("--accuracy", wanted)["levels"]
        with_bound, plain = alternating(
            {
                "accuracy": partial(run, "--accuracy", wanted),
                "plain": partial(run, "--max-levels", levels),
            },
            options.repeats,
        ).values()
        ratio, count = with_bound["seconds"] / plain["seconds"], with_bound["bound"]["evaluations"]
        print(f"{problem}, degree {degree}, to {wanted}: {ratio:.2f} times as long, {count} bounds")


def sharpness(_: Options) -> None:
    """sqrt(bound / true energy error), with Newton's method and 10,000 unknowns."""
    for name, energy in ENERGIES.items():
        problem, ratios = named(name), []
        for degree in (1, 2, 3, 4):
            settings = {"degree": degree, "method": "newton", "max_dofs": 10_000, "bound": True}
            summary = solver.solve(problem, **settings).summary
            ratio = summary["bound"]["energy"] / (summary["energy"] - energy)
            ratios.append(f"{ratio**0.5:.2f}")
        print(f"{name}, degrees 1 to 4: {', '.join(ratios)}")
