"""The exact maximum Gamma(a, h) over all v of (v - a) . (h - flux(v)), and its mean on pieces.

For an isotropic law, Gamma + a . h is the greatest |b h + H a| - b H on the curve H(b). That is
Fitzpatrick's function. As a maximum of affine functions of a and h, it is convex.
"""

import numpy as np

from forms.laws.potential import dot
from meshes.simplex.bernstein import basis_of
from solver.enclosures.frames import Field
from solver.enclosures.radial import RadialCurve

AT_ONCE = 1 << 15  # values; they stay in the processor's cache


class Fitzpatrick:
    """Along a chord of the curve, the first term is convex and the second exceeds its own chord by
    at most a quarter of the changes of b and H. A distance from the chord adds at most |a| + b
    times itself. Each node is charged with that much for both its segments.
    """

    def __init__(self, curve: RadialCurve, floor: float) -> None:
        """Below the b H of `floor`, the curve is only taken to rise."""
        first = min(int(np.searchsorted(curve.b * curve.h, floor)), len(curve.b) - 2)
        self._b, self._h, off = b, h, _ = curve.b[first:], curve.h[first:], curve.off_chords[first:]
        charges = np.pad([off, np.diff(b) * np.diff(h) / 4 + off * b[1:]], [(0, 0), (1, 1)])
        off, slack = np.maximum(charges[:, :-1], charges[:, 1:])
        self._squares = np.column_stack([b * b, 2 * b * h, h * h])
        self._others = np.column_stack([b, h, off, slack - b * h])

    def at(self, a: Field, h: Field) -> np.ndarray:
        """[piece, control point]: a bound on Gamma for all arguments within the fields' errors."""
        aa, ah, hh = dot(a.control, a.control), dot(a.control, h.control), dot(h.control, h.control)
        da, dh = (np.broadcast_to(field.errors[:, None], aa.shape) for field in (a, h))
        gradient, flux = np.sqrt(aa) + da, np.sqrt(hh) + dh
        # From where gradient / b + flux / H is at most 1, nothing exceeds the value 0 at b = 0.
        covered = gradient / self._b[-1] + flux / self._h[-1] <= 1
        reach = gradient[covered].max(initial=0) / self._b + flux[covered].max(initial=0) / self._h
        nodes = slice(2 + np.count_nonzero(reach > 0.95))
        squares, others = self._squares[nodes], self._others[nodes]
        # The factor keeps round-off from taking a square below its value.
        products = np.array([hh * (1 + 1e-14), ah, aa * (1 + 1e-14)]).reshape(3, -1)
        terms = np.array([dh, da, gradient, np.ones(aa.shape)]).reshape(4, -1)
        greatest, step = np.empty(aa.size), max(1, AT_ONCE // len(squares))
        for points in (slice(start, start + step) for start in range(0, aa.size, step)):
            values = squares @ products[:, points]
            np.sqrt(values, out=values)
            values += others @ terms[:, points]
            values.max(axis=0, out=greatest[points])
        greatest = np.maximum(greatest.reshape(aa.shape), self._b[0] * flux + self._h[0] * gradient)
        return np.where(covered, greatest - ah + da * flux + dh * gradient, np.inf)

    def mean(self, a: Field, h: Field, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A bound on the weighted mean of Gamma on each piece, and about how loose that may be.

        By Jensen's inequality, Gamma is at most Bernstein's combination of its values at the
        control points, plus the covariance of a and h under that same combination. The fields'
        errors cancel in the latter. `weights` are as in `Frame`.
        """
        (centre, tilt, rest), mass = weights.T, basis_of(a.control, a.control.shape[2]).mass
        values = self.at(a, h)
        mean = values.mean(axis=1)
        da, dh = (field.control - field.control.mean(axis=1, keepdims=True) for field in (a, h))
        spread_a, spread_h = (d / len(mass) - mass @ d for d in (da, dh))
        covariance = dot(spread_a, dh).sum(axis=1)
        bound = centre * (mean + covariance)
        if tilt.any() or rest.any():
            size = np.sqrt(abs(dot(spread_a, da).sum(axis=1) * dot(spread_h, dh).sum(axis=1)))
            uneven = abs(values - mean[:, None]).mean(axis=1)
            bound += tilt * uneven + rest * mean + (tilt + rest) * size
        middles = (Field(f.control.mean(axis=1, keepdims=True), 0 * f.errors) for f in (a, h))
        lowest = self.at(*middles)[:, 0] - dot(mass @ da, dh).sum(axis=1)
        return bound, bound - centre * lowest
