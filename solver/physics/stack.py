"""The B-H curve of a stack of sheets, exactly as that of its steel implies."""

from functools import cached_property

import numpy as np

from meshes.records import frozen
from solver.physics.cubics import Cubics
from solver.physics.curve import MU0, Curve, sums_between

SAMPLES = 20_000  # of the steel's curve, for a first guess


@frozen(eq=True)
class Stack:
    """A `Table`. Where the steel has s and H(s), the stack has B = fill s + air H(s).

    So dH/dB = H' / (fill + air H'), which rises with H', and d²H/dB² = fill H'' / (fill + air H')³.
    The steel's bounds on H' and H'' thus give true bounds for the stack.
    """

    steel: Curve
    fill: float
    spline = False

    @property
    def _air(self) -> float:
        return (1 - self.fill) * MU0

    @property
    def points(self) -> np.ndarray:
        return self.fill * self.steel.points + self._air * self.steel.fields

    @property
    def end(self) -> float:
        return float(self.points[-1] ** 2)

    @property
    def slopes(self) -> tuple[float, float]:
        least, most = self._slope(np.array(self.steel.slopes)).tolist()
        return least, most

    def segment(self, t: np.ndarray) -> np.ndarray:
        b = np.sqrt(t)
        _, h, slope = self._in_steel(b)
        return np.array([mu := h / b, (self._slope(slope) - mu) / (2 * t), t]).T

    def density(self, t: np.ndarray) -> np.ndarray:
        s, h, _ = self._in_steel(np.sqrt(t))
        return self.fill * self.steel.density(s * s) + self._air * h * h / 2

    def slopes_between(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        least, most = self.steel.slopes_between(self._in_steel(low)[0], self._in_steel(high)[0])
        return self._slope(least), self._slope(most)

    def bends_between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        ends = self._in_steel(low)[0], self._in_steel(high)[0]
        return self.steel.bends_between(*ends) * self._damping(*ends)

    def jumps_between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return sums_between(self.points[1:], self._jumps[None], low, high)[0]

    def _slope(self, slope: np.ndarray) -> np.ndarray:
        return slope / (self.fill + self._air * slope)

    def _damping(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The greatest ratio of the stack's second derivative to the steel's, in ranges of s."""
        return self.fill / (self.fill + self._air * self.steel.slopes_between(low, high)[0]) ** 3

    @cached_property
    def _jumps(self) -> np.ndarray:
        """At each point."""
        knots = self.steel.points[1:]
        jumps = self.steel.jumps_between(knots, np.append(knots[1:], np.inf))
        return jumps * self._damping(knots, knots)

    @cached_property
    def _samples(self) -> tuple[np.ndarray, np.ndarray, Cubics]:
        """B, s, and a guess between. The points are among them, and so map onto each other."""
        knots = self.steel.points
        parts = max(8, SAMPLES // len(knots))
        inside = (knots[:-1, None] + np.outer(np.diff(knots), np.arange(parts) / parts)).ravel()
        s = np.append(inside, knots[-1] * (1 + np.append(0, np.geomspace(1e-3, 1e3, 3000))))
        h, slope = self.steel.field(s)
        b = self.fill * s + self._air * h
        b[: len(inside) + 1 : parts] = self.points
        return b, np.append(s, np.inf), Cubics(b, s, 1 / (self.fill + self._air * slope))

    def _in_steel(self, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The steel's s, H and H', to round-off, by Newton's method within a bracket."""
        known_b, known_s, guess = self._samples
        above = known_b.searchsorted(b, side="right")
        low, high = known_s.take(above - 1), np.fmin(known_s.take(above), b / self.fill)
        s = np.fmin(np.fmax(guess.values_and_slopes(b)[0], low), high)
        for _ in range(100):
            h, slope = self.steel.field(s)
            step = (self.fill * s + self._air * h - b) / (self.fill + self._air * slope)
            if not (going := abs(step) > 1e-13 * s).any():
                break
            low, high = np.where(step < 0, s, low), np.where(step > 0, s, high)
            trial = np.where((low <= s - step) & (s - step <= high), s - step, (low + high) / 2)
            s = np.where(going, trial, s)
        return np.minimum(np.maximum(s - step, low), high), h - slope * step, slope
