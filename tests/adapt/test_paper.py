"""The paper's algorithm, against independent calculations and its reference behaviour."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from problems import dolfinx_mesh, facet_tags, from_text, irregular, named, toml

import solver
from solver.adapt.records import fitted_slope


@pytest.mark.parametrize(
    ("damping", "value", "factor"),
    [("paper", 2 / 9, 5**0.5 / 3), ("optimal", 0.4, 0.2), (0.1, 0.1, 0.8)],
)
def test_picard_contracts(damping, value, factor):
    """With alpha = 2 and L = 3: sqrt(1 - alpha^2/L^2), (L - alpha)/(L + alpha), 1 - 0.1 alpha."""
    steps = list(solver.iterate(named("z-shape-singular"), damping=damping, lam=1e-8, max_levels=3))
    increments = np.array([step.increment for step in steps if step.level == 2])
    assert len(increments) > 4 and steps[0].damping == pytest.approx(value)
    ratios = increments[1:] / increments[:-1]
    assert max(0, 1 - 3 * value) <= ratios.min() and ratios.max() <= factor


def test_each_mesh_is_left_at_the_first_step_that_meets_the_rule():
    result = solver.solve(named("z-shape-arctan"), lam=0.01, max_cells=500)
    met = [step.increment <= 0.01 * step.estimator for step in result.steps]
    assert met == [step.iteration == result.levels[step.level].steps for step in result.steps]


@pytest.mark.parametrize(
    ("name", "theta", "slope", "constant"),
    [
        ("z-shape-singular", 0.5, -0.50, 18.4),
        ("z-shape-arctan", 0.5, -0.45, 9.8),
        ("z-shape-singular", 1, -0.30, None),
        ("z-shape-arctan", 1, -0.27, None),
    ],
)
def test_reference_slopes_and_constants(name, theta, slope, constant):
    result = solver.solve(named(name), theta=theta, max_cells=100_000)
    last = result.levels[-1]
    assert result.summary["rate"] == pytest.approx(slope, abs=0.03)
    if constant:
        assert last.estimator * last.cells**0.5 == pytest.approx(constant, rel=0.1)
    if last.error:
        rate = fitted_slope(*zip(*[(r.cells, r.error) for r in result.levels], strict=True))
        assert rate == pytest.approx(-0.51 if constant else -0.28, abs=0.03)
        assert not constant or last.error * last.cells**0.5 == pytest.approx(1.95, rel=0.1)


@pytest.mark.parametrize(
    ("name", "nested", "zero", "optimal"),
    [("z-shape-singular", (12, 15), 20, (5, 7)), ("z-shape-arctan", (58, 61), 86, (13, 13))],
)
def test_steps_are_bounded_when_nested_and_grow_from_zero(name, nested, zero, optimal):
    def counts(**settings):
        result = solver.solve(named(name), theta=0.8, lam=1e-5, max_cells=20_000, **settings)
        return [level.steps for level in result.levels if level.cells > 1000]

    for steps, (low, high) in ((counts(), nested), (counts(damping="optimal"), optimal)):
        assert low <= min(steps) and max(steps) <= high
    growing = counts(initial_guess="zero")
    assert growing == sorted(growing) and nested[1] < growing[-1] <= zero


@pytest.mark.parametrize("method", ["picard", "kacanov", "newton"])
def test_a_solution_in_the_space_ends_as_exact(method):
    """The first breakdown: the steps on one mesh would never end."""
    msh = dolfinx_mesh(*irregular(2, 5), MPI.COMM_SELF)
    problem = solver.Problem(
        msh,
        mu=lambda x, t: 1 + ufl.atan(t),
        exact=lambda x: x[0],
        neumann="exact",
        dirichlet={1: 0},
        facet_tags=facet_tags(msh, left=lambda x: np.isclose(x[0], 0)),
    )
    result = solver.solve(problem, method=method, degree=1, damping="paper")
    assert (result.stopped_by, len(result.levels)) == ("exact", 1)
    assert result.levels[0].error < 1e-11


@pytest.mark.parametrize("value", [0, 5])
def test_a_vanishing_estimator_ends_as_exact(value):
    """The second breakdown: nothing would be marked."""
    problem = from_text(toml(region="mu = 1", rest=f'[boundary."*"]\ndirichlet = {value}'))
    result = solver.solve(problem, bound=True)
    assert (result.status, result.stopped_by, len(result.levels)) == ("converged", "exact", 1)
    assert result.u.x.array == pytest.approx(value)
    assert result.summary["bound"]["relative"] is None


@pytest.mark.parametrize(
    ("region", "rest"),
    [
        ('mu = 1\nsource = "(x - 0.3)^2 + (y + 0.7)^2 < 0.05^2"', '[boundary."*"]\ndirichlet = 0'),
        ("mu = 1", '[boundary."*"]\ndirichlet = "max(0, 0.03 - abs(x - 0.3))"'),
        (
            "mu = 1",
            "[boundary.reentrant]\ndirichlet = 0\n"
            '[boundary.outer]\nneumann = "abs(x - 0.3) < 0.02"',
        ),
        ('mu = "where(hypot(x - 0.62, y - 0.36) < 0.05, 9, 1)"', '[boundary."*"]\ndirichlet = "x"'),
    ],
    ids=["source", "dirichlet", "neumann", "mu"],
)
@pytest.mark.parametrize("rule", [{}, {"atol": 1e-6}])
def test_data_that_the_quadrature_misses_are_not_taken_for_exact(region, rest, rule):
    result = solver.solve(
        from_text(toml(region=region, rest=rest)), degree=1, max_levels=12, **rule
    )
    assert result.stopped_by == "max_levels"
    assert result.levels[-1].cells > 50 and result.levels[-1].energy != result.levels[0].energy
