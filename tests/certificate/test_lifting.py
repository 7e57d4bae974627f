"""Dirichlet data outside the discrete space keep the guarantee if they are continuous."""

import numpy as np
import pytest
import ufl
from problems import arch, dolfinx_mesh, facet_tags, irregular, mapped, on_square

import solver


def holds(problem, exact, **settings):
    summary = solver.solve(problem, bound=True, **settings).summary
    bound = summary["bound"]
    assert bound["guaranteed"], bound["reason"]
    assert bound["interval"][0] <= exact <= bound["interval"][1]
    assert abs(summary["energy"] - exact) <= bound["energy"]
    return summary


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.any_ranks
def test_a_harmonic_wave(d):
    """Half the squared error is within the bound too."""
    k = 5
    problem = solver.Problem(
        dolfinx_mesh(*irregular(d, 2)),
        mu=1,
        exact=lambda x: ufl.sin(k * x[0]) * ufl.exp(-k * x[d - 1]),
        dirichlet="exact",
    )
    for levels in (1, 3, 9):
        summary = holds(problem, k * (1 - np.exp(-2 * k)) / 4, max_levels=levels)
        error = summary["bound"]["relative"] ** 2 * summary["regions"]["0"]["stored_energy"]
        assert summary["error"] ** 2 / 2 <= error
    assert error < (3, 30)[d - 2] * summary["error"] ** 2


def test_a_uniform_field_in_a_nonlinear_arch():
    problem = solver.Problem(mapped(arch, 8), mu=lambda x, t: 1 + t, dirichlet=lambda x: 2 * x[1])
    for levels in (1, 8):
        summary = holds(problem, 1.5 * (2 + 4), max_levels=levels)
    assert summary["bound"]["relative"] < 1e-2


def test_a_kink_in_the_data():
    """The solution is not known, so two meshes must agree."""
    problem = on_square(1, 0, '[boundary.right]\ndirichlet = "abs(y - 0.3)"')
    fine = solver.solve(problem, max_dofs=5000, bound=True).summary["bound"]
    assert fine["guaranteed"] and fine["relative"] < 5e-3
    holds(problem, np.mean(fine["interval"]), max_levels=1)


@pytest.mark.parametrize(
    "data",
    [
        pytest.param("y > 0.3", marks=pytest.mark.any_ranks),
        "y > 0.5",
        "y >= 0.5",
        "(y > 0.3)*(y < 0.301)",
        "sqrt(y)",
        "y >= 1",
    ],
)
def test_data_that_jump_or_are_too_steep_get_an_estimate(data):
    problem = on_square(1, 1, f'[boundary.right]\ndirichlet = "{data}"')
    bound = solver.solve(problem, max_levels=2, bound=True).summary["bound"]
    assert "not proved to be continuous and smooth near (1, " in bound["reason"]


@pytest.mark.any_ranks
def test_data_that_differ_only_between_the_nodes_of_a_common_edge():
    msh = dolfinx_mesh(*irregular(3, 1))
    tags = facet_tags(msh, left=lambda x: x[0] == 0, front=lambda x: x[1] == 0)
    for shift, guaranteed in ((0, False), (1, True)):
        data = {1: 0, 2: lambda x, s=shift: ufl.sin(2 * np.pi * x[2]) * (1 - s + s * x[0])}
        problem = solver.Problem(msh, mu=1, source=1, dirichlet=data, facet_tags=tags)
        summary = solver.solve(problem, max_levels=1, bound=True).summary
        assert summary["bound"]["guaranteed"] == guaranteed
