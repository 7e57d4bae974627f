"""The quantities' intervals: that they hold the references, how they close, and what they cost."""

import sys
import tomllib
from dataclasses import replace
from functools import partial
from math import hypot, log
from pathlib import Path
from unittest.mock import patch

import solver
from benchmarks.processes import Options
from solver import examples

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))


def references(_: Options) -> None:
    """Every known value on every level, also far from convergence. It runs under mpirun too."""
    import answers

    cases = [partial(answers.plunger, 2), partial(answers.plunger, 6), partial(answers.motor, 30)]
    cases += [partial(answers.motor, 0), partial(answers.ring, 100), partial(answers.ring, 2000)]
    hurried = {"method": "kacanov", "lam": 1e3, "max_levels": 2}
    checked = 0
    for case in [*cases, *answers.CLOSED_FORMS]:
        problem, truth = case()
        for degree in (1, 2, 4):
            for settings in {"max_levels": 3}, hurried:
                for _, found in answers.on_every_level(
                    problem, degree=degree, goal_rtol=1e-9, **settings
                ):
                    answers.assert_inside(found, truth)
                    checked += len(truth)
        print(f"{checked} intervals so far, all guaranteed and true", flush=True)


def devices(_: Options) -> None:
    """300 round devices with random B-H tables, against closed forms. It runs under mpirun too."""
    from random_devices import Device

    for seed in range(300):
        Device(seed).check()
        if seed % 50 == 49:
            print(f"{seed + 1} devices so far, all guaranteed and true", flush=True)


def goals(_: Options) -> None:
    """The unknowns and the time that goal_rtol takes, and the rate at which widths fall."""
    import answers
    from problems import from_text

    for name, rtol in (("plunger", 1e-5), ("motor", 1e-4)):
        solver.solve(solver.load(name), max_levels=1)  # compiles
        result = solver.solve(solver.load(name), goal_rtol=rtol).summary
        print(f"{name} to {rtol}: {result['dofs']:,} dofs, {result['timings']['total']:.1f} s")

    for degree in (1, 2, 4):
        levels = answers.on_every_level(
            solver.load("plunger"),
            degree=degree,
            goal_rtol=1e-12,
            growth=1.6,
            max_dofs=15_000 * degree**0.5 // 1,
        )
        *_, before, _, _, last = ((k.dofs, _radius(found["pull"])) for k, found in levels)
        rate = log(last[1] / before[1]) / log(last[0] / before[0])
        print(f"plunger's pull, degree {degree}: width ~ dofs^{rate:.2f} (optimal {-degree})")

    text = examples.path("c-core").read_text()
    files = {"c_core.msh": examples.path("c-core").with_name("c_core.msh").read_bytes()}
    (point,) = tomllib.loads(text)["probe"].values()
    core = from_text(f"{text}\n[quantity.b]\nB = {point}", files)
    needed = {}
    for rule in ("goal_rtol", "rtol"):
        levels = answers.on_every_level(core, theta=0.85, **{rule: 1e-8})
        needed[rule] = next(
            k.dofs for k, q in levels if _radius(q["b"]) <= 1e-4 * hypot(*q["b"]["value"])
        )
    print(
        f"B in c-core's gap to 1e-4: {needed['goal_rtol']:,} dofs, or {needed['rtol']:,} by energy"
    )

    for name in ("ring", "plunger", "motor"):
        # Without the others, the first scalar quantity is all that is added to the bound.
        problem = _with_first_quantity(solver.load(name))
        requests = problem._loaded.model.requests
        times = solver.solve(problem, accuracy=1e-12, max_dofs=30_000).summary["timings"]
        ratio = times["total"] / (times["total"] - times["quantities"])
        print(
            f"{name}: {next(iter(requests))} makes the run {ratio:.2f} times as long; "
            f"{times['quantities']:.1f} s, and {times['bound']:.1f} s for the bounds"
        )


def widths(options: Options) -> None:
    """The first quantity's half-width over the ideal |s| |r| / 2, on a goal run's last mesh."""
    from solver.certificate import certify

    exact, ratios = certify.quantity_bound, []

    def measured(primal, dual, mismatch):
        if primal.integrator.encloses:  # with no tolerance to spend
            radius = exact(primal, replace(dual, tolerance=None), mismatch).interval.radius
            products = mismatch.integrals
            ratios.append(2 * radius / (products.ss.sum() * products.rr.sum()) ** 0.5)
        return exact(primal, dual, mismatch)

    for name in ("plunger", "motor", *filter(Path.is_file, options.models)):
        problem = solver.load(name)
        with patch.object(certify, "quantity_bound", measured):
            dofs = solver.solve(_with_first_quantity(problem)).summary["dofs"]
        print(f"{Path(name).name}, {dofs:,} dofs: {ratios[-1]:.1f}")


def _with_first_quantity(problem: solver.Problem) -> solver.Problem:
    requests = problem._loaded.model.requests
    for other in list(requests)[1:]:
        del requests[other]
    return problem


def _radius(entry: dict) -> float:
    intervals = entry["interval"] if isinstance(entry["value"], list) else [entry["interval"]]
    return max(high - low for low, high in intervals) / 2
