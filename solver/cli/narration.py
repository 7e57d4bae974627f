"""What a run says: a line for each level, and the closing lines."""

from dataclasses import asdict
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from solver.adapt.outcome import Outcome
from solver.certificate.energy import EnergyBound
from solver.output import digits, verdict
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


def opening(name: str, method: str, outcome: Outcome) -> str:
    s, ranks = outcome.settings, outcome.model.comm.size
    title = f"{name}: {method}, degree {s.degree}, theta {s.theta:g}, lambda {s.lam:g}, on "
    title += f"{ranks} ranks" if ranks > 1 else "1 rank"
    header = " ".join(f"{column:>{width}}" for column, (width, _) in _shown(outcome).items())
    accepted = [f"Accepted: {slip.text}" for slip in outcome.accepted]
    return "\n".join([title, *outcome.model.description, *accepted, "", header])


def _shown(outcome: Outcome) -> dict[str, tuple[int, str]]:
    optional = {"error": outcome.model.exact is not None, "width/goal": outcome.settings.goal_rtol}
    return {name: form for name, form in _COLUMNS.items() if optional.get(name, True)}


def line(outcome: Outcome) -> str:
    """Of its last level."""
    goals = outcome.last and outcome.last.goals
    values = asdict(outcome.levels[-1]) | {"width/goal": goals and goals.excess}
    return " ".join(
        " " * width if values[name] is None else f"{values[name]:{width}{form}}"
        for name, (width, form) in _shown(outcome).items()
    )


def first_answers(outcome: Outcome) -> list[str]:
    """Of the first level, if the run goes on to refine for its goals."""
    goals = outcome.last and outcome.last.goals
    if len(outcome.levels) > 1 or not goals or goals.rule_met:
        return []
    lines = []
    for name, entry in outcome.history.best.items():
        title = verdict.title(name, entry, bool(outcome.model.sector))
        lines.append(f"First answer, not proved: {title} is about {digits.roughly(entry)}.")
    return lines


def closing(outcome: Outcome, summary: Json) -> list[str]:
    lines = ["", verdict.outcome(summary)] if summary["stopped_by"] else [""]
    if summary["rate"] is not None:
        best = -outcome.settings.degree / outcome.model.dimension
        lines.append(f"Fitted rate: estimator ~ cells^{summary['rate']:.2f} (optimal: {best:.2f}).")
    lines += [*verdict.share(summary), *verdict.probes(summary)]
    settings = outcome.settings
    is_coarse = settings.goal_rtol and not (settings.bound or settings.accuracy)
    return [*lines, *([] if is_coarse else _bound(outcome.bound)), *verdict.quantities(summary)]


def _up(value: float) -> str:
    """Three digits, rounded so that "at most" stays true."""
    return f"{float(Context(3, ROUND_CEILING).create_decimal(value)):.2e}"


def _bound(bound: EnergyBound | None) -> list[str]:
    if not bound:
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
