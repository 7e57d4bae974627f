"""Cells and facets in space, against the divergence theorem and linear functions."""

import numpy as np
import pytest
from problems import dolfinx_mesh, irregular, mapped

import solver
from forms.quadrature import barycentric, rule
from meshes.distributed import partition
from meshes.distributed.facets import exterior
from meshes.distributed.search import locate
from meshes.refine import bisection


def sheared(x):
    """Two shears keep the volume. With the stretching it is 6 in the plane, and 30 in space."""
    x = x.copy()
    x[:, 0] += 0.3 * x[:, -1] ** 2
    x[:, 1] += 0.2 * x[:, 0] ** 2
    return x * [2, 3, 5][: x.shape[1]]


@pytest.fixture(params=[(2, 1), (3, 1), (2, 4), (3, 4)], ids=str)
def domain(request):
    d, order = request.param
    points, cells = irregular(d, 2)
    msh = mapped(sheared, order, d) if order > 1 else dolfinx_mesh(points * [2, 3, 5][:d], cells)
    domain = solver.Problem(msh, mu=1, dirichlet=0)._loaded.model.domain
    for _ in range(2):
        marked = np.flatnonzero(domain.cells().centres[:, 0] < 0.7)
        edges = bisection.edges_of(domain, marked, "all" if d == 2 else "longest")
        domain = partition.balanced(bisection.bisect(domain, edges).fine)
    return domain


@pytest.mark.any_ranks
def test_measures_and_normals(domain):
    volume, rim = [6, 30][domain.dimension - 2], domain.facets(np.argwhere(exterior(domain)))
    assert domain.comm.allreduce(domain.cells().measures.sum()) == pytest.approx(volume, rel=1e-13)
    points, weights = rule(domain.dimension - 1, 12)
    points = barycentric(points)
    outflow = (rim.points(points) * rim.normals(points)).sum(axis=2) * rim.densities(points)
    outflow = domain.comm.allreduce(rim.measures @ outflow @ weights)
    assert outflow == pytest.approx(domain.dimension * volume, rel=1e-13)


def test_gradients_and_fluxes_keep_their_product(domain):
    cells, d = domain.cells(), domain.dimension
    slope, point = np.array([1.0, -2, 0.5])[:d], np.array([[0.1, 0.6, 0.3, 0]])[:, : d + 1]
    steps = 1e-5 * (np.eye(d + 1)[1:] - np.eye(d + 1)[0])
    on_reference = ((cells.points(point + steps) - cells.points(point - steps)) @ slope)[
        :, None
    ] / 2e-5
    expected = np.tile(slope, (len(cells), 1, 1))
    assert cells.gradients(on_reference, point) == pytest.approx(expected)
    work = cells.fluxes(np.ones((len(cells), 1, d)), point) @ slope * cells.densities(point)
    work = work[:, 0] * cells.measures * [2, 6][d - 2]
    assert work == pytest.approx(on_reference.sum(axis=(1, 2)), abs=1e-8)


def test_the_straightened_cells_bound_the_map(domain):
    cells = domain.cells()
    own, points = cells.straightened, np.eye(domain.dimension + 1)
    change = cells.jacobians(points) @ np.linalg.inv(own.jacobians)[:, None]
    assert (np.linalg.norm(change, 2, (2, 3)) <= own.stretch[:, None] + 1e-12).all()
    assert (np.linalg.det(change) >= own.squeeze[:, None] - 1e-12).all()
    assert (own.squeeze > 0.4).all() and (own.stretch < 1.5).all()


@pytest.mark.any_ranks
def test_points_are_found_up_to_the_true_boundary(domain):
    d = domain.dimension
    for y, inside in (
        (1e-6, True),
        (0.4, True),
        (1 - 1e-6, True),
        (-1e-6, False),
        (1 + 1e-6, False),
    ):
        point = np.array([[0.37, y, 0.61]])[:, :d]
        point = (sheared(point) if domain.shapes else point * [2, 3, 5][:d])[0]
        found = locate(domain, point)
        assert (found is not None) == inside
        if found and found[0] == domain.comm.rank:
            at = domain.cells(np.array(found[1:2])).points(barycentric(found[2][None]))
            assert at.ravel() == pytest.approx(point, abs=1e-12)
