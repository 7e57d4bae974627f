"""What a run says: a line for each level, and the closing lines."""

from dataclasses import asdict
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from solver.adapt.records import LevelRecord
from solver.adapt.run import Run
from solver.output import verdict
from solver.storage.tables import Json

_COLUMNS = {
    "level": (5, "d"),
    "cells": (10, ",d"),
    "dofs": (10, ",d"),
    "steps": (5, "d"),
    "estimator": (10, ".3e"),
    "residual": (10, ".3e"),
    "energy": (17, ".10g"),
    "error": (10, ".3e"),
    "width/goal": (10, ".3g"),
    "seconds": (7, ".1f"),
}


def opening(name: str, run: Run) -> str:
    s, ranks = run.settings, run.comm.size
    title = f"{name}: {run.method.title}, degree {s.degree}, theta {s.theta:g}, lambda {s.lam:g}"
    header = " ".join(f"{column:>{width}}" for column, (width, _) in _shown(run).items())
    title += f", on {ranks} rank{'s' * (ranks > 1)}"
    return "\n".join([title, *run.model.description, "", header])


def _shown(run: Run) -> dict[str, tuple[int, str]]:
    optional = {"error": run.model.exact is not None, "width/goal": bool(run.settings.goal_rtol)}
    return {name: form for name, form in _COLUMNS.items() if optional.get(name, True)}


def line(record: LevelRecord, run: Run) -> str:
    values = asdict(record) | {"width/goal": run.goals.excess(record.level)}
    return " ".join(
        " " * width if values[name] is None else f"{values[name]:{width}{form}}"
        for name, (width, form) in _shown(run).items()
    )


def closing(run: Run, summary: Json) -> list[str]:
    lines = ["", *[verdict.outcome(summary)] * bool(summary["stopped_by"])]
    if summary["rate"] is not None:
        best = -run.settings.degree / run.model.dimension
        lines.append(f"Fitted rate: estimator ~ cells^{summary['rate']:.2f} (optimal: {best:.2f}).")
    answers = verdict.quantities(summary)
    return [*lines, *verdict.share(summary), *verdict.probes(summary), *_bound(run), *answers]


def _up(value: float) -> str:
    """Three digits, rounded so that "at most" stays true."""
    return f"{float(Context(3, ROUND_CEILING).create_decimal(value)):.2e}"


def _bound(run: Run) -> list[str]:
    if not (bound := run.bound):
        return []
    if bound.energy == float("inf"):
        return [f"There is no finite error bound: {bound.reason}."]
    opening, is_, lies = "Guaranteed", "is at most", "lies"
    if not bound.guaranteed:
        opening, is_, lies = f"Only an estimate, because {bound.reason}", "is about", "should lie"
    relative = ""
    if bound.relative is not None and bound.relative < 1:
        # The bound is relative to the computed field, whose norm may exceed the exact one's.
        ratio = bound.relative / (1 - bound.relative)
        relative = f", and the relative error in the energy norm {is_} {_up(ratio)}"
    lines = [f"{opening}: the error in the energy {is_} {_up(bound.distance)}{relative}."]
    if bound.interval:
        ends = zip(bound.interval, (ROUND_FLOOR, ROUND_CEILING), strict=True)
        low, high = (float(Context(15, outwards).create_decimal(end)) for end, outwards in ends)
        lines.append(f"The exact energy {lies} in [{low:.15g}, {high:.15g}].")
    return lines
