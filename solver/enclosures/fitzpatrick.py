"""The exact maximum Gamma(a, h) over all v of (v - a) . (h - flux(v)), and its integrals.

For an isotropic law, Gamma + a . h is the greatest |b h + H a| - b H on the curve H(b). That is
Fitzpatrick's function. As a maximum of affine functions of a and h, it is convex.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from forms.laws.potential import dot
from forms.quadrature import barycentric, subdivision
from meshes.simplex.bernstein import basis_of, bernstein, combined
from solver.enclosures.fields import Field
from solver.enclosures.radial import RadialCurve

CHANGE = 0.25  # of the logarithms of the slope and of mu along a chord
AT_ONCE = 1 << 15  # values; they stay in the processor's cache
ROUND_OFF = 1 + 1e-14


class Fitzpatrick:
    """The curve is followed by chords. Along one, the first term is convex, and so at most linear
    between its ends, and the second is a parabola. Where the curve lies above the chord by some
    distance, that adds at most |a| - b times it; and below, b - a . h / |h| times it.
    """

    def __init__(self, curve: RadialCurve, density: float, precision: float) -> None:
        """A chord is to add no more than `precision` times b H, or times this energy `density`."""
        ends = _chords(curve, density, precision)
        self._b, self._h = b, h = curve.b[ends], curve.h[ends]
        above, below = curve.off_chords(ends)
        self._squares = np.column_stack([b * b, 2 * b * h, h * h])
        self._others = np.column_stack([b, h, -b * h])
        self._above = np.column_stack([-above * b[:-1], above])
        self._below = np.column_stack([-below, below * b[1:]])
        self._bulges = (ROUND_OFF * np.diff(b) * np.diff(h))[:, None] + 1e-300
        self._excess = np.maximum(above, below) * np.diff(b) / 2

    def excess(self, b: np.ndarray) -> np.ndarray:
        """About what the chords add to Gamma, for gradients of this length."""
        return self._excess[np.searchsorted(self._b[1:-1], b)]

    def at(self, a: Field, h: Field) -> np.ndarray:
        """[piece, control point]: a bound on Gamma for all arguments within the fields' errors."""
        aa, ah, hh = dot(a.control, a.control), dot(a.control, h.control), dot(h.control, h.control)
        da, dh = (np.broadcast_to(field.errors[:, None], aa.shape) for field in (a, h))
        gradient, flux = np.sqrt(aa) + da, np.sqrt(hh) + dh
        # From where gradient / b + flux / H is at most 1, nothing exceeds the value 0 at b = 0.
        covered = gradient / self._b[-1] + flux / self._h[-1] <= 1
        most = gradient.max(initial=0, where=covered), flux.max(initial=0, where=covered)
        count = 1 + int((most[0] / self._b[1:-1] + most[1] / self._h[1:-1] > 0.9).sum())
        squares, others = self._squares[: count + 1], self._others[: count + 1]
        above, below, bulges = self._above[:count], self._below[:count], self._bulges[:count]
        along = ah / np.maximum(np.sqrt(hh), 1e-300)
        rows = ROUND_OFF * hh, ah, ROUND_OFF * aa, dh, da, np.ones(aa.shape), gradient
        terms = np.array([*rows, along, rows[5]]).reshape(len(rows) + 2, -1)
        greatest, step, scales = np.empty(aa.size), max(1, AT_ONCE // count), 0.25 / bulges
        for points in (slice(start, start + step) for start in range(0, aa.size, step)):
            values = np.sqrt(squares @ terms[:3, points])
            values += others @ terms[3:6, points]
            # The top of the parabola, if that lies between the ends.
            tops = bulges - abs(values[1:] - values[:-1])
            np.maximum(tops, 0, out=tops)
            tops *= tops
            tops *= scales
            tops += np.maximum(values[1:], values[:-1])
            tops += np.maximum(above @ terms[5:7, points], below @ terms[7:, points])
            tops.max(axis=0, out=greatest[points])
        gamma = ROUND_OFF * greatest.reshape(aa.shape) - ah + da * flux + dh * gradient
        return np.where(covered, gamma, np.inf)

    def means(self, a: Field, h: Field, weights: np.ndarray, parts: int) -> np.ndarray:
        """Bounds on the means of Gamma times affine weights [simplex, vertex], by Jensen's
        inequality on parts**d pieces of each simplex.

        At a point, Gamma is at most Bernstein's combination of its values at the control points,
        plus the covariance of a and h under that combination, in which their errors cancel.
        """
        net = _net(a.control.shape[2], basis_of(a.control, a.control.shape[2]).degree, parts)
        da, dh = (field.control - field.control[:, :1] for field in (a, h))
        exact = np.tensordot(da @ dh.swapaxes(1, 2), net.masses, ((1, 2), (1, 2)))
        da, dh = (combined(net.refinement, v) for v in (da, dh))
        fields = Field(a.control[:, :1] + da, a.errors), Field(h.control[:, :1] + dh, h.errors)
        return (weights * ((self.at(*fields) + dot(da, dh)) @ net.means - exact)).sum(axis=1)


def _chords(curve: RadialCurve, density: float, precision: float) -> np.ndarray:
    """The nodes at their ends."""
    lengths = np.maximum(curve.changes, np.diff(np.log(curve.b[1:])) / 4) / CHANGE
    lengths *= np.sqrt(np.fmin((curve.b * curve.h)[2:] / density, 1))
    ends = np.append(0, 1 + curve.evenly(lengths))
    while True:
        excess = np.maximum(*curve.off_chords(ends)) * np.diff(curve.b[ends])
        poor = excess > precision * np.fmax((curve.b * curve.h)[ends[1:]], density)
        if len(finer := np.union1d(ends, (ends[:-1] + ends[1:])[poor] // 2)) == len(ends):
            return ends
        ends = finer


def covariances(a: Field, h: Field) -> np.ndarray:
    """About what Jensen's inequality loses of a mean on undivided simplices."""
    mass = basis_of(a.control, a.control.shape[2]).mass
    da, dh = (field.control - field.control[:, :1] for field in (a, h))
    variances = [dot(v / len(mass) - mass @ v, v).sum(axis=1) for v in (da, dh)]
    return np.sqrt(abs(variances[0] * variances[1]))


class _Net(NamedTuple):
    """The control points of all pieces of a simplex. Neighbours share those between them.

    Attributes:
        refinement: The matrix to them from those of the simplex.
        means: [control point, vertex]: of its basis function times that barycentric coordinate.
        masses: [vertex]: the simplex's own mass matrix, with that coordinate as a weight.
    """

    refinement: np.ndarray
    means: np.ndarray
    masses: np.ndarray


@cache
def _net(d: int, degree: int, parts: int) -> _Net:
    basis, double = bernstein(d, degree), bernstein(d, 2 * degree)
    corners = barycentric(subdivision(d, parts))
    places = np.rint(parts * basis.powers @ corners) @ (parts * degree + 1) ** np.arange(d + 1)
    numbers = np.unique(places, return_inverse=True)[1].reshape(places.shape)
    refinement, means = (np.zeros((numbers.max() + 1, width)) for width in (len(basis), d + 1))
    refinement[numbers] = basis.restriction(corners)
    np.add.at(means, numbers, basis.centres @ corners / numbers.size)
    centres = double.centres[double.index(basis.powers[:, None] + basis.powers)]
    return _Net(refinement, means, np.moveaxis(centres, 2, 0) * basis.mass)
