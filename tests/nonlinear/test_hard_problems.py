"""Sound problems with awkward data, scales or starts."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import mesh
from problems import facet_tags

import solver


def square(offset=0.0, **arguments):
    """The unit square, with tag 1 on the left and 2 on the right."""
    msh = mesh.create_unit_square(MPI.COMM_SELF, 4, 4)
    tags = facet_tags(msh, left=lambda x: x[0] == 0, right=lambda x: x[0] == 1)
    msh.geometry.x[:, :2] += offset
    return solver.Problem(msh, facet_tags=tags, **arguments)


def disc(x, radius, inside, outside):
    return ufl.conditional((x[0] - 0.41) ** 2 + (x[1] - 0.33) ** 2 < radius**2, inside, outside)


@pytest.mark.parametrize("method", ["picard", "kacanov", "newton"])
@pytest.mark.parametrize("guess", ["nested", "zero"])
@pytest.mark.parametrize("mu", [lambda x, t: ufl.exp(t), lambda x, t: (1 - 0.2 * t) ** 2.5])
def test_a_constant_on_the_boundary_only_shifts_the_solution(mu, guess, method):
    settings = {"method": method, "initial_guess": guess, "max_levels": 3}
    low, high = (solver.solve(square(mu=mu, source=1, dirichlet=d), **settings) for d in (0, 300))
    assert [level.steps for level in high.levels] == [level.steps for level in low.levels]
    assert high.summary["energy"] + 300 == pytest.approx(low.summary["energy"], abs=1e-8)


def test_a_huge_offset_is_a_limit_of_precision_and_not_exactness():
    assert solver.solve(square(mu=1, source=1, dirichlet=1e12)).stopped_by == "precision"


@pytest.mark.parametrize("method", ["picard", "newton"])
@pytest.mark.parametrize("unit", [1e-13, 1e9])
def test_the_unit_of_the_gradient_does_not_matter(unit, method):
    def energy(s):
        problem = square(mu=lambda x, t: 1 + t / s**2, source=20 * s, dirichlet=0)
        return solver.solve(problem, method=method, lam=1e-6, max_levels=1).summary["energy"] / s**2

    assert energy(unit) == pytest.approx(energy(1.0), rel=1e-8)


@pytest.mark.parametrize(
    ("mu", "guaranteed"),
    [
        (lambda x, t: 0.01 + 1 / (1 + t / 1e14), False),
        (lambda x, t: ufl.exp(t), True),
        (lambda x, t: 1 + t**20, True),
        (lambda x, t: 1 / ufl.sqrt(1 + t), True),
    ],
)
def test_overflow_and_round_off_are_told_from_lost_monotonicity(mu, guaranteed):
    summary = solver.solve(square(mu=mu, source=1, dirichlet=0), max_levels=1, bound=True).summary
    assert summary["bound"]["guaranteed"] == guaranteed == (not summary["warnings"])


def test_a_thin_layer_of_mu_does_not_pass_for_accurate():
    def mu(x, t):
        return ufl.conditional(abs(x[0] - 0.3) < 0.002, 1e-3, 1)

    result = solver.solve(square(mu=mu, dirichlet={1: 0, 2: 1}), accuracy=1e-3, max_levels=4)
    low, high = result.summary["bound"]["interval"]
    assert result.stopped_by == "max_levels" and low <= 0.5 / (0.996 + 4) <= high


def test_an_inclusion_of_mu_is_in_the_bound():
    problem = square(mu=lambda x, t: disc(x, 0.05, 1e-3, 1), source=1, dirichlet=0)
    coarse = solver.solve(problem, max_levels=1, bound=True).summary
    assert (
        coarse["energy"] - solver.solve(problem, max_dofs=8000).summary["energy"]
        <= coarse["bound"]["energy"]
    )


def test_intervals_for_a_discontinuous_source_overlap():
    problem = square(mu=1, source=lambda x: disc(x, 0.2, 25, 0), dirichlet=0)
    bounds = [solver.solve(problem, max_dofs=n, bound=True).summary["bound"] for n in (500, 20_000)]
    lows, highs = np.transpose([bound["interval"] for bound in bounds])
    assert lows.max() < highs.min() and highs[-1] - lows[-1] < 0.01


def test_dirichlet_data_in_the_space_far_from_the_origin():
    problem = square(offset=1e5, mu=1, source=1, dirichlet=lambda x: x[0] - 1e5)
    assert solver.solve(problem, max_levels=2, bound=True).summary["bound"]["guaranteed"]


def test_a_flux_that_is_skew_on_a_patch_has_no_potential():
    problem = square(flux=lambda x, g: g + disc(x, 0.07, 3, 0) * ufl.perp(g), source=1, dirichlet=0)
    summary = solver.solve(problem, max_levels=3, bound=True).summary
    assert summary["energy"] is None and "no potential" in summary["bound"]["reason"]


def test_accuracy_is_refused_where_the_stored_energy_is_negative():
    problem = square(
        flux=lambda x, g: g - ufl.as_vector([10, 0]), source=lambda x: x[1], dirichlet={1: 0}
    )
    with pytest.raises(solver.InputError, match="Use rtol"):
        solver.solve(problem, accuracy=1e-2, max_levels=9)
