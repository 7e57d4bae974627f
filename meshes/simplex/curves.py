"""Curved simplices as arrays: a straight one through the corners, plus a polynomial bulge.

A bulge is given by Bernstein control points [simplex, control point, coordinate], and is zero at
the vertices. Its degree is the mesh's order. Nothing here needs DOLFINx or MPI.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations
from math import factorial, prod

import numpy as np

from meshes.records import frozen
from meshes.simplex.bernstein import basis_of, bernstein, least
from meshes.simplex.graphs import rows_among

MAX_ORDER = {2: 10, 3: 8}  # by dimension; beyond, the tests for folds lose too many digits


@frozen()
class Curves:
    """The curved cells of an initial mesh, by ascending number, and their bulges."""

    cells: np.ndarray
    bulges: np.ndarray

    @property
    def order(self) -> int:
        return basis_of(self.bulges, self.bulges.shape[2]).degree


def bulges_through(places: np.ndarray, displacements: np.ndarray) -> np.ndarray:
    """The bulges with these values [simplex, node, coordinate] at barycentric `places`.

    The places must be the nodes of a Lagrange element. Each edge and facet depends on its own
    nodes alone, so it stays exactly straight if they are not displaced.
    """
    basis = basis_of(displacements, places.shape[1] - 1)
    matrix = np.linalg.inv(basis.basis(places))
    matrix[((basis.powers[:, None] == 0) & (places > 1e-12)).any(axis=2)] = 0
    matrix[basis.vertices] = 0
    return matrix @ displacements


@cache
def blending(dimension: int, order: int, vertices: tuple[int, ...]) -> np.ndarray:
    """The matrix that extends the bulge of one edge or facet into a simplex.

    That bulge must vanish on its own rim. The extension vanishes on every facet that lacks one of
    the vertices, and agrees with that of a neighbour on the others. Its k-th derivatives shrink
    like the bulge's own, which high degrees need.
    """
    whole, part = bernstein(dimension, order), bernstein(len(vertices) - 1, order)
    near = whole.lattice[:, vertices]
    foot = near + (1 - near.sum(axis=1, keepdims=True)) / len(vertices)
    fading = near.prod(axis=1) / np.maximum(foot.prod(axis=1), 1e-300)
    matrix = whole.from_lattice @ (fading[:, None] * part.basis(foot))
    matrix[whole.face(vertices)] = np.eye(len(part))
    matrix[(whole.powers[:, vertices] == 0).any(axis=1)] = 0
    matrix[:, (part.powers == 0).any(axis=1)] = 0
    return matrix


def bent(
    cells: np.ndarray, faces: np.ndarray, bulges: np.ndarray, before: Curves | None = None
) -> Curves | None:
    """Add the bulges of some edges, or some triangles, to all simplices that hold them.

    Args:
        cells, faces: Rows of vertex numbers. No face may be listed twice.
        bulges: Of the faces, in the order of their vertices as listed; see `blending`.
    """
    if not len(faces):
        return before
    n, k = cells.shape[1], faces.shape[1]
    of_faces = basis_of(bulges, k - 1)
    near = np.flatnonzero(np.isin(cells, faces).sum(axis=1) >= k)
    local = np.array(list(combinations(range(n), k)))
    candidates = cells[near][:, local].reshape(-1, k)
    face_of = rows_among(faces, candidates)
    holders, face_of = near[np.flatnonzero(face_of >= 0) // len(local)], face_of[face_of >= 0]
    vertices = (faces[face_of, :, None] == cells[holders, None]).argmax(axis=2)

    earlier = before.cells if before else np.zeros(0, int)
    old = basis_of(before.bulges, n - 1) if before else of_faces
    order, curved = max(of_faces.degree, old.degree), np.union1d(holders, earlier)
    result = np.zeros((len(curved), len(bernstein(n - 1, order)), bulges.shape[2]))
    if before:
        result[np.searchsorted(curved, earlier)] = old.elevated(before.bulges, order)
    bulges = of_faces.elevated(bulges, order)
    for kind in np.unique(vertices, axis=0):
        rows = (vertices == kind).all(axis=1)
        matrix = blending(n - 1, order, tuple(kind.tolist()))
        result[np.searchsorted(curved, holders[rows])] += matrix @ bulges[face_of[rows]]
    return Curves(curved, result) if len(curved) else None


def jacobians(corners: np.ndarray, bulges: np.ndarray, points: np.ndarray) -> np.ndarray:
    """[simplex, point, coordinate, reference coordinate], at barycentric points."""
    k, d = corners.shape[1] - 1, corners.shape[2]
    basis = basis_of(bulges, k)
    edges = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)[:, None]
    if points.ndim > 2:
        values = bernstein(k, basis.degree - 1).values(basis.slopes(bulges), points)
        return values.reshape(*values.shape[:2], d, k) + edges
    # Each entry's values stay together in memory, which the entrywise formulas below need.
    values = bulges.transpose(2, 0, 1)[:, None].copy() @ basis.slope_basis(points)
    values += edges.transpose(2, 3, 0, 1)
    return values.transpose(2, 3, 0, 1)


def cofactors(jacobians: np.ndarray) -> np.ndarray:
    """Of a facet: a normal whose length is that of the reference facet's image."""
    if jacobians.shape[-1] == 1:
        return jacobians[..., ::-1, 0] * (1, -1)
    return np.cross(jacobians[..., 0], jacobians[..., 1])


def determinants(jacobians: np.ndarray) -> np.ndarray:
    """With their sign for cells; for edges and facets, the factor in the measure."""
    d, k = jacobians.shape[-2:]
    if k < d:
        return np.linalg.norm(jacobians[..., 0] if k == 1 else cofactors(jacobians), axis=-1)
    j = np.moveaxis(jacobians, (-2, -1), (0, 1))
    if d == 2:
        return j[0, 0] * j[1, 1] - j[0, 1] * j[1, 0]
    return sum(j[0, i] * (j[1, i - 2] * j[2, i - 1] - j[1, i - 1] * j[2, i - 2]) for i in range(3))


def inverses(matrices: np.ndarray) -> np.ndarray:
    """Of many 2 x 2 or 3 x 3 matrices, far quicker than LAPACK."""
    m = np.moveaxis(matrices, (-2, -1), (0, 1))
    result, scale = np.empty(m.shape), 1 / determinants(matrices)
    for i, j in np.ndindex(matrices.shape[-2:]):
        if len(m) == 2:
            minor = (-1) ** (i + j) * m[j - 1, i - 1]
        else:
            minor = m[j - 2, i - 2] * m[j - 1, i - 1] - m[j - 2, i - 1] * m[j - 1, i - 2]
        np.multiply(minor, scale, out=result[i, j])
    return np.moveaxis(result, (0, 1), (-2, -1))


def applied(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Matrices [simplex, point or just one, row, column] times vectors [simplex, point, column]."""
    rows, columns = matrices.shape[2:]
    result = np.empty((rows, *np.broadcast_shapes(matrices.shape[:2], vectors.shape[:2])))
    for i in range(rows):
        np.multiply(matrices[..., i, 0], vectors[..., 0], out=result[i])
        for j in range(1, columns):
            result[i] += matrices[..., i, j] * vectors[..., j]
    return result.transpose(1, 2, 0)


@cache
def collapsed_rule(dimension: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points, and weights that sum to one: Gauss's rule on rays from vertex 0."""
    if not dimension:
        return np.ones((1, 1)), np.ones(1)
    base, base_weights = collapsed_rule(dimension - 1, degree)
    s, weights = np.polynomial.legendre.leggauss((degree + dimension + 1) // 2)
    s = (s + 1) / 2
    points = np.column_stack([np.repeat(1 - s, len(base)), np.kron(s[:, None], base)])
    return points, np.kron(weights * dimension * s ** (dimension - 1) / 2, base_weights)


def batches(count: int, *widths: int) -> Iterator[slice]:
    """Slices that keep an array with these further axes within the processor's cache."""
    step = max(1, 2**18 // prod(widths))
    return (slice(start, start + step) for start in range(0, count, step))


def measures(corners: np.ndarray, bulges: np.ndarray) -> np.ndarray:
    """Exact for cells. For edges and facets, by a quadrature rule of high degree."""
    k, d = corners.shape[1] - 1, corners.shape[2]
    degree = k * (basis_of(bulges, k).degree - 1)
    points, weights = collapsed_rule(k, degree if k == d else degree + 12)
    means = np.empty(len(corners))
    for rows in batches(len(corners), len(weights), d * k):
        means[rows] = determinants(jacobians(corners[rows], bulges[rows], points)) @ weights
    return abs(means) / factorial(k)


def least_densities(corners: np.ndarray, bulges: np.ndarray) -> np.ndarray:
    """For each cell, a bound from below on its Jacobian determinant over the straight cell's.

    It is within a fifth of the least value, unless that is next to zero. A cell is folded, or
    nearly so, if this is not positive.
    """
    d = corners.shape[2]
    basis = basis_of(bulges, d)
    product, densities = bernstein(d, d * (basis.degree - 1)), np.empty(len(corners))
    for rows in batches(len(corners), len(product), d * d):
        straight = corners[rows]
        # In the straight cell's own coordinates, the Jacobian is the identity plus a change.
        change = bulges[rows] @ np.linalg.inv(straight[:, 1:] - straight[:, :1])
        size = np.linalg.norm(basis.slopes(change), axis=2).max(axis=1)
        bounds = np.maximum(1 - size, 0) ** d
        if (doubtful := bounds < 0.8).any():
            unit = np.broadcast_to(np.eye(d + 1)[:, 1:], straight[doubtful].shape)
            values = determinants(jacobians(unit, change[doubtful], product.lattice))
            control = (values - 1) @ product.from_lattice.T + 1
            bounds[doubtful] = least(control, d, 1e-4, 0.2)[0] - 1e-6 * abs(control).max(axis=1)
        densities[rows] = bounds
    return densities
