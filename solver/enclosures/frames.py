"""The gradient and the flux on pieces of cells, from polynomials on the reference cell.

On a straight cell in the plane or in space, both are polynomials. Curves, axisymmetry and magnets
with formulas add divisors and terms. A polynomial is fitted, and its distance is bounded.
"""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property, lru_cache
from math import factorial

import numpy as np

from forms.geometry import Cartesian
from forms.intervals.affine import Enclosure
from forms.intervals.conversion import trees_of
from forms.intervals.tree import Program
from forms.quadrature import barycentric, rule
from meshes.records import frozen
from meshes.simplex.bernstein import basis_of
from meshes.simplex.curves import applied, collapsed_rule, determinants, inverses
from meshes.simplex.mapping import Simplices, Straightened
from meshes.simplex.pieces import Columns, Pieces
from solver.enclosures.axis import Radii
from solver.enclosures.fields import Field, fitted_quotient, tangents
from solver.enclosures.subdivision import Enclosed
from solver.enclosures.variables import DENSITY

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

    def means(self, integrands: Sequence[np.ndarray], rules: np.ndarray) -> np.ndarray:
        """[rule, integrand, piece], with the map's weight."""
        if self.weights.shape[1] == 1:
            return np.array([values @ rules * self.weights for values in integrands]).transpose(
                2, 0, 1
            )
        return np.array([values * self.weights @ rules for values in integrands]).transpose(2, 0, 1)

    def spread_out(self, count: int) -> np.ndarray:
        """So many of the points: halfway to the vertices, and then at the centre."""
        n = self._cells.vertices
        places = np.vstack([(np.eye(n) + 1 / n) / 2, np.full(n, 1 / n)])[:count]
        return abs(self._points[:, None] - places).sum(axis=2).argmin(axis=0)

    def _values(self, control: np.ndarray) -> np.ndarray:
        return basis_of(control, self._cells.dimension).values(control, self._points)

    @cached_property
    def _for_gradients(self) -> np.ndarray:
        return inverses(self._jacobians).swapaxes(2, 3)

    @cached_property
    def _for_fluxes(self) -> np.ndarray:
        return self._jacobians / self._sizes[..., None, None]

    def _mapped(self, matrices: np.ndarray, control: np.ndarray) -> np.ndarray:
        if matrices.shape[1] == 1:  # there are fewer control points than samples
            return self._values(applied(matrices, control))
        return applied(matrices, self._values(control))

    def gradient(self, fields: Reference, cartesian: bool = False) -> np.ndarray:
        """The geometry's, or the `cartesian` one."""
        g = self._mapped(self._for_gradients, fields.slopes)
        if self._geometry.radial and not cartesian:
            g[..., 0] += self._values(fields.values)[..., 0] / self.x[..., 0]
        return g

    def flux(self, fields: Reference) -> np.ndarray:
        flux = self._mapped(self._for_fluxes, fields.flux)
        return flux + fields.extra if fields.extra.any() else flux


class Frame:
    """The map on some pieces. Weights are densities of the measure, over the owner's plain measure.

    Attributes:
        constant: Whether the weight is 1 on all of them, and the fields are polynomials.
    """

    def __init__(self, cells: Simplices, pieces: Pieces, geometry: Cartesian) -> None:
        self._cells, self._pieces, self._geometry = cells, pieces, geometry
        self._straight = not (cells.curved and cells.bent[pieces.owners].any())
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

    @cached_property
    def _weight(self) -> Enclosure:
        program = _programs(self._geometry)[0]
        return Enclosed(program, self._pieces, self._cells, ()).outputs[0]

    @property
    def weights(self) -> np.ndarray:
        """Rows of the weight at the centre, its tangent's greatest change, and a bound on the
        rest."""
        if self.constant:
            return np.tile([1.0, 0, 0], (len(self._pieces), 1))
        return np.column_stack([self._weight.centre, self._weight.reach, self._weight.rest[0]])

    @property
    def weights_above(self) -> np.ndarray:
        """[piece, vertex]: an affine function that is at least the weight."""
        if self.constant:
            return np.ones((len(self._pieces), self._cells.vertices))
        values, rests = tangents([self._weight], self._cells.dimension)
        return (values[0] + rests[0]).T

    @cached_property
    def _straightened(self) -> Straightened:
        return Straightened(*(part[self._pieces.owners] for part in self._cells.straightened))

    @cached_property
    def _distortion(self) -> tuple[np.ndarray, np.ndarray]:
        """The curved pieces, and there the control points of the derivative F of the map from the
        straightened cell to the true one."""
        rows, d = np.flatnonzero(self._cells.bent[self._pieces.owners]), self._cells.dimension
        edges, slopes = self._cells.polynomials("j", self._pieces.owners[rows])
        assert slopes is not None
        back = inverses(self._straightened.jacobians[rows])
        control = (edges[:, :1] + slopes).reshape(len(rows), -1, d) @ back
        return rows, self._pieces[rows].restricted(control.reshape(slopes.shape))

    def _mapped(self, control: np.ndarray, degree: int, piola: bool) -> Field:
        """On the straightened cell it is a polynomial. The true gradient times F's transpose gives
        that, and so does the true flux times F's adjugate."""
        straight, d = self._straightened, self._cells.dimension
        j, errors = straight.jacobians, np.zeros(len(control))
        matrices = j / abs(determinants(j))[:, None, None] if piola else inverses(j).swapaxes(1, 2)
        control = applied(matrices[:, None], control)
        fitted = basis_of(control, d).elevated(control, degree)
        if not self._straight:
            (rows, distortion), order = self._distortion, self._cells.order - 1

            def divisors(points: np.ndarray) -> np.ndarray:
                values = basis_of(distortion, d).values(distortion, points)
                f = values.reshape(*values.shape[:2], d, d)
                return inverses(f) * determinants(f)[..., None, None] if piola else f.swapaxes(2, 3)

            order *= d - 1 if piola else 1
            fitted[rows], left = fitted_quotient(control[rows], divisors, order, d, degree)
            norms = straight.stretch ** (1 if piola else d - 1) / np.maximum(straight.squeeze, 0)
            errors[rows] = norms[rows] * left.max(axis=1)
        return Field(fitted, errors)

    def gradient(self, fields: Reference, cartesian: bool = False) -> Field:
        """In the same basis as the flux."""
        d = self._cells.dimension
        degree = max(
            1, *(basis_of(c, d).degree for c in (fields.slopes, fields.flux, fields.values))
        )
        g = self._mapped(fields.slopes, degree, piola=False)
        if cartesian or not self._geometry.radial:
            return g
        quotient = self._radii.over_radius(fields.values, degree)
        return g.plus(1, Field(quotient.control * [1, 0], quotient.errors))

    def flux(self, fields: Reference) -> Field:
        degree = basis_of(fields.flux, self._cells.dimension).degree
        flux = self._mapped(fields.flux, degree, piola=True)
        if self._geometry.pole is not None:
            flux = flux.times(self.enclosed(_programs(self._geometry)[1]).outputs[0])
        return Field(flux.control + fields.extra, flux.errors)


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
    """The weight, and the inverse of Kelvin's."""
    (weight,), (kelvin,) = (
        trees_of(factor, geometry.dimension) for factor in (geometry.weight, geometry.kelvin_weight)
    )
    return Program(weight * DENSITY), Program(kelvin**-1.0)
