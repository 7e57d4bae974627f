"""The indicators, against two other implementations."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from problems import dolfinx_mesh, facet_tags, finished_run, irregular

import solver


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
    corners = level.solution.space.domain.corners().round(14)
    values = level.solution.values()
    expected = numpy_indicators(corners, values, method == "newton")
    assert level.indicators.squares == pytest.approx(expected, rel=tolerance)


def plain_indicators(u, mu, source, dirichlet, neumann, weighted):
    """With DOLFINx's own facet integrals, for Dirichlet data at x = 0 and a flux elsewhere."""
    msh = u.function_space.mesh
    x, n, d = ufl.SpatialCoordinate(msh), ufl.FacetNormal(msh), msh.topology.dim
    cells = fem.functionspace(msh, ("DG", 0))
    w, h = ufl.TestFunction(cells), fem.Function(cells)
    h.x.array[:] = fem.assemble_vector(fem.form(w * ufl.dx)).array ** (1 / d)
    m = mu(x, ufl.inner(ufl.grad(u), ufl.grad(u)))
    sigma, scale = m * ufl.grad(u), m if weighted else 1 + 0 * h
    larger = ufl.max_value(m("+"), m("-")) if weighted else 1
    e = dirichlet(x) - u
    along = ufl.grad(e) - ufl.dot(ufl.grad(e), n) * n
    fixed = (h * along**2 + e**2 / h) * m**2 / scale
    free = h * (neumann(x, n) - ufl.dot(sigma, n)) ** 2 / scale
    rule = {"quadrature_degree": 2 * u.ufl_element().degree + 4}
    form = h**2 * (source(x) + ufl.div(sigma)) ** 2 / scale * w * ufl.dx(metadata=rule)
    form += 2 * ufl.avg(h * w) * ufl.jump(sigma, n) ** 2 / larger * ufl.dS(metadata=rule)
    form += ufl.conditional(x[0] < 1e-12, fixed, free) * w * ufl.ds(metadata=rule)
    options = {"cffi_extra_compile_args": ["-O0", "-g0"]}
    return fem.assemble_vector(fem.form(form, jit_options=options)).array[cells.dofmap.list[:, 0]]


@pytest.mark.parametrize(
    ("d", "degree", "method", "nonlinear", "tolerance"),
    [
        (2, 2, "picard", 0, 1e-9),
        (2, 4, "picard", 0, 1e-8),
        (3, 1, "picard", 1, 1e-9),
        (3, 3, "picard", 0, 1e-9),
        (2, 3, "newton", 1, 5e-3),
        (3, 2, "newton", 1, 5e-3),
    ],
)
def test_indicators_match_plain_dolfinx_cell_by_cell(d, degree, method, nonlinear, tolerance):
    """The tolerance is wide only where the integrands are no polynomials."""
    data = {
        "mu": lambda x, t: (2 + x[0]) * (1 + nonlinear * t / 50),
        "source": lambda x: 1 + x[0] ** degree * x[d - 1],
        "dirichlet": lambda x: x[1] ** (degree + 1) / 3,
        "neumann": lambda x, n: n[1] * x[0] ** (degree + 1),
    }
    msh = dolfinx_mesh(*irregular(d, 2, seed=degree), MPI.COMM_SELF)
    left = mesh.locate_entities_boundary(msh, d - 1, lambda x: x[0] == 0)
    given = data | {"dirichlet": {1: data["dirichlet"]}}
    problem = solver.Problem(msh, facet_tags=mesh.meshtags(msh, d - 1, left, 1), **given)
    level = finished_run(problem, method=method, degree=degree, max_levels=2).last
    expected = plain_indicators(level.solution.function(), **data, weighted=method == "newton")
    assert level.indicators.squares == pytest.approx(expected, rel=tolerance)
