"""The pictures of one run, drawn from its files."""

import json
import signal
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

from solver.output import charts
from solver.output.folder import partial_path
from solver.output.formats import LEVELS, SUMMARY, SUMMARY_VERSION
from solver.output.tables import read_columns, read_json
from solver.physics import PHYSICS

COLUMNS = ("cells", "steps", "estimator", "residual", "error")
CANNOT_RENDER = (
    "mesh.png and solution.png could not be drawn{}. pyvista needs OpenGL; on Debian or Ubuntu: "
    "apt-get install libegl1 libgl1 libgl1-mesa-dri. Then run: python -m solver plot DIR"
)


def draw_run(folder: Path, fields: Path | None = None) -> list[str]:
    """Draw what the files allow, and return a warning for what they do not."""
    _draw_convergence(folder)
    fields = fields or folder / "solution.h5"
    if not fields.exists():
        return [f"{fields} is missing, so only the convergence is drawn."]
    targets = [folder / "mesh.png", folder / "solution.png"]
    scratch = [partial_path(target) for target in targets]
    command = [sys.executable, "-P", Path(__file__).with_name("render.py"), fields, *scratch]
    command.append(json.dumps([p.picture for p in PHYSICS.values() if p.picture]))
    outcome = subprocess.run(list(map(str, command)), capture_output=True, stdin=subprocess.DEVNULL)
    for source, target in zip(scratch, targets, strict=True):
        if outcome.returncode == 0:
            source.replace(target)
        source.unlink(missing_ok=True)
    if outcome.returncode == 0:
        return []
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGKILL"):
        if -outcome.returncode == getattr(signal, name):
            return [f"Drawing was ended by {name}. To draw again: python -m solver plot DIR"]
    said = outcome.stderr.decode(errors="replace").strip().splitlines()
    return [CANNOT_RENDER.format(f" ({said[-1]:.200})" if outcome.returncode == 1 and said else "")]


def _draw_convergence(folder: Path) -> None:
    levels = read_columns(folder / LEVELS, COLUMNS)
    fig, (left, right) = charts.figure(2)
    left.set(xscale="log", yscale="log", xlabel="cells $N$")
    for index, name in enumerate(("estimator", "error", "residual")):
        charts.curve(left, levels["cells"], levels[name], index, label=name)
    if (folder / SUMMARY).exists():  # a killed run has none
        summary = read_json(folder / SUMMARY, SUMMARY_VERSION)
        if summary["rate"] is not None and summary["estimator"]:
            left.set_title(f"Fitted rate {summary['rate']:.2f}")
            best = Fraction(-summary["settings"]["degree"], summary["dimension"])
            charts.reference(left, best, summary["cells"], summary["estimator"] / 1.6)
    charts.legend(left)
    right.set(xscale="log", xlabel="cells $N$", title="Steps on each mesh")
    charts.curve(right, levels["cells"], levels["steps"], 0)
    right.set_ylim(0, max(levels["steps"], default=0) + 1)
    right.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    charts.save(fig, folder / "convergence.png")
