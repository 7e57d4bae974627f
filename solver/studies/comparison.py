"""The plots that compare the runs of any study."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from solver.output.options import shown
from solver.output.pictures import charts, fonts
from solver.storage.migrations import read_problem
from solver.storage.tables import Json
from solver.studies.plan import Outcome, scalars

MOST_PANELS = 10  # for quantities; study.csv has them all
MOST_LABELS = 8  # more curves go from dark to light, and only some are named
_AXES = {"cells": "cells", "work": "work: cells summed over all steps"}


@charts.default_style()
def draw(folder: Path, outcomes: list[Outcome], results: list[Json]) -> list[str]:
    """Returns warnings. `results` holds the runs' rows of the combined table."""
    lacking = charts.save_twice(_convergence(outcomes), folder / "convergence")
    case = outcomes[0].case
    for name in case.varied:
        if name.removeprefix("set.") in case.parameters and name not in case.settings:
            lacking |= charts.save_twice(_sweep(name, outcomes, results), folder / "sweep")
            break
    return fonts.warnings(lacking)


def _convergence(outcomes: list[Outcome]) -> Figure:
    """The error where it is known, the estimator, and the steps."""
    # Picard's estimator is the paper's. The others divide by mu, so they need an axis of their own.
    groups: dict[bool, list[int]] = {}
    for index, outcome in enumerate(outcomes):
        groups.setdefault(outcome.setting("method") == "picard", []).append(index)
    everyone = list(range(len(outcomes)))
    known = any(outcome.summary["error"] for outcome in outcomes)
    panels = [(x, "error", "error of grad u", everyone) for x in _AXES] if known else []
    for runs in groups.values():
        methods = " and ".join(dict.fromkeys(outcomes[k].setting("method") for k in runs))
        label = f"estimator of {methods}" if len(groups) > 1 else "estimator"
        panels += [(x, "estimator", label, runs) for x in _AXES]
    panels.insert(2, ("cells", "steps", "steps on each mesh", everyone))
    if len(panels) > 6:
        del panels[3::2]  # the estimators against cells

    fig, axes = _grid(len(panels))
    styles = _styles([outcome.case.label for outcome in outcomes])
    for ax, (x, y, label, runs) in zip(axes, panels, strict=True):
        ax.set(xscale="log", yscale="linear" if y == "steps" else "log")
        ax.set(xlabel=_AXES[x], ylabel=label)
        for k in runs:
            charts.curve(ax, outcomes[k].levels[x], outcomes[k].levels[y], k, **styles[k])
    axes[2].set_ylim(bottom=0)
    _legend(axes[2], len(outcomes))
    return fig


def _sweep(parameter: str, outcomes: list[Outcome], results: list[Json]) -> Figure:
    """The results against a parameter: for a magnet and its current, the saturation curve."""
    values = np.array([_value(outcome, parameter) for outcome in outcomes])
    families: dict[str, list[int]] = {}
    for index in np.argsort(values):
        varied = outcomes[index].case.varied
        label = ", ".join(f"{k}={shown(v)}" for k, v in varied.items() if k != parameter)
        families.setdefault(label, []).append(index)
    quantities = _quantities(outcomes)
    panels = dict(quantities)
    for name in [name for name in results[0] if name.endswith((".|B|", ".|gradient|"))][:2]:
        probe, _, field = name.rpartition(".")
        title = f"{field} at {probe}{' in T' if field == '|B|' else ''}"
        panels[title] = [[row.get(name), None, None] for row in results]
    if not quantities:
        panels["source_integral"] = [[row["source_integral"], None, None] for row in results]

    fig, axes = _grid(len(panels))
    styles = _styles(list(families))
    for ax, (title, rows) in zip(axes, panels.items(), strict=True):
        ax.set(xscale="log" if 0 < 300 * values.min() < values.max() else "linear")
        ax.set(xlabel=charts.literal(parameter), ylabel=charts.literal(title))
        for k, runs in enumerate(families.values()):
            value, low, high = np.array(rows, float)[runs].T
            charts.curve(ax, values[runs], value.tolist(), k, **styles[k])
            charts.band(ax, values[runs], low, high, k, styles[k]["color"])
    if quantities:
        text = "The marks end each run's interval. Between the runs, the band is only interpolated."
        fig.supxlabel(text, fontsize=8.5, color="0.3")
    _legend(axes[0], len(families))
    return fig


def _value(outcome: Outcome, parameter: str) -> float:
    """That of a formula is as the run has worked it out."""
    value = outcome.case.varied[parameter]
    if isinstance(value, str):
        parameters = read_problem(outcome.folder).get("parameters", {})
        return parameters.get(parameter.removeprefix("set."), np.nan)
    return value


def _quantities(outcomes: list[Outcome]) -> dict[str, list[list[float | None]]]:
    """By title, each run's value and the ends of its interval."""
    answers = [scalars(outcome.summary) for outcome in outcomes]
    pairs = [(name, entry) for answer in answers for name, entry in answer.items()]
    # The radial force on a body of revolution, for one, is zero in every run.
    units = {name: entry["unit"] for name, entry in pairs if entry["interval"] != [0, 0]}
    # One that is never told from zero, as by symmetry, comes last.
    intervals = ((name, *entry["interval"]) for name, entry in pairs)
    telling = {name for name, low, high in intervals if (low or 0) > 0 or (high or 0) < 0}
    panels = {}
    for name in sorted(units, key=lambda name: name not in telling)[:MOST_PANELS]:
        entries = [a.get(name, {"value": None, "interval": [None, None]}) for a in answers]
        title = f"{name} in {units[name]}" if units[name] else name
        if any("incremental" in entry for entry in entries):
            title = f"flux linkage of {title}"
        if any(entry.get("guaranteed") is False for entry in entries):
            title += ", only estimated"
        panels[title] = [[entry["value"], *entry["interval"]] for entry in entries]
    return panels


def _grid(count: int) -> tuple[Figure, list[Axes]]:
    rows = -(-count // (2 if count == 4 else 3))
    fig, axes = charts.figure(-(-count // rows), rows)
    for spare in axes[count:]:
        spare.remove()
    return fig, axes[:count]


def _styles(labels: list[str]) -> list[Json]:
    shades = np.linspace(0, 0.9, len(labels))
    colours = charts.COLOURS if len(labels) <= MOST_LABELS else colormaps["viridis"](shades)
    styles = [{"color": colours[k]} for k in range(len(labels))]
    for k in np.linspace(0, len(labels) - 1, MOST_LABELS).round().astype(int):
        lines = textwrap.wrap(labels[k], 45, max_lines=2)
        styles[k]["label"] = "\n".join(map(charts.literal, lines))
    return styles


def _legend(ax: Axes, curves: int) -> None:
    charts.legend(ax, title=f"{MOST_LABELS} of {curves} curves" if curves > MOST_LABELS else None)
