"""The gradient and the flux on pieces of cells, from polynomials on the reference cell.

On a straight cell in the plane or in space, both are polynomials. Curves, axisymmetry and magnets
with formulas add factors and terms. Their tangents leave a polynomial, and a rest that is bounded.
"""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property, lru_cache
from math import factorial

import numpy as np

from forms.geometry import Cartesian
from forms.intervals.affine import Enclosure
from forms.intervals.conversion import trees_of
from forms.intervals.tree import Program
from forms.laws.potential import dot
from forms.quadrature import barycentric, rule
from meshes.records import frozen
from meshes.simplex.bernstein import basis_of, lengths
from meshes.simplex.curves import applied, collapsed_rule, determinants, inverses
from meshes.simplex.mapping import Simplices
from meshes.simplex.pieces import Columns, Pieces
from solver.enclosures.axis import Radii
from solver.enclosures.subdivision import Enclosed
from solver.enclosures.variables import DENSITY, adjugate, jacobian

_DENSITY = Program(DENSITY)


@frozen()
class Reference(Columns):
    """Control points on the reference cell: of the slopes of u, of the flux, and of u itself.

    `extra` is a constant vector that is added to the flux on the cell itself.
    """

    slopes: np.ndarray
    flux: np.ndarray
    values: np.ndarray
    extra: np.ndarray

    def with_extra(self, vectors: np.ndarray) -> "Reference":
        return Reference(self.slopes, self.flux, self.values, vectors[:, None])

    def on(self, pieces: Pieces) -> "Reference":
        """From a row for each piece's owner, to one for each piece."""
        slopes, flux, values = map(pieces.restricted, (self.slopes, self.flux, self.values))
        return Reference(slopes, flux, values, self.extra)


@frozen()
class Field(Columns):
    """A vector field that is within `errors` of a polynomial on each piece."""

    control: np.ndarray
    errors: np.ndarray

    @cached_property
    def lengths(self) -> tuple[np.ndarray, np.ndarray]:
        least, most = lengths(self.control)
        return np.fmax(least - self.errors, 0), most + self.errors

    def plus(self, affine: np.ndarray, errors: np.ndarray) -> "Field":
        """With a field added that is within `errors` of these values [piece, vertex, component]."""
        lattice = basis_of(self.control, affine.shape[2]).lattice
        return Field(self.control + lattice @ affine, self.errors + errors)

    def shifted(self, components: Sequence[Enclosure], sign: int) -> "Field":
        """Plus or minus the vector whose components come first among these."""
        tangents, rests = _tangents(components[: self.control.shape[2]], self.control.shape[2])
        return self.plus(sign * tangents.T, np.linalg.norm(rests, axis=0))

    @cached_property
    def direction(self) -> tuple[np.ndarray, np.ndarray]:
        """A unit vector, and a bound on the sine of the field's angle with it."""
        mean = self.control.sum(axis=1, keepdims=True)
        unit = mean / np.maximum(np.linalg.norm(mean, axis=2, keepdims=True), 1e-300)
        aside = self.control - dot(self.control, unit)[..., None] * unit
        return unit, np.fmin((lengths(aside)[1] + self.errors) / self.lengths[0], 1)

    def longest_along(self, other: "Field") -> np.ndarray:
        """A bound on its component along another field."""
        (unit, sine), longest = other.direction, self.lengths[1]
        along = abs(dot(self.control, unit)).max(axis=1) + self.errors
        return np.fmin(along + sine * longest, longest)

    def combined(self, factor: float, other: "Field") -> "Field":
        """Plus a multiple of another, in the same basis."""
        errors = self.errors + abs(factor) * other.errors
        return Field(self.control + factor * other.control, errors)

    @property
    def spread(self) -> np.ndarray:
        """How far the polynomial may be from its mean."""
        return lengths(self.control - self.control.mean(axis=1, keepdims=True))[1]


class Samples:
    """The map at the same barycentric points of each piece."""

    def __init__(
        self, cells: Simplices, pieces: Pieces, geometry: Cartesian, points: np.ndarray
    ) -> None:
        self._cells, self._owners, self._geometry = cells, pieces.owners, geometry
        self._points, self._placed = points, pieces.placed(points)
        self._jacobians = cells.jacobians(self._placed, pieces.owners)
        self._sizes = abs(determinants(self._jacobians))
        self.weights = self._sizes / (
            factorial(cells.dimension) * cells.measures[pieces.owners, None]
        )
        if geometry.radial:
            kelvin = geometry.kelvin_weight_at(self.x)
            self.weights = self.weights * geometry.ring_length_at(self.x) * kelvin
            self._sizes = self._sizes * kelvin

    @cached_property
    def x(self) -> np.ndarray:
        return self._cells.points(self._placed, self._owners)

    def _values(self, control: np.ndarray) -> np.ndarray:
        return basis_of(control, self._cells.dimension).values(control, self._points)

    def gradient(self, fields: Reference, cartesian: bool = False) -> np.ndarray:
        """The geometry's, or the `cartesian` one."""
        g = applied(inverses(self._jacobians).swapaxes(2, 3), self._values(fields.slopes))
        if self._geometry.radial and not cartesian:
            g[..., 0] += self._values(fields.values)[..., 0] / self.x[..., 0]
        return g

    def flux(self, fields: Reference) -> np.ndarray:
        flux = applied(self._jacobians, self._values(fields.flux)) / self._sizes[..., None]
        return flux + fields.extra if fields.extra.any() else flux


class Frame:
    """The map on some pieces. Weights are densities of the measure, over the owner's plain measure.

    Attributes:
        constant: Whether the weight is 1 on all of them, and the fields are polynomials.
    """

    def __init__(self, cells: Simplices, pieces: Pieces, geometry: Cartesian) -> None:
        self._cells, self._pieces, self._geometry = cells, pieces, geometry
        self._straight = not (cells.curved and cells.bent[pieces.owners].any())
        self._affine = self._straight and geometry.pole is None
        self.constant = self._straight and not geometry.radial
        self._enclosed: dict[Program, Enclosed] = {}

    def __len__(self) -> int:
        return len(self._pieces)

    def enclosed(self, program: Program) -> Enclosed:
        """Formulas on the pieces and on their doubles. The program has the pieces' branches."""
        if program not in self._enclosed:
            self._enclosed[program] = Enclosed(program, self._pieces, self._cells, (2.0,))
        return self._enclosed[program]

    @property
    def control_points(self) -> np.ndarray:
        """Of the position."""
        return self._pieces.restricted(self._cells.control_points(self._pieces.owners))

    @cached_property
    def _radii(self) -> Radii:
        return Radii(self.control_points, self._geometry.pole)

    @property
    def smooth(self) -> np.ndarray:
        """Where no divisor comes near zero, on twice the piece or along the rays from its apex."""
        smooth = self._radii.smooth if self._geometry.radial else np.ones(len(self._pieces), bool)
        if self._straight:
            return smooth
        density = self.enclosed(_DENSITY)
        (w,) = density.outputs
        return smooth & (density.arithmetic.deviation(w)[1] <= 0.8 * w.centre)

    @property
    def too_wide(self) -> np.ndarray | int:
        return self._radii.too_wide if self._geometry.radial else -1

    def quadratures(
        self, rows: np.ndarray, degree: int, checked: bool = True
    ) -> Iterator[tuple[np.ndarray, Samples, np.ndarray]]:
        """Some of these rows at a time, their samples, and weights [point, rule] for two rules.

        The rules are of this degree, and of two more. Unless `checked`, both are the first.
        """
        apexes = self._radii.apexes[rows] if self._geometry.radial else np.full(len(rows), -1)
        for apex in np.unique(apexes):
            points, weights = _two_rules(self._cells.dimension, degree, int(apex), checked)
            chosen = rows[apexes == apex]
            yield (
                chosen,
                Samples(self._cells, self._pieces[chosen], self._geometry, points),
                weights,
            )

    @property
    def weights(self) -> np.ndarray:
        """Rows of the weight at the centre, its tangent's greatest change, and a bound on the
        rest."""
        if self.constant:
            return np.tile([1.0, 0, 0], (len(self._pieces), 1))
        (w,) = Enclosed(_programs(self._geometry)[0], self._pieces, self._cells, ()).outputs
        return np.column_stack([w.centre, w.reach, w.rest[0]])

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrices for gradients and for fluxes: their tangents [matrix, vertex, piece, row,
        column], and bounds on each entry's rest. Constant ones have a single vertex."""
        cells, owners, d = self._cells, self._pieces.owners, self._cells.dimension
        if self._affine:
            j = cells.jacobians(np.eye(d + 1)[:1], owners)[:, 0]
            both = np.array([inverses(j).swapaxes(1, 2), j / abs(determinants(j))[:, None, None]])
            return both[:, None], 0 * both
        outputs = Enclosed(_programs(self._geometry)[1], self._pieces, cells, ()).outputs
        scale = 1 / (factorial(d) * cells.measures[owners])
        scales = np.array([np.where(cells.mirrored[owners], -scale, scale), scale])
        tangents, rests = _tangents(outputs, d)
        tangents = tangents.reshape(2, d, d, d + 1, -1).transpose(0, 3, 4, 1, 2)
        rests = rests.reshape(2, d, d, -1).transpose(0, 3, 1, 2)
        return tangents * scales[:, None, :, None, None], rests * scale[:, None, None]

    def _mapped(self, which: int, control: np.ndarray, degree: int) -> Field:
        tangents, rests = (part[which] for part in self._factors)
        basis = basis_of(control, self._cells.dimension)
        errors = np.linalg.norm(rests @ abs(control).max(axis=1)[..., None], axis=(1, 2))
        control = basis.elevated(control, degree)
        products = [control @ matrices.swapaxes(1, 2) for matrices in tangents]
        if self._affine:
            return Field(products[0], errors)
        return Field(basis_of(control, basis.dimension).blended(products), errors)

    def gradient(self, fields: Reference, cartesian: bool = False) -> Field:
        """In the same basis as the flux."""
        d = self._cells.dimension
        degree = max(basis_of(control, d).degree for control in (fields.slopes, fields.flux))
        g = self._mapped(0, fields.slopes, max(degree, 1))
        if cartesian or not self._geometry.radial:
            return g
        affine, errors = self._radii.quotient(fields.values)
        return g.plus(affine[..., None] * [1, 0], errors)

    def flux(self, fields: Reference) -> Field:
        flux = self._mapped(1, fields.flux, basis_of(fields.flux, self._cells.dimension).degree)
        return Field(flux.control + fields.extra, flux.errors)


def _tangents(outputs: Sequence[Enclosure], d: int) -> tuple[np.ndarray, np.ndarray]:
    """[output, vertex, piece], and the rests [output, piece]."""
    shape = d + 1, len(outputs[0].centre)
    tangents, rests = [], []
    for e in outputs:
        # Next to a singular point, as of an angle at the origin, the range alone says more.
        size = e.size
        useful = (e.centre == e.centre) & ~(e.rest[0] > size)
        tangents.append(np.broadcast_to(np.where(useful, e.centre + e.slopes, 0), shape))
        rests.append(np.where(useful, e.rest[0], size))
    return np.array(tangents), np.array(rests)


@cache
def _two_rules(d: int, degree: int, apex: int, checked: bool) -> tuple[np.ndarray, np.ndarray]:
    rules = [(barycentric(r.points), r.weights) for r in (rule(d, degree), rule(d, degree + 2))]
    if apex >= 0:
        rules = [collapsed_rule(d, degree + more) for more in (2, 6)]
    (first, rough), (second, fine) = rules
    weights = np.column_stack([np.append(rough, 0 * fine), np.append(0 * rough, fine)])
    points = np.vstack([first, second])
    if not checked:
        points, weights = first, np.column_stack([rough, rough])
    return np.roll(points, max(apex, 0), axis=1), weights


@lru_cache(8)
def _programs(geometry: Cartesian) -> tuple[Program, Program]:
    """The weight; and the entries of the transposed adjugate and of the Jacobian over Kelvin's
    weight, all over the density."""
    d, inverse = geometry.dimension, DENSITY**-1.0
    (weight,), (kelvin,) = (
        trees_of(factor, d) for factor in (geometry.weight, geometry.kelvin_weight)
    )
    entries = [entry * inverse for row in zip(*adjugate(d), strict=True) for entry in row]
    entries += [entry * (inverse / kelvin) for row in jacobian(d, d) for entry in row]
    return Program(weight * DENSITY), Program(*entries)
