"""A run's charts: convergence, the closing intervals, the lines' profiles and the laws."""

from fractions import Fraction
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from solver.input.units import UNITS
from solver.output.pictures import charts
from solver.physics import Physics
from solver.storage.formats import INTERVALS, LEVELS
from solver.storage.tables import Json, read_columns

MOST_CURVES = 8


def _with_unit(name: str, unit: str) -> str:
    return charts.literal(f"{name} in {unit}" if unit else name)


def convergence(folder: Path, summary: Json) -> Figure:
    """`summary` is empty if the run was killed."""
    levels = read_columns(folder / LEVELS, ("cells", "steps", "estimator", "residual", "error"))
    fig, (left, right) = charts.figure(2, quick=True)
    left.set(xscale="log", yscale="log", xlabel="cells")
    for index, name in enumerate(("estimator", "error", "residual")):
        charts.curve(left, levels["cells"], levels[name], index, label=name)
    left.set_title("Estimated error")
    if summary.get("rate") is not None and summary["estimator"]:
        left.set_title(f"Estimated error, with a fitted rate of {summary['rate']:.2f}")
        best = Fraction(-summary["settings"]["degree"], summary["dimension"])
        charts.reference(left, best, summary["cells"], summary["estimator"] / 1.6, symbol="")
    charts.legend(left, loc="lower left")
    right.set(xscale="log", xlabel="cells", title="Steps on each mesh")
    charts.curve(right, levels["cells"], levels["steps"], 0)
    right.set_ylim(0, max(levels["steps"], default=0) + 1)
    right.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    charts.decades(left, right)
    return fig


def intervals(folder: Path) -> Figure | None:
    """None unless some quantity has intervals on several levels."""
    if not (folder / INTERVALS).exists():
        return None
    numbers = ("dofs", "value", "low", "high")
    table = read_columns(folder / INTERVALS, numbers, ("quantity", "unit", "guaranteed"))
    series: dict[tuple[str, str], list[np.ndarray]] = {}
    for *row, name, unit, guaranteed in zip(*table.values(), strict=True):
        series.setdefault((name, unit), []).append(np.array([*row, guaranteed == "True"], float))
    shown = {name: np.array(rows).T for name, rows in series.items() if rows[-1][3] > rows[-1][2]}
    if not (several := [name for name, columns in shown.items() if columns.shape[1] > 1]):
        return None
    # A component that vanishes by symmetry is of least interest.
    several.sort(key=lambda name: shown[name][2, -1] <= 0 <= shown[name][3, -1])
    fig, (left, right) = charts.figure(2, quick=True)
    (name, unit), (dofs, value, low, high, sure) = several[0], shown[several[0]]
    left.set(xscale="log", xlabel="unknowns", ylabel=_with_unit(name, unit))
    left.set_title("The interval closes in")
    left.ticklabel_format(axis="y", useOffset=False)
    left.vlines(dofs, low, high, color=charts.COLOURS[0])
    charts.band(left, dofs, low, high, 0)
    for chosen, face, text in ((sure == 0, "white", "estimated"), (sure > 0, None, "guaranteed")):
        if chosen.any():
            left.plot(dofs[chosen], value[chosen], "o", c=charts.COLOURS[0], mfc=face, label=text)
    charts.legend(left, loc="upper right")
    right.set(xscale="log", yscale="log", xlabel="unknowns", title="Half-width over the value")
    for index, (key, (dofs, value, low, high, _)) in enumerate([*shown.items()][:MOST_CURVES]):
        widths = (high - low) / 2 / max(abs(value[-1]), (high - low)[-1] / 2)
        charts.curve(right, dofs, widths, index, label=charts.literal(key[0]))
    charts.legend(right, loc="lower left")
    charts.decades(left, right)
    return fig


def profile(folder: Path, line: Json, physics: Physics, unit: str) -> Figure:
    table = {k: np.array(v, float) for k, v in read_columns(folder / line["file"], ()).items()}
    vector, arc = physics.vector, "angle" in table
    x = table["angle"] if arc else UNITS[unit or "m"] * table["distance"]
    fig, (left, right) = charts.figure(2, quick=True)
    names = {f"|{vector}|": f"|{vector}|", f"{vector}_tangential": "along the line"}
    names[f"{vector}_normal"] = "outwards" if arc else "across, to the right"
    for index, name in enumerate(name for name in names if name in table):
        colour, dashes = charts.COLOURS[index], "-" if index else ":"
        left.plot(x, table[name], dashes, color=colour, label=names[name], lw=1.6)
    right.plot(x, table["u"], color=charts.COLOURS[0])
    for ax, name in ((left, vector), (right, "u")):
        ax.set(xlabel="angle in degrees" if arc else _with_unit("distance", unit))
        ax.set(ylabel=physics.label(name), title=f"{name} along {charts.literal(line['name'])}")
    charts.legend(left)
    return fig


def laws(regions: list[Json], physics: Physics) -> Figure | None:
    """None if all are linear."""
    curves: dict[str, list[Json]] = {}
    for region in (region for region in regions if region.get("curve")):
        curves.setdefault(str(region["curve"]), []).append(region)
    if not curves:
        return None
    fig, (ax,) = charts.figure(1, quick=True)
    ax.set(xlabel=physics.label(physics.flux, True), ylabel=physics.label(physics.vector, True))
    ax.set(xscale="log", title="The nonlinear materials")
    for index, alike in enumerate([*curves.values()][:MOST_CURVES]):
        label = charts.literal(", ".join(region["name"] for region in alike)[:40])
        colour = charts.COLOURS[index]
        gradients, fluxes = np.array(alike[0]["curve"])
        given, at = alike[0].get("points") or (gradients[-1:], [])
        ax.plot(fluxes, gradients, "--", color=colour, linewidth=1)
        known = gradients <= given[-1]
        ax.plot(fluxes[known], gradients[known], color=colour, label=label)
        if len(at):
            ax.plot(at, given, ".", color=colour)
            ax.set_title("The nonlinear materials; dashed past their tables", fontsize=11)
    ax.set_ylim(bottom=0)
    charts.legend(ax, loc="upper left")
    charts.decades(ax)
    return fig
