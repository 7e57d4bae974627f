"""Each stop rule ends the run on the first level that meets it."""

import pytest

import solver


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
