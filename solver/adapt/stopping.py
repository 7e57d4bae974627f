"""The stop rules that a finished level can meet."""

from collections.abc import Sequence
from math import inf

from meshes.refine.bisection import at_precision_limit
from solver.adapt.footprint import Footprint
from solver.adapt.level import Level
from solver.adapt.records import LevelRecord
from solver.certificate.exactness import dirichlet_data_in_space
from solver.problem.settings import Settings

FINE_LEVEL, FINE_GROWTH, FINE_CELLS = 8, 40, 50_000


def rule_met(
    level: Level,
    records: Sequence[LevelRecord],
    settings: Settings,
    footprint: Footprint,
) -> str | None:
    """The first rule that this level, the last of `records`, meets. Collective."""
    space, record = level.solution.space, records[-1]
    bound = level.answers.bound if level.answers and settings.accuracy else None
    out_of_reach = bound and not level.goals and bound.floor > (settings.accuracy or 0)
    goals = level.goals if level.indicators.flux else None  # without a field, no tolerance is met
    too_wide = out_of_reach or (goals and goals.rule_met in (None, "allowances"))
    if level.vanished and not too_wide and _exact(level, records):
        return "exact"
    if settings.atol and level.error_estimate <= settings.atol:
        return "atol"
    if settings.rtol and level.error_estimate <= settings.rtol * level.indicators.flux:
        return "rtol"
    if bound and bound.meets(settings.accuracy):
        return "accuracy"
    if level.goals and level.goals.rule_met:
        return level.goals.rule_met
    if out_of_reach or _stays_unbounded(level, records, settings):
        return "allowances"
    sizes = {"max_cells": record.cells, "max_dofs": record.dofs, "max_levels": len(records)}
    for rule, size in sizes.items():
        if (limit := getattr(settings, rule)) and size >= limit:
            return rule
    assert level.marked is not None
    if level.vanished or space.comm.allreduce(at_precision_limit(space.domain, level.marked)):
        return "precision"
    return None if footprint.allows_next(records) else "memory"


def _stays_unbounded(level: Level, records: Sequence[LevelRecord], settings: Settings) -> bool:
    """A coarse mesh may give no finite interval. If a fine one gives none, the cause is another."""
    radii = [answer.radius for answer in level.goals.answers.values()] if level.goals else []
    if level.answers and settings.accuracy:
        radii.append(level.answers.bound.error)
    cells = records[-1].cells
    has_grown = level.number >= FINE_LEVEL or cells >= FINE_GROWTH * records[0].cells
    return has_grown and cells >= FINE_CELLS and inf in radii and not settings.has_budget


def _exact(level: Level, records: Sequence[LevelRecord]) -> bool:
    space, flux = level.solution.space, level.indicators.flux
    # Only a sudden drop to round-off shows exactness; ordinary convergence gets there too.
    sudden = len(records) == 1 or records[-2].estimator > 1e4 * level.round_off
    at_rest = flux <= level.round_off and not space.dot(space.loads.total, space.loads.total)
    small = records[-1].estimator <= 1e-8 * flux or at_rest
    return sudden and small and dirichlet_data_in_space(level.solution)
