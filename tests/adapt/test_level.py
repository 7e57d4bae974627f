"""A level is a value."""

from dataclasses import replace

import pytest
from problems import on_square

from solver.adapt import audit, convergence
from solver.output.summary import summarise
from solver.physics import GENERAL


def test_asking_a_level_changes_nothing():
    posed = on_square("1e-8 + t", "x < 0.37")._loaded
    run = posed.run(posed.settings.overridden({"method": "kacanov", "max_levels": 3}))
    list(run)
    level, summary = run.outcome().last, summarise(run.outcome(), GENERAL)
    before = level.solution.owned.copy(), level.indicators.squares.copy(), level.marked.copy()
    assert audit.audited(level).indicators.total > level.indicators.total
    assert len(audit.marked(level, 0.9).marked) > len(level.marked)
    first, second = (run._assessor.completed(replace(level)).answers.bound for _ in range(2))
    convergence.distance(level, run.method, run.settings, run.clock)
    assert first.interval == second.interval and level.answers is None
    assert summarise(run.outcome(), GENERAL)["regions"] == summary["regions"]
    after = level.solution.owned, level.indicators.squares, level.marked
    assert all((old == new).all() for old, new in zip(before, after, strict=True))
    with pytest.raises(AttributeError):
        level.marked = None
    with pytest.raises(ValueError, match="read-only"):
        level.solution.owned[:] = 0
