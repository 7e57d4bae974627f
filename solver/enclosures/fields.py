"""Vector fields that are near polynomials, and quotients of polynomials as such fields."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np

from forms.intervals.affine import Enclosure
from forms.laws.potential import dot
from forms.quadrature import barycentric, rule
from meshes.records import frozen
from meshes.simplex.bernstein import basis_of, bernstein, combined, lengths
from meshes.simplex.curves import applied, inverses
from meshes.simplex.pieces import Columns


@frozen()
class Field(Columns):
    """A vector field that is within `errors` of a polynomial on each piece."""

    control: np.ndarray
    errors: np.ndarray

    @cached_property
    def lengths(self) -> tuple[np.ndarray, np.ndarray]:
        least, most = lengths(self.control)
        return np.fmax(least - self.errors, 0), most + self.errors

    @property
    def spread(self) -> np.ndarray:
        """How far the polynomial may be from its mean."""
        return lengths(self.control - self.control.mean(axis=1, keepdims=True))[1]

    @cached_property
    def direction(self) -> tuple[np.ndarray, np.ndarray]:
        """A unit vector, and a bound on the sine of the field's angle with it."""
        mean = self.control.sum(axis=1, keepdims=True)
        unit = mean / np.maximum(np.sqrt(dot(mean, mean)), 1e-300)[..., None]
        aside = self.control - dot(self.control, unit)[..., None] * unit
        furthest = np.sqrt(dot(aside, aside).max(axis=1)) + self.errors
        return unit, np.fmin(furthest / self.lengths[0], 1)

    def longest_along(self, other: "Field") -> np.ndarray:
        """A bound on its component along another field."""
        (unit, sine), longest = other.direction, self.lengths[1]
        along = abs(dot(self.control, unit)).max(axis=1) + self.errors
        return np.fmin(along + sine * longest, longest)

    def plus(self, factor: float, other: "Field") -> "Field":
        """With a multiple of another, which is in the same basis."""
        errors = self.errors + abs(factor) * other.errors
        return Field(self.control + factor * other.control, errors)

    def times(self, factor: Enclosure) -> "Field":
        """A number that varies, in the same basis. Its tangent's product is interpolated."""
        d = self.control.shape[2]
        basis, ((values,), (rest,)) = basis_of(self.control, d), tangents([factor], d)
        exact = basis.blended(self.control * value[:, None, None] for value in values)
        control = basis.from_lattice @ basis_of(exact, d).values(exact, basis.lattice)
        missed = lengths(exact - basis.elevated(control, basis.degree + 1))[1]
        return Field(control, missed + rest * lengths(self.control)[1] + factor.size * self.errors)

    def shifted(self, components: Sequence[Enclosure], sign: int) -> "Field":
        """Plus or minus the vector whose components come first among these."""
        d = self.control.shape[2]
        values, rests = tangents(components[:d], d)
        affine = basis_of(self.control, d).lattice @ values.T
        return self.plus(sign, Field(affine, np.linalg.norm(rests, axis=0)))


def tangents(outputs: Sequence[Enclosure], d: int) -> tuple[np.ndarray, np.ndarray]:
    """[output, vertex, piece], and the rests [output, piece]."""
    shape = d + 1, len(outputs[0].centre)
    values, rests = [], []
    for e in outputs:
        # Next to a singular point, as of an angle at the origin, the range alone says more.
        size = e.size
        useful = (e.centre == e.centre) & ~(e.rest[0] > size)
        values.append(np.broadcast_to(np.where(useful, e.centre + e.slopes, 0), shape))
        rests.append(np.where(useful, e.rest[0], size))
    return np.array(values), np.array(rests)


def fitted_quotient(
    numerator: np.ndarray,
    divisors: Callable[[np.ndarray], np.ndarray],
    divisor_degree: int,
    d: int,
    degree: int,
) -> tuple[np.ndarray, np.ndarray]:
    """A polynomial P of this degree near the solution of M P = N, and what it leaves of N.

    `divisors` gives the polynomial M at barycentric points, as matrices. So N - M P is a polynomial
    too, and bounds on the lengths of its control points are returned, with their round-off.
    """
    points, to_control = _projection(d, degree)
    given, matrices = basis_of(numerator, d), divisors(points)
    inverse = 1 / matrices if matrices.shape[-1] == 1 else inverses(matrices)
    control = combined(to_control, _applied(inverse, given.values(numerator, points)))
    basis = bernstein(d, degree + divisor_degree)
    values = given.values(numerator, basis.lattice)
    product = _applied(divisors(basis.lattice), bernstein(d, degree).values(control, basis.lattice))
    left = combined(basis.from_lattice, values - product)
    noise = 1e-15 * abs(basis.from_lattice).sum(axis=1) * abs(values).max(axis=(1, 2))[:, None]
    return control, np.sqrt(dot(left, left)) + noise


def _applied(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """A matrix with one entry stands for a multiple of the identity."""
    return matrices[..., 0] * vectors if matrices.shape[-1] == 1 else applied(matrices, vectors)


@cache
def _projection(d: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Inner points, and the matrix from values there to the nearest polynomial's control net."""
    (points, weights), basis = rule(d, 2 * degree), bernstein(d, degree)
    roots = np.sqrt(weights)
    fit = np.linalg.pinv(roots[:, None] * basis.basis(barycentric(points)))
    return barycentric(points), fit * roots
