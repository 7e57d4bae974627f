"""Fitted fields on strongly curved cells and at the axis, against the map's own derivatives."""

from mpi4py import MPI

import numpy as np
import pytest
from numpy.linalg import det, norm, solve
from scipy.special import factorial

from forms.geometry import Axisymmetric, Cartesian, Inverted
from meshes.simplex.bernstein import basis_of, bernstein
from meshes.simplex.mapping import Simplices
from meshes.simplex.pieces import Pieces
from solver.enclosures.frames import Frame, Reference

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # as `Bounds` has it

COUNT = 24
GEOMETRIES = Cartesian(2), Cartesian(3), Axisymmetric(2), Inverted(2, (0, -2), 1.5)


def at(control, points):
    """Polynomials at barycentric points [simplex, point], which may be complex."""
    powers = basis_of(control, points.shape[2] - 1).powers
    terms = (points[:, :, None] ** powers / factorial(powers)).prod(axis=3)
    return factorial(powers[0].sum()) * terms @ control


def slopes(control, points):
    ways = np.eye(points.shape[2])
    return np.stack([at(control, points + 1e-30j * (w - ways[0])).imag * 1e30 for w in ways[1:]], 3)


def cells_and_fields(random, geometry, order, degree):
    """Every fourth cell is straight. Two thirds have an edge or a vertex on x = 0."""
    d = geometry.dimension
    shape, values = bernstein(d, order), bernstein(d, degree)
    corners = np.eye(d + 1)[:, 1:] + random.uniform(0, 0.2, (COUNT, d + 1, d))
    bulges = random.normal(size=(COUNT, len(shape), d)) * random.uniform(0, 0.3, (COUNT, 1, 1))
    bulges[:, shape.vertices] = bulges[::4] = 0
    u = random.normal(size=(COUNT, len(values), 1)) + 10 * degree * values.lattice[:, 1:2]
    corners[::3, [0, 2], 0] = bulges[::3, shape.powers[:, 1] == 0, 0] = 0
    corners[1::3, 0, 0] = u[1::3, values.vertices[0]] = u[::3, values.powers[:, 1] == 0] = 0
    bulges[..., 0] = np.maximum(bulges[..., 0], 0)
    bulges /= order * d / 3
    places = np.where(np.arange(COUNT) % 4, np.arange(COUNT), -1)
    cells = Simplices(MPI.COMM_SELF, np.arange(COUNT), corners, None, bulges, places)
    flux, extra = (random.normal(size=(COUNT, n, d)) for n in (len(bernstein(d, degree + 1)), 1))
    return cells, shape.lattice @ corners + bulges, Reference(values.slopes(u), flux, u, extra)


@pytest.mark.parametrize("geometry", GEOMETRIES, ids=["plane", "space", "axis", "outside"])
@pytest.mark.parametrize(("order", "degree", "halvings"), [(2, 1, 0), (3, 2, 2), (2, 3, 6)])
def test_fields_and_weights_are_within_their_bounds(geometry, order, degree, halvings):
    random, d = np.random.default_rng(0), geometry.dimension
    cells, shapes, fields = cells_and_fields(random, geometry, order, degree)
    pieces = Pieces.whole(np.flatnonzero(cells.straightened.squeeze > 0), d + 1, 0)
    for _ in range(halvings):
        count = len(pieces)
        pieces = pieces.split(random.integers(0, 3 * d - 3, count))[np.arange(count)]
    rows, frame = pieces.owners, Frame(cells, pieces, geometry)
    local = 1e-5 + (1 - (d + 1) * 1e-5) * random.dirichlet(np.full(d + 1, 0.3), (len(rows), 100))
    points, fields = local @ pieces.corners, fields[rows]

    x, j = at(shapes[rows], points), slopes(shapes[rows], points)
    kelvin = norm(x - [0, -2], axis=2) ** 2 / 1.5**2 if geometry.pole is not None else 1
    g = solve(j.swapaxes(2, 3), slopes(fields.values, points).swapaxes(2, 3))[..., 0]
    flux = np.matvec(j, at(fields.flux, points)) / (det(j) * kelvin)[..., None] + fields.extra
    weight = det(j) * kelvin / (factorial(d) * cells.measures[rows, None])
    if geometry.radial:
        g[..., 0] += at(fields.values, points)[..., 0] / x[..., 0]
        weight *= 2 * np.pi * x[..., 0]

    fitted = frame.gradient(fields.on(pieces)), frame.flux(fields.on(pieces))
    for field, truth in zip(fitted, (g, flux), strict=True):
        missed, sizes = norm(at(field.control, local) - truth, axis=2).max(1), norm(truth, axis=2).T
        assert (missed <= field.errors + (noise := 1e-10 * sizes.max(axis=0))).all()
        assert np.median(field.errors / (missed + noise)) < 30
        assert ((field.lengths[0] <= sizes + noise) & (sizes <= field.lengths[1] + noise)).all()
    along = abs(np.vecdot(flux, g)) / norm(g, axis=2)
    assert (along.max(axis=1) <= fitted[1].longest_along(fitted[0]) * (1 + 1e-10)).all()
    above = np.matvec(local, frame.weights_above)
    assert (weight <= above + 1e-12).all() and np.median(above / weight) < 1 + 9 / (1 + halvings)
