"""Polynomials on a simplex by their control points.

A polynomial's values are convex combinations of its control points, and its mean is their mean.
Arrays of control points have the shape [simplex, control point, component].
"""

from collections.abc import Iterable, Sequence
from functools import cache, cached_property, lru_cache
from itertools import product
from math import comb, factorial, prod

import numpy as np


class Bernstein:
    """The basis of one degree. Points are barycentric.

    Attributes:
        powers: Of the barycentric coordinates in each basis function. Checkpoints rely on their
            order, which is lexicographic.
        lattice: The points at which a polynomial is sampled.
        centres: The basis functions' centres of mass.
    """

    def __init__(self, dimension: int, degree: int) -> None:
        self.dimension, self.degree = dimension, degree
        heads = (h for h in product(range(degree + 1), repeat=dimension) if sum(h) <= degree)
        self.powers = np.array([(*head, degree - sum(head)) for head in heads])
        self._factors = np.array(
            [factorial(degree) / prod(map(factorial, row)) for row in self.powers]
        )
        self.centres = (self.powers + 1) / (degree + dimension + 1)
        self.lattice = self.powers / degree if degree else self.centres

    def __len__(self) -> int:
        return len(self.powers)

    def index(self, powers: np.ndarray) -> np.ndarray:
        """Which basis functions have these powers."""
        digits = (self.degree + 1) ** np.arange(self.dimension, -1, -1)
        return np.searchsorted(self.powers @ digits, powers @ digits)

    @cached_property
    def from_lattice(self) -> np.ndarray:
        """The matrix from samples on the lattice to the control points."""
        return np.linalg.inv(self.basis(self.lattice))

    @cached_property
    def mass(self) -> np.ndarray:
        """The mean products of the basis functions."""
        double = bernstein(self.dimension, 2 * self.degree)
        sums = double.index(self.powers[:, None] + self.powers)
        return np.outer(self._factors, self._factors) / (double._factors[sums] * len(double))

    @cached_property
    def vertices(self) -> np.ndarray:
        """The control points at the vertices, which are the values there."""
        return self.index(self.degree * np.eye(self.dimension + 1, dtype=int))

    def face(self, vertices: Sequence[int] | np.ndarray) -> np.ndarray:
        """The control points of the restriction to an edge or facet with these vertices.

        Several rows of vertices give several rows.
        """
        powers = bernstein(np.shape(vertices)[-1] - 1, self.degree).powers
        return self.index(powers @ np.eye(self.dimension + 1, dtype=int)[np.asarray(vertices)])

    def on_faces(self, control: np.ndarray, vertices: np.ndarray) -> np.ndarray:
        """Each polynomial on one edge or facet of its simplex."""
        return np.take_along_axis(control, self.face(vertices)[..., None], axis=1)

    def basis(self, points: np.ndarray) -> np.ndarray:
        """The basis functions, along a new last axis in place of the coordinates."""
        table = np.ones((self.degree + 1, *points.T.shape))
        for k in range(self.degree):
            np.multiply(table[k], points.T, out=table[k + 1])
        result = table[self.powers[:, 0], 0]
        for i in range(1, self.dimension + 1):
            result *= table[self.powers[:, i], i]
        return result.T * self._factors

    def values(self, control: np.ndarray, points: np.ndarray) -> np.ndarray:
        """[simplex, point, component], at the same points of each or at points of its own."""
        if points.ndim > 2:
            values = np.zeros((*points.shape[:2], control.shape[2]))
            rows = np.flatnonzero(control.any(axis=(1, 2)))  # most bulges are zero
            for part in np.array_split(rows, 1 + len(rows) * points.shape[1] * len(self) // 2**16):
                values[part] = self.basis(points[part]) @ control[part]
            return values
        # One large product is far quicker than many small ones.
        return combined(self._tabulated(points.astype(float).tobytes()), control)

    @lru_cache(64)  # noqa: B019  The bases are kept in any case.
    def _tabulated(self, points: bytes) -> np.ndarray:
        return self.basis(np.frombuffer(points).reshape(-1, self.dimension + 1))

    @cached_property
    def _above(self) -> np.ndarray:
        """[vertex, basis function of one degree less]: the one with that power raised by one."""
        lower = bernstein(self.dimension, self.degree - 1).powers
        return self.index(lower + np.eye(self.dimension + 1, dtype=int)[:, None])

    @cached_property
    def _differences(self) -> np.ndarray:
        first, *others = np.eye(len(self))[self._above]
        return self.degree * np.stack([other - first for other in others], axis=1)

    def slope_basis(self, points: np.ndarray) -> np.ndarray:
        """The basis functions' derivatives: [reference coordinate, function, point]."""
        lower = bernstein(self.dimension, self.degree - 1)
        return (
            self._differences.transpose(1, 2, 0)
            @ lower._tabulated(points.astype(float).tobytes()).T
        )

    def slopes(self, control: np.ndarray) -> np.ndarray:
        """The derivatives by the reference coordinates, one degree lower.

        Each component becomes `dimension` of them, side by side.
        """
        (count, _, components), differences = control.shape, self._differences.transpose(1, 2, 0)
        slopes = np.ascontiguousarray(control.transpose(2, 0, 1))[:, None] @ differences
        return slopes.reshape(components * self.dimension, count, differences.shape[2]).transpose(
            1, 2, 0
        )

    def blended(self, controls: Iterable[np.ndarray]) -> np.ndarray:
        """The sum of each barycentric coordinate times a polynomial of its own, one degree up."""
        higher, result = bernstein(self.dimension, self.degree + 1), np.zeros(0)
        for rows, powers, control in zip(higher._above, self.powers.T, controls, strict=True):
            if result.ndim == 1:
                result = np.zeros((len(control), len(higher), control.shape[2]))
            result[:, rows] += control * ((powers + 1) / higher.degree)[:, None]
        return result

    def elevated(self, control: np.ndarray, degree: int) -> np.ndarray:
        """The same polynomials in the basis of a degree that is at least as high."""
        return control if degree == self.degree else combined(_elevation(self, degree), control)

    def restriction(self, corners: np.ndarray) -> np.ndarray:
        """For parts [part, vertex, barycentric coordinate], the matrices to their control points.

        De Casteljau's recursion takes only convex combinations, so zeros stay exactly zero.
        """
        if not self.degree:
            return np.ones((len(corners), 1, 1))
        lower = bernstein(self.dimension, self.degree - 1)
        vertex = self.powers.argmax(axis=1)
        below = lower.index(self.powers - np.eye(self.dimension + 1, dtype=int)[vertex])
        inner, weights = lower.restriction(corners).T[:, below], corners.T[:, vertex]
        matrices = np.zeros((len(self), len(self), len(corners)))
        for columns, weight in zip(self._above, weights, strict=True):
            matrices[columns] += inner * weight
        return matrices.T

    def restricted(self, control: np.ndarray, corners: np.ndarray) -> np.ndarray:
        """Control points on a part of each simplex."""
        if not (nonzero := control.any(axis=(1, 2))).any():
            return control
        if not nonzero.all():
            result = np.zeros(control.shape)
            result[nonzero] = self.restricted(control[nonzero], corners[nonzero])
            return result
        # Parts that come from halving are of few kinds.
        rows = np.ascontiguousarray(corners).reshape(len(corners), -1)
        keys = rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel()
        _, first, kinds = np.unique(keys, return_index=True, return_inverse=True)
        matrices, result = (
            np.ascontiguousarray(self.restriction(corners[first])),
            np.empty(control.shape),
        )
        step = max(1, 2**19 // len(self) ** 2)
        for part in (slice(start, start + step) for start in range(0, len(control), step)):
            result[part] = matrices[kinds[part]] @ control[part]
        return result

    @cached_property
    def _taylor(self) -> list[np.ndarray]:
        """For each k from 1, the matrix to the control points of Taylor's term of degree k."""
        n = self.dimension + 1
        ways, matrices = np.eye(n) - 1 / n, []
        rows = np.eye(len(self))[None]  # [way, control point that is left, given one]
        for k in range(1, self.degree + 1):
            term, left = bernstein(n - 1, k), bernstein(n - 1, self.degree - k + 1)
            vertex = term.powers.argmax(axis=1)
            below = bernstein(n - 1, k - 1).index(term.powers - np.eye(n, dtype=int)[vertex])
            rows = np.einsum("wi,wicg->wcg", ways[vertex], rows[below][:, left._above])
            centre = bernstein(n - 1, self.degree - k).basis(np.full(n, 1 / n))
            matrices.append(comb(self.degree, k) * centre @ rows)
        return matrices

    def expansion(self, control: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Taylor's formula about each simplex's centre.

        Returns the tangent [simplex, vertex, component], and bounds on the simplex on the terms
        of degree 2 and up [degree - 2, simplex, component].
        """
        n, (count, _, components) = self.dimension + 1, control.shape
        flat = np.ascontiguousarray(control.swapaxes(0, 1)).reshape(len(self), -1)
        centre = self.basis(np.full(n, 1 / n)) @ flat
        flat = flat - centre
        tangent = centre + self._taylor[0][::-1] @ flat
        terms = [abs(matrix @ flat).max(axis=0) for matrix in self._taylor[1:]]
        tangent = tangent.reshape(n, count, components).swapaxes(0, 1)
        return tangent, np.reshape(terms, (len(terms), count, components))


def combined(matrix: np.ndarray, control: np.ndarray) -> np.ndarray:
    """The matrix times each simplex's rows. Each component's values stay together in memory, which
    makes formulas in the components several times quicker."""
    count, rows, components = control.shape
    product = control.transpose(2, 0, 1).reshape(-1, rows) @ matrix.T
    return product.reshape(components, count, len(matrix)).transpose(1, 2, 0)


@cache
def bernstein(dimension: int, degree: int) -> Bernstein:
    return Bernstein(dimension, degree)


@cache
def _elevation(basis: Bernstein, degree: int) -> np.ndarray:
    step = basis.blended([np.eye(len(basis))[None]] * (basis.dimension + 1))[0]
    return bernstein(basis.dimension, basis.degree + 1).elevated(step[None], degree)[0]


def basis_of(control: np.ndarray, dimension: int) -> Bernstein:
    """The basis that has as many functions as there are control points."""
    degree = 0
    while comb(degree + dimension, dimension) < control.shape[1]:
        degree += 1
    return bernstein(dimension, degree)


def lengths(control: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on the length of vector polynomials."""
    mean, parts = control.sum(axis=1), control.transpose(2, 0, 1)
    mean /= np.maximum(np.linalg.norm(mean, axis=1, keepdims=True), 1e-300)
    least = np.einsum("ick,ci->ck", parts, mean).min(axis=1, initial=np.inf)
    most = np.sqrt(np.einsum("ick,ick->ck", parts, parts).max(axis=1, initial=0))
    return np.clip(least, 0, most), most


def least(
    control: np.ndarray, dimension: int, absolute: float, relative: float
) -> tuple[np.ndarray, np.ndarray]:
    """For polynomials [simplex, control point], a bound from below and a value that is taken.

    Simplices are halved until the two agree to within the tolerances, or until a budget is spent.
    """
    basis, n = basis_of(control, dimension), dimension + 1
    low, taken = np.full((2, len(control)), np.inf)
    owners, edges = np.arange(len(control)), np.transpose(np.triu_indices(n, 1))
    for depth in range(60):
        np.minimum.at(taken, owners, control[:, basis.vertices].min(axis=1))
        bounds, best = control.min(axis=1), taken[owners]
        done = ~(bounds < best - absolute - relative * abs(best)) | (depth == 59)
        done |= np.bincount(owners)[owners] > 64
        np.minimum.at(low, owners[done], bounds[done])
        if done.all():
            break
        first, second = edges[depth % len(edges)]
        halves = np.tile(np.eye(n), (2, 1, 1))
        halves[0, first] = halves[1, second] = (halves[0, first] + halves[0, second]) / 2
        control = np.vstack(control[~done] @ basis.restriction(halves).swapaxes(1, 2))
        owners = np.tile(owners[~done], 2)
    return low, taken
