"""Each stop rule ends the run on the first level that meets it."""

import pytest
from problems import on_square

import solver
from solver.adapt import stopping


def run(**settings):
    return solver.solve(solver.load("z-shape-arctan"), **settings)


@pytest.fixture(scope="module")
def level():
    return run(max_levels=8).levels[5]


@pytest.mark.parametrize("size", ["cells", "dofs"])
def test_a_budget_is_reached_by_an_equal_size(level, size):
    for more in (0, 1):
        result = run(**{f"max_{size}": getattr(level, size) + more})
        assert (len(result.levels), result.stopped_by) == (6 + more, f"max_{size}")


def test_a_tolerance_applies_to_the_estimator_and_the_residual_together(level):
    both = level.estimator + level.residual
    assert [len(run(atol=factor * both).levels) for factor in (1.001, 0.999)] == [6, 7]


def test_a_goal_is_met_once_neither_end_is_further_from_the_value_than_its_tolerance():
    def solved(goal_rtol):
        problem = on_square(1, 1, '[quantity.m]\nmean = "u"')
        return solver.solve(problem, degree=1, max_levels=1, goal_rtol=goal_rtol)

    mean = solved(1e-9).quantities["m"]
    reached = max(abs(end / mean.value - 1) for end in mean.interval)
    rules = [solved(factor * reached).stopped_by for factor in (1.01, 0.99)]
    assert rules == ["goal_rtol", "max_levels"]


def test_exact_needs_the_proof_that_the_dirichlet_data_are_met(monkeypatch):
    assert solver.solve(on_square(1, 1), max_levels=1).stopped_by == "exact"
    monkeypatch.setattr(stopping, "dirichlet_data_in_space", lambda u: False)
    assert solver.solve(on_square(1, 1), max_levels=1).stopped_by == "max_levels"
