"""Proofs about rough laws and data, where some ranks have none of the rough cells."""

import pytest
from one_dimension import Case, check
from problems import fault, on_square

import solver

pytestmark = pytest.mark.any_ranks


@pytest.mark.parametrize(("law", "part"), [("linear", "factor"), ("knee", ""), ("table", "")])
def test_intervals_hold(law, part):
    assert all(check(Case(seed, law, part))["bound"]["guaranteed"] for seed in (1, 7, 31))


def test_the_loads_of_a_jump_do_not_depend_on_the_partition():
    problem = on_square(1, "x < 0.37", '[boundary.right]\nneumann = "y < 0.11"')
    result = solver.solve(problem, max_levels=4)
    # Testing the equation with x - x^2/2 gives the integral of u.
    exact = 0.37**2 / 2 - 0.37**3 / 6 + 0.11 / 2
    assert result.summary["regions"]["domain"]["integral_u"] == pytest.approx(exact, rel=1e-11)


def test_all_ranks_refuse_a_nan_that_one_finds():
    with pytest.raises(solver.InputError, match="not finite"):
        solver.solve(on_square(1, "sqrt(hypot(x - 0.31, y - 0.42) - 1e-4) > 0"), max_levels=1)


def test_all_ranks_agree_on_a_diagnosis():
    with pytest.raises(solver.SolverError, match="no solution"):
        solver.solve(fault("c-overload"), max_levels=3)
    slow = solver.solve(fault("b-slow-steps"), method="picard", max_levels=3)
    assert slow.summary["iteration"] == "slow"
    assert solver.solve(fault("c-p6"), max_seconds=1e-3, bound=True).stopped_by == "max_seconds"
