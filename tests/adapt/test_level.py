"""A level is a value."""

import pytest
from problems import finished_run, on_square

from solver.adapt import audit, doubts
from solver.adapt.accuracy import Bounds
from solver.output.summary import summarise
from solver.physics import GENERAL


def test_asking_a_level_changes_nothing():
    run = finished_run(on_square("1e-8 + t", "x < 0.37"), method="kacanov", max_levels=3)
    level = run.last
    before = level.problem.iterate.copy(), level.indicators.squares.copy(), level.marked.copy()
    summary = summarise(run, GENERAL)
    assert audit.audited(level).indicators.total > level.indicators.total
    assert len(audit.marked(level, 0.9).marked) > len(level.marked)
    first, second = (Bounds(run.clock, run.forecast).compute(level).interval for _ in range(2))
    doubts.unconverged(level, run.method, run.settings, run.clock)
    assert first == second and summarise(run, GENERAL)["regions"] == summary["regions"]
    after = level.problem.iterate, level.indicators.squares, level.marked
    assert all((old == new).all() for old, new in zip(before, after, strict=True))
    with pytest.raises(AttributeError):
        level.marked = None
