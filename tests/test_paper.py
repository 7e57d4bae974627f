"""The paper's algorithm, against independent calculations and its reference behaviour."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from problems import dolfinx_mesh, facet_tags, finished_run, from_text, irregular, named, toml

import solver
from solver.adapt.records import fitted_slope


def numpy_indicators(corners, values, weighted):
    """For degree 1, mu = (1 + x) (1 + atan t), f = x + y^2, and g = 2 - x on y = 1."""
    gauss, weights = np.polynomial.legendre.leggauss(12)
    gauss, weights = (gauss + 1) / 2, weights / 2
    gradients = [
        np.linalg.solve(c[1:] - c[0], v[1:] - v[0]) for c, v in zip(corners, values, strict=True)
    ]

    def mu(cell, x):
        return (1 + x[..., 0]) * (1 + np.arctan(gradients[cell] @ gradients[cell]))

    sides = {}
    for cell, c in enumerate(corners):
        for i in range(3):
            sides.setdefault(frozenset(map(tuple, np.delete(c, i, axis=0))), []).append(cell)
    squares = np.zeros(len(corners))
    for cell, c in enumerate(corners):
        area, g = abs(np.linalg.det(c[1:] - c[0])) / 2, gradients[cell]
        a, b = np.meshgrid(gauss, gauss)  # Duffy's map of the square
        x = c[0] + a[..., None] * (c[1] - c[0]) + (b * (1 - a))[..., None] * (c[2] - c[0])
        residual = x[..., 0] + x[..., 1] ** 2 + (1 + np.arctan(g @ g)) * g[0]
        density = residual**2 / (mu(cell, x) if weighted else 1)
        squares[cell] = area * 2 * area * (np.outer(weights, weights) * (1 - a) * density).sum()
        for i in range(3):
            p, q = np.delete(c, i, axis=0)
            x, length = p + gauss[:, None] * (q - p), np.linalg.norm(q - p)
            n = np.array([q[1] - p[1], p[0] - q[0]]) / length
            n *= np.sign(n @ (p - c[i]))
            others = [k for k in sides[frozenset([tuple(p), tuple(q)])] if k != cell]
            if others:
                outside = mu(others[0], x) * (gradients[others[0]] @ n)
            elif p[0] == q[0] == 0:
                continue
            else:
                outside = (2 - x[:, 0]) * (p[1] == q[1] == 1)
            larger = np.max([mu(k, x) for k in [cell, *others]], axis=0) if weighted else 1
            jump = mu(cell, x) * (g @ n) - outside
            squares[cell] += np.sqrt(area) * length * weights @ (jump**2 / larger)
    return squares


@pytest.mark.parametrize(("method", "tolerance"), [("picard", 1e-11), ("newton", 1e-4)])
def test_indicators_match_numpy_cell_by_cell(method, tolerance):
    """Divided by mu, the integrands are no longer polynomials; hence the second tolerance."""
    msh = dolfinx_mesh(*irregular(2, 5), MPI.COMM_SELF)
    problem = solver.Problem(
        msh,
        mu=lambda x, t: (1 + x[0]) * (1 + ufl.atan(t)),
        source=lambda x: x[0] + x[1] ** 2,
        dirichlet={1: 0},
        neumann={2: lambda x, n: 2 - x[0]},
        facet_tags=facet_tags(
            msh, left=lambda x: np.isclose(x[0], 0), top=lambda x: np.isclose(x[1], 1)
        ),
    )
    level = finished_run(problem, method=method, degree=1, max_levels=3).last
    corners = level.domain.corners().round(14)
    values = level.u.x.array[level.u.function_space.dofmap.list]
    expected = numpy_indicators(corners, values, method == "newton")
    assert level.indicators.squares == pytest.approx(expected, rel=tolerance)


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
