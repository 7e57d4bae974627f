"""The prolongations, which a Krylov method would excuse by a few more iterations."""

import numpy as np
import pytest
from problems import finished_run, on_square

from solver.linear.multigrid import prolongations


@pytest.mark.parametrize("degree", [1, 3])
def test_every_coarse_space_holds_a_linear_function(degree):
    problem = on_square(1, "exp(3*x*y)")
    level = finished_run(problem, degree=degree, theta=1, max_levels=5).last
    space = level.solution.space
    chain = prolongations(space, space.constraints, level.hierarchy)
    x = space.function_space.tabulate_dof_coordinates()[:, 0]
    assert len(chain) >= 2
    for matrix in reversed(chain):
        starts, columns, values = matrix.getValuesCSR()
        # Each coarse node is also a fine one, whose row holds a single 1.
        kept, coarse = np.isclose(values, 1), np.zeros(matrix.getSize()[1])
        rows = np.repeat(np.arange(len(x)), np.diff(starts))
        coarse[columns[kept]] = x[rows[kept]]
        assert np.bincount(rows, values * coarse[columns], len(x)) == pytest.approx(x, abs=1e-12)
        x = coarse
