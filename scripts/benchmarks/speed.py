"""The timed parts, and the sharpness of the bound. Each takes the number of repeats."""

import itertools
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import solver
from benchmarks.processes import Report, alternating, peer, product
from solver.adapt.records import LevelRecord
from solver.quantities.regions import source_integral
from tests.problems import C_CORE, ENERGIES, named

Z = "z-shape-arctan"
# The reference value, and how near to it a run must come.
TARGETS = {Z: (ENERGIES[Z], 1e-9), "c-core": (C_CORE[5000][0], 1e-5 * C_CORE[5000][0])}


def per_cell(run: Report, less: float = 0) -> float:
    return (run["seconds"] - less) / run["cells"]


def peers(repeats: int) -> None:
    """Against the DOLFINx and NGSolve scripts, each with its best linear solver."""
    best, size = {}, ("--max-cells", 5e5)
    for name, kinds in {
        "dolfinx": ["gamg", "mumps"],
        "ngsolve": ["sparsecholesky", "multigrid", "h1amg"],
    }.items():
        peer(name, Z, "--max-cells", 100)  # compiles
        trials = {f"{name} {k}": partial(peer, name, Z, *size, "--solver", k) for k in kinds}
        runs = alternating(trials, 1)
        best[name] = min(
            runs, key=lambda k: per_cell(runs[k], runs[k].get("estimator_seconds", 0))
        ).split()[1]
    ngsolve = partial(peer, "ngsolve", Z, *size, "--solver", best["ngsolve"])
    runs = alternating(
        {
            "product": partial(product, Z, *size),
            "product, newest-vertex": partial(product, Z, *size, "--refinement", "newest-vertex"),
            "dolfinx": partial(peer, "dolfinx", Z, *size, "--solver", best["dolfinx"]),
            "ngsolve": ngsolve,
            "product, 2 ranks": partial(product, Z, *size, ranks=2),
            "ngsolve, 2 threads": partial(ngsolve, "--threads", 2),
        },
        repeats,
    )
    own, other = per_cell(runs["product"]), runs["ngsolve"]
    print(f"Faster than DOLFINx ({best['dolfinx']}): {per_cell(runs['dolfinx']) / own:.2f}")
    print(f"Faster than NGSolve ({best['ngsolve']}): {per_cell(other) / own:.2f}")
    print(f"  without its estimator: {per_cell(other, other['estimator_seconds']) / own:.2f}")
    for name in ("dolfinx", "ngsolve"):
        ratio = per_cell(runs[name]) / per_cell(runs["product, newest-vertex"])
        print(f"With newest-vertex bisection, faster than {name}: {ratio:.2f}")
    threads, ranks = runs["ngsolve, 2 threads"], runs["product, 2 ranks"]
    print(f"On two cores, faster than NGSolve: {per_cell(threads) / per_cell(ranks):.2f}")
    seconds, phases = runs["product"]["seconds"], runs["product"]["timings"]
    floor = phases["refine"] + phases["edges"] + phases["dofmap"]
    print(f"Over refine, edges and dofmaps: {seconds / floor:.2f}")
    phases["start-up"] = seconds - phases.pop("total")
    print(
        "Phases:", ", ".join(f"{p} {phases[p]:.2f} s" for p in sorted(phases, key=phases.get)[::-1])
    )


def scaling(repeats: int) -> None:
    """Time and memory per cell, and two ranks against one."""
    small, large, both = alternating(
        {
            "2e5": partial(product, Z, "--max-cells", 2e5),
            "2e6": partial(product, Z, "--max-cells", 2e6),
            "2e6, 2 ranks": partial(product, Z, "--max-cells", 2e6, ranks=2),
        },
        repeats,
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


def _race(problem: str, methods: list[str], thetas: list[float], repeats: int) -> None:
    """Time to the target, with the best degree, theta and method for each."""
    candidates: dict[str, dict[str, Callable[[], Report]]] = {"product": {}, "ngsolve": {}}
    for degree, theta, method in itertools.product([3, 4, 5, 6], thetas, methods):
        name, words = (
            f"degree {degree}, theta {theta}, {method}",
            ["--degree", degree, "--theta", theta],
        )
        run = partial(peer, "ngsolve", problem, *words, "--method", method)
        history = run("--history", "--max-cells", 4e4 / degree**2)["history"]
        if levels := _levels_needed(problem, history):
            candidates["ngsolve"][name] = partial(run, "--max-levels", levels)
        own = {"method": method.replace("optimal", "picard"), "damping": "optimal"}
        values = _own_values(problem, degree=degree, theta=theta, **own)
        if levels := _levels_needed(problem, values):
            words += [word for key, value in own.items() for word in (f"--{key}", value)]
            candidates["product"][name] = partial(product, problem, *words, "--max-levels", levels)
    finalists = {}
    for who, runs in candidates.items():
        times = {name: min(run()["seconds"] for _ in range(2)) for name, run in runs.items()}
        name = min(times, key=times.__getitem__)
        finalists[f"{who} ({name})"] = runs[name]
    ours, theirs = alternating(finalists, 2 * repeats + 1).values()
    print(f"{problem}: {theirs['seconds'] / ours['seconds']:.2f} times faster than NGSolve")


def energy(repeats: int) -> None:
    """z-shape-arctan to an energy error of 1e-9, against NGSolve."""
    _race(Z, ["optimal", "newton"], [0.6, 0.8], repeats)


def magnet(repeats: int) -> None:
    """c-core to 1e-5 in source_integral, against NGSolve."""
    _race("c-core", ["newton"], [0.8, 0.9], repeats)


def fichera(_: int) -> None:
    """Degree 2 to a million unknowns."""
    (run,) = alternating({"fichera": partial(product, "fichera", "--max-dofs", 1e6)}, 1).values()
    steps = run["steps"]
    for low in (10**3, 10**4, 10**5):
        counts = steps["linear_iterations"][
            (steps["cells"] >= 2 * low) & (steps["cells"] < 20 * low)
        ]
        print(f"From {2 * low:,} cells: {counts.min():.0f} to {counts.max():.0f} linear iterations")
    print(f"{run['dofs']:,} unknowns, rate {run['rate']:.2f}")


def bound(repeats: int) -> None:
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
            repeats,
        ).values()
        ratio, count = with_bound["seconds"] / plain["seconds"], with_bound["bound"]["evaluations"]
        print(f"{problem}, degree {degree}, to {wanted}: {ratio:.2f} times as long, {count} bounds")


def sharpness(_: int) -> None:
    """sqrt(bound / true energy error), with Newton's method and 10,000 unknowns."""
    for name, energy in ENERGIES.items():
        problem, ratios = named(name), []
        for degree in (1, 2, 3, 4):
            settings = {"degree": degree, "method": "newton", "max_dofs": 10_000, "bound": True}
            summary = solver.solve(problem, **settings).summary
            ratio = summary["bound"]["energy"] / (summary["energy"] - energy)
            ratios.append(f"{ratio**0.5:.2f}")
        print(f"{name}, degrees 1 to 4: {', '.join(ratios)}")
