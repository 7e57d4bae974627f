"""Races to a number of given accuracy. The peers' candidates are the best of a wider search."""

import itertools
import re
import shutil
import time
import timeit
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import solver
from benchmarks.processes import (
    SCRATCH,
    Options,
    Report,
    Run,
    alternating,
    fastest,
    mesh_file,
    product,
    script,
)
from solver import examples
from solver.adapt.records import LevelRecord
from tests.problems import ENERGIES, toml

# The quantity, its reference value, and how near to it a run must come, relatively.
MACHINES = {"plunger": ("pull", -32.72397, 1e-4), "motor": ("shaft", -0.1419605, 1e-3)}
NGSOLVE = {
    "plunger": [
        "--degree 4 --theta 0.99",
        "--degree 6 --theta 0.9",
        "--degree 4 --theta 0.9 --corner 0.03",
    ],
    "motor": [
        "--degree 4 --theta 0.9 --corner 0.1",
        "--degree 5 --theta 0.97",
        "--degree 6 --theta 0.9 --corner 0.3",
    ],
}
GETDP = {
    "plunger": [
        "--tip 0.1 --other 0.5",
        "--tip 0.05 --other 1",
        "--degree 3 --tip 0.05 --other 0.5",
    ],
    "motor": ["--tip 0.1 --other 8 --gap 0.4", "--tip 0.05 --other 6 --gap 0.7"],
}
SIZES = [round(0.85**k, 2) for k in range(-2, 9)]  # of GetDP's family of meshes

FICHERA, ENERGY_ERROR = ENERGIES["fichera-linear"], 1e-5
ADAPTIVE = ["--degree 4 --theta 0.7", "--degree 4 --theta 0.8", "--degree 5 --theta 0.7"]
MARKINGS = [(0.7, 1.25), (0.5, 1.2), (0.85, 1), (0.7, 1.5)]  # our theta and growth
GRADED = "--degree 5 --layers 3"


def _compare(title: str, runs: Mapping[str, Report], error: Callable[[Report], float]) -> None:
    """The product's run comes first."""
    for name, run in runs.items():
        print(f"  {name}: {run['dofs']:,} unknowns, true error {error(run):.1e}")
    (_, ours), *others = runs.items()
    for name, theirs in others:
        ratio = theirs["seconds"] / ours["seconds"]
        print(f"{title}: {ratio:.2f} times faster than {name.partition(' (')[0]}")


def _error(machine: str, value: float) -> float:
    return abs(value / MACHINES[machine][1] - 1)


def _first_within(machine: str, values: Iterable[float]) -> int | None:
    """The first index within the target whose successor is too, so that luck does not count."""
    pairs = itertools.pairwise(_error(machine, value) <= MACHINES[machine][2] for value in values)
    return next((index for index, pair in enumerate(pairs) if all(pair)), None)


def _without_linkages(machine: str) -> str:
    """A copy of the example that asks for the same one number as the peers do."""
    source = examples.path(machine)
    shutil.copy(source.with_suffix(".geo"), SCRATCH.name)
    path = Path(SCRATCH.name, source.name)
    coil = r'\[coil\.\w+\]\nturns = \{ (\w+) = (\S+) \}\ncurrent = "(.*)"(\natol.*)?'
    path.write_text(re.sub(coil, r'[region.\1]\ncurrent = "\2 * (\3)"', source.read_text()))
    return str(path)


def _guaranteed(machine: str, path: str, degree: int) -> Report:
    name, reference, rtol = MACHINES[machine]
    run = product(path, "--goal-rtol", rtol, "--degree", degree)
    entry = run["quantities"][name]
    # The plunger's pull is the last component of a force.
    value, (low, high) = np.ravel(entry["value"])[-1], np.ravel(entry["interval"])[-2:]
    narrow = (high - low) / 2 <= rtol * max(abs(low), abs(high))
    if not (entry["guaranteed"] and narrow and low <= reference <= high):
        raise SystemExit(f"{machine}, degree {degree}: not guaranteed to {rtol}: {entry}")
    return run | {"value": value}


def _own_candidates(machine: str, options: Options) -> dict[str, Run]:
    path, degrees = _without_linkages(machine), options.tried([4, 3, 5])
    for degree in degrees:
        product(path, "--degree", degree, "--max-levels", 2)  # compiles
    return {f"degree {p}": partial(_guaranteed, machine, path, p) for p in degrees}


def _ngsolve_candidates(machine: str, options: Options) -> dict[str, Run]:
    candidates: dict[str, Run] = {}
    for words in options.tried(NGSOLVE[machine]):
        run = partial(script, "ngsolve_machines", machine, *words.split())
        history = run("--history", "--max-levels", 12, "--max-dofs", 25_000)["history"]
        if (index := _first_within(machine, history)) is not None:
            candidates[f"{words} --max-levels {index + 1}"] = partial(
                run, "--max-levels", index + 1
            )
    return candidates


def _getdp_candidates(machine: str, options: Options) -> dict[str, Run]:
    candidates: dict[str, Run] = {}
    for words in options.tried(GETDP[machine]):
        run = partial(script, "getdp_peer", machine, *words.split(), "--size")
        if (index := _first_within(machine, (run(size)["value"] for size in SIZES))) is not None:
            candidates[f"{words} --size {SIZES[index]}"] = partial(run, SIZES[index])
    return candidates


def _in_process(machine: str, options: Options) -> float:
    """The seconds to load, mesh and solve it once more."""
    path, rtol = _without_linkages(machine), MACHINES[machine][2]
    solve = partial(solver.solve, goal_rtol=rtol)
    times = timeit.repeat(lambda: solve(solver.load(path)), number=1, repeat=1 + options.repeats)
    return float(np.median(times[1:]))


def machines(options: Options) -> None:
    """The plunger's pull to 1e-4 and the motor's torque to 1e-3, against NGSolve and GetDP."""
    contenders = {"product": _own_candidates, "NGSolve": _ngsolve_candidates}
    if shutil.which("getdp"):
        contenders["GetDP"] = _getdp_candidates
    else:
        print("GetDP is left out, since getdp is not on PATH")
    for machine in MACHINES:
        finalists: dict[str, Run] = {}
        for who, candidates in contenders.items():
            finalists |= fastest(who, candidates(machine, options))
        runs = alternating(finalists, options.repeats)
        _compare(machine, runs, lambda run, machine=machine: _error(machine, run["value"]))
        seconds, ngsolve = _in_process(machine, options), list(runs.values())[1]["seconds"]
        print(f"In a running process: {seconds:.2f} s, {ngsolve / seconds:.2f} of NGSolve's speed")


def _levels_to_energy(path: str, limit: float, **settings: Any) -> tuple[float, int] | None:
    """The seconds and the levels to the target, unless it takes over `limit` seconds."""
    solver.solve(solver.load(path), max_levels=2, **settings)  # compiles
    loaded, start = solver.load(path)._loaded, time.perf_counter()
    levels = 0
    for record in loaded.run(loaded.settings.overridden(settings | {"max_levels": 100})):
        if (seconds := time.perf_counter() - start) > limit:
            break
        if isinstance(record, LevelRecord):
            levels += 1
            if record.energy - FICHERA <= ENERGY_ERROR:  # it only falls, so luck plays no part
                return seconds, levels
    return None


def _own_corner(options: Options) -> dict[str, Run]:
    path = Path(SCRATCH.name, "corner.toml")
    path.write_text(toml("fichera"))
    limit, best = 20.0, None
    choices = itertools.product(["unassembled", "auto"], [4, 3], MARKINGS)
    for kind, degree, (theta, growth) in options.tried([*choices]):
        settings = {"linear_solver": kind, "degree": degree, "theta": theta, "growth": growth}
        if found := _levels_to_energy(str(path), limit, **settings):
            limit, settings["max_levels"] = found
            best = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in settings.items())
    if best is None:
        raise SystemExit("No candidate of product reaches the target")
    return {f"product ({best})": partial(product, str(path), *best.split())}


def corner(options: Options) -> None:
    """Linear Fichera to an energy error of 1e-5, against NGSolve."""
    ngsolve = partial(script, "ngsolve_corner", mesh_file("fichera"), FICHERA + ENERGY_ERROR)
    adaptive = {words: partial(ngsolve, *words.split()) for words in options.tried(ADAPTIVE)}
    finalists = _own_corner(options) | fastest("NGSolve", adaptive)
    finalists[f"NGSolve on an hp mesh graded in advance ({GRADED})"] = partial(
        ngsolve, *GRADED.split()
    )
    _compare(
        "fichera", alternating(finalists, options.repeats), lambda run: run["energy"] - FICHERA
    )
