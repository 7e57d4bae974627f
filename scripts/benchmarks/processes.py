"""Timing whole processes of the product and of its peers."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from meshes.files import read_mesh
from meshes.initial.builtin import BUILTIN
from meshes.simplex.geometry import signed_measures
from solver import examples

HERE = Path(__file__).parent
NGSOLVE = HERE.parents[1] / ".venv-ngsolve/bin/python"
SCRATCH = tempfile.TemporaryDirectory()
BARE = ["--no-plots", "--fields", "none", "--no-checkpoint", "--quiet", "--overwrite"]

type Report = dict[str, Any]
type Run = Callable[[], Report]


class Options(NamedTuple):
    """What every part is given."""

    repeats: int
    quick: bool
    models: list[Path]

    def tried[T](self, candidates: list[T]) -> list[T]:
        """Each list begins with the winner of the last search."""
        return candidates[:1] if self.quick else candidates


def timed(*command: object, **variables: str) -> tuple[str, Report]:
    variables |= dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    start = time.perf_counter()
    process = subprocess.Popen(
        list(map(str, command)),
        stdout=subprocess.PIPE,
        cwd=HERE.parents[1],
        env=os.environ | variables,
    )
    assert process.stdout
    output = process.stdout.read().decode()
    _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 3):  # 3 is a budget that ran out
        raise SystemExit(f"Failed: {' '.join(map(str, command))}")
    return output, {"seconds": time.perf_counter() - start, "peak": usage.ru_maxrss * 1024}


def product(problem: str, *words: object, ranks: int = 1, **setting: Any) -> Report:
    folder = Path(SCRATCH.name, "run")
    launcher = ["mpirun", "-n", ranks] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", "solver", "run", problem, *words, *BARE]
    report = timed(*command, "--output", folder, **setting)[1]
    steps = np.genfromtxt(folder / "steps.csv", delimiter=",", names=True)
    return json.loads((folder / "summary.json").read_text()) | report | {"steps": steps}


def study(problem: str, *words: object, ranks: int) -> float:
    """Its seconds."""
    launcher = ["mpirun", "-n", ranks] if ranks > 1 else []
    folder = tempfile.mkdtemp(dir=SCRATCH.name)
    command = [*launcher, sys.executable, "-m", "solver", "study", problem, *words, *BARE]
    return timed(*command, "--output", folder)[1]["seconds"]


def peer(name: str, problem: str, *words: object) -> Report:
    return script(f"{name}_peer", mesh_file(problem), *words)


def script(name: str, *words: object) -> Report:
    """Run a peer's program, whose last line is its report."""
    python = NGSOLVE if name.startswith("ngsolve") else sys.executable
    output, report = timed(python, HERE / f"{name}.py", *words)
    return json.loads(output.splitlines()[-1]) | report


@cache
def mesh_file(problem: str) -> Path:
    """The product's initial mesh, in a form that costs the peers nothing to read."""
    if problem == "c-core":
        mesh = read_mesh(examples.files(problem)[1])
    else:
        mesh = BUILTIN[problem.removesuffix("-arctan")]()
    arrays: dict[str, Any] = {f"region_{group.key}": group.members for group in mesh.regions}
    signs = signed_measures(mesh.points[mesh.cells])[:, None]
    if problem == "fichera":
        # Netgen's tetrahedra are left-handed, and its boundary triangles face outwards.
        cells = np.where(signs > 0, mesh.cells[:, [0, 1, 3, 2]], mesh.cells)
        faces = cells[:, [[3, 2, 1], [0, 2, 3], [3, 1, 0], [0, 1, 2]]].reshape(-1, 3)
        _, first, counts = np.unique(np.sort(faces), axis=0, return_index=True, return_counts=True)
        arrays |= {"cells": cells, "rim": faces[first[counts == 1]]}
    else:
        arrays["cells"] = np.where(signs < 0, mesh.cells[:, ::-1], mesh.cells)
        arrays["rim"] = np.vstack([group.members for group in mesh.boundaries])
    np.savez(path := Path(SCRATCH.name, f"{problem}.npz"), points=mesh.points, **arrays)
    return path


def fastest(who: str, candidates: Mapping[str, Run], repeats: int = 1) -> dict[str, Run]:
    if not candidates:
        raise SystemExit(f"No candidate of {who} reaches the target")
    name = min(candidates, key=lambda k: min(candidates[k]()["seconds"] for _ in range(repeats)))
    return {f"{who} ({name})": candidates[name]}


def alternating(contenders: Mapping[str, Run], repeats: int) -> dict[str, Report]:
    """For each contender the run of median time, after rounds in which all take turns."""
    rounds = [{name: run() for name, run in contenders.items()} for _ in range(repeats)]
    chosen = {}
    for name in contenders:
        middle = median(results[name]["seconds"] for results in rounds)
        chosen[name] = min((r[name] for r in rounds), key=lambda r: abs(r["seconds"] - middle))
        run, times = chosen[name], " ".join(f"{r[name]['seconds']:.2f}" for r in rounds)
        print(
            f"  {name}: {run['cells']:,} cells, {run['seconds']:.2f} s (of {times}), "
            f"{1e6 * run['seconds'] / run['cells']:.1f} µs per cell, "
            f"peak {run['peak'] / 1e6:.0f} MB",
            flush=True,
        )
    return chosen
