"""FEMM models against xfemm, whose `fmesher` and `fsolver` are taken from the PATH.

A references.csv beside the models may give B at points, in metres and tesla, in the columns
model, x, y, Bx and By. The columns "FEMM Bx" and "FEMM By" may give FEMM's own values.
"""

import csv
import shutil
import tempfile
from collections.abc import Mapping
from functools import partial
from math import dist, hypot
from pathlib import Path

from benchmarks.processes import SCRATCH, Options, Report, Run, alternating, product, timed
from solver.input.femm.translation import PROBLEM, translate

type Row = dict[str, str]


def femm(options: Options) -> None:
    """The models with no options, and the planar ones with --no-proof."""
    totals: dict[str, list[tuple[float, float]]] = {"no options": [], "--no-proof": []}
    for model in _models(options):
        rows = _references(model)
        probes = [f"--probe=p{k}={row['x']},{row['y']}" for k, row in enumerate(rows)]
        ours = {"no options": partial(product, str(model), *probes)}
        if "geometry" not in translate(model).problem:
            ours["--no-proof"] = partial(product, str(model), *probes, "--no-proof")
        runs, theirs = _race(model, ours, options)
        for name, run in runs.items():
            totals[name].append((run["seconds"], theirs))
            for k, row in enumerate(rows):
                print(f"  {name}, {_errors(row, run['probes'][f'p{k}']['B'])}")
    for name, times in totals.items():
        own, theirs = (sum(pair[side] for pair in times) for side in (0, 1))
        against = f", {theirs / own:.2f} of xfemm's speed ({theirs:.2f} s)" if theirs else ""
        print(f"{len(times)} models, {name}: {own:.2f} s{against}")


def torque(options: Options) -> None:
    """The torque of each model that has an air gap, to a guaranteed 2 %."""
    for model in _models(options):
        if path := _torque_alone(model):
            problems = {"torque alone": path, "with linkages": model}
            ours = {k: partial(product, str(p), "--goal-rtol", 0.02) for k, p in problems.items()}
            runs, theirs = _race(model, ours, options)
            for name, run in runs.items():
                entry = run["quantities"]["gap_torque"]
                kind = "guaranteed" if entry["guaranteed"] else "NOT guaranteed"
                against = f", {theirs / run['seconds']:.2f} of xfemm's speed" if theirs else ""
                print(f"  {name}: {entry['interval']} N m, {kind}{against}")


def _models(options: Options) -> list[Path]:
    if not options.models:
        print("Left out, since --models names no FEMM model or folder")
    paths = (sorted(path.iterdir()) if path.is_dir() else [path] for path in options.models)
    return [path.absolute() for some in paths for path in some if path.suffix.lower() == ".fem"]


def _race(
    model: Path, ours: Mapping[str, Run], options: Options
) -> tuple[dict[str, Report], float]:
    """Our runs, and xfemm's seconds, or zero without it."""
    print(model.name)
    for run in ours.values():
        run()  # compiles
    present = shutil.which("fmesher") and shutil.which("fsolver")
    theirs = {"xfemm": partial(_xfemm, model)} if present else {}
    runs = alternating({**ours, **theirs}, options.repeats)
    return runs, runs.pop("xfemm")["seconds"] if present else 0


def _xfemm(model: Path) -> Report:
    """Meshing and solving with the file's own settings, without any post-processing."""
    copy = Path(tempfile.mkdtemp(dir=SCRATCH.name), "model.fem")
    shutil.copy(model, copy)
    meshing = timed("fmesher", copy)[1]
    cells = int(copy.with_suffix(".ele").read_text().split(maxsplit=1)[0])
    solving = timed("fsolver", copy.with_suffix(""))[1]
    return solving | {"cells": cells, "seconds": meshing["seconds"] + solving["seconds"]}


def _references(model: Path) -> list[Row]:
    table = model.with_name("references.csv")
    rows = csv.DictReader(table.read_text().splitlines() if table.exists() else [])
    return [row for row in rows if row["model"] == model.name]


def _errors(row: Row, ours: list[float]) -> str:
    true, values = [float(row["Bx"]), float(row["By"])], {"here": ours}
    if row.get("FEMM Bx"):
        values["FEMM"] = [float(row["FEMM Bx"]), float(row["FEMM By"])]
    errors = (f"{who} {dist(b, true) / hypot(*true):.3%}" for who, b in values.items())
    return f"error in B at ({row['x']}, {row['y']}): {', '.join(errors)}"


def _torque_alone(model: Path) -> Path | None:
    """A problem file with currents in place of coils, if the model has a torque."""
    translation = translate(model)
    problem: Report = translation.problem
    if "gap_torque" not in problem.get("quantity", {}):
        return None
    for name, coil in list(problem.get("coil", {}).items()):
        if "turns" in coil:
            del problem["coil"][name]
            for region, turns in coil["turns"].items():
                keys = problem["region"].setdefault(region, {})
                keys["current"] = f"{keys.get('current', 0)} + {turns} * {coil.get('current', 0)}"
    folder = Path(tempfile.mkdtemp(dir=SCRATCH.name))
    for name, text in translation.files.items():
        (folder / name).write_text(text)
    return folder / PROBLEM
