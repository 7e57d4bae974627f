"""A B-H curve through tabulated points, as a law mu(t) = H / B with t = B^2."""

import numpy as np

from solver.physics.cubics import Cubics, natural_slopes, pchip_slopes
from solver.runtime.errors import InputError

MU0 = 4e-7 * np.pi
MOST_SMOOTHINGS = 2000


class Curve:
    """A monotone cubic H(B) whose slope is continuous, positive and finite.

    Past the last point the slope tends exponentially to 1 / mu0. A `spline` is FEMM's curve
    instead, which goes straight on.
    """

    def __init__(
        self,
        b: np.ndarray,
        h: np.ndarray,
        slopes: np.ndarray | None = None,
        spline: bool = False,
        fill: float = 1,
    ) -> None:
        """B and H start at zero and increase strictly. `slopes` are dH/dB there, if it is known."""
        secants, self.spline, self.smoothings = np.diff(h) / np.diff(b), spline, 0
        smooth = spline or slopes is not None
        self.fill = fill  # only for messages: the points are already those of the stack
        if spline:
            b, h, slopes, self.smoothings = smoothed(b, h)
        elif slopes is None:
            # PCHIP's slopes are positive between the ends; at the ends they need not be.
            slopes = pchip_slopes(b, h)
            steepest = np.clip(1 / MU0, secants[-1], 2 * secants[-1])
            slopes[[0, -1]] = secants[0], np.clip(slopes[-1], secants[-1], steepest)
        else:  # at a kink, a greater slope would make the cubic turn back
            sides = np.pad(secants, 1, mode="edge")
            slopes = np.minimum(slopes, 2.5 * np.minimum(sides[:-1], sides[1:]))
        self._h = Cubics(b, h, slopes)
        self._last, self._width = b[-1], 0.1 * b[-1]
        self._limit = slopes[-1] if spline else 1 / MU0
        self._excess = slopes[-1] - self._limit
        self._extremes = np.append(self._h.values_and_slopes(self._h.turns)[1], self._limit)
        self.slopes = float(self._extremes.min()), float(self._extremes.max())
        # The second derivative jumps at each point, and fades away past the last.
        cubic, square = self._h.powers[:2]
        after = np.append(2 * square[1:], -self._excess / self._width)
        jumps = abs(after - (6 * cubic * np.diff(b) + 2 * square))
        # A spline's does not, so only the jumps of its third tell of a sharp bend.
        thirds = smooth * abs(np.diff(6 * cubic, append=self._excess / self._width**2))
        self._knots, self._jumps = b[1:], np.array([jumps, thirds])
        self.end = float(b[-1] ** 2)
        self.points, self.fields = b, h
        self._content = b.tobytes(), h.tobytes(), slopes.tobytes(), spline

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Curve) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    def field(self, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """H and dH/dB."""
        if not (b > self._last).any():
            return self._h.values_and_slopes(b)
        inside, past, decayed = self._split(b)
        h, slope = self._h.values_and_slopes(inside)
        h += past * self._limit + self._excess * self._width * decayed
        return h, slope - self._excess * decayed

    def segment(self, t: np.ndarray) -> np.ndarray:
        h, slope = self.field(b := np.sqrt(t))
        return np.array([mu := h / b, (slope - mu) / (2 * t), t]).T

    def density(self, t: np.ndarray) -> np.ndarray:
        inside, past, decayed = self._split(np.sqrt(t))
        fading = self._excess * self._width * (past - self._width * decayed)
        tail = past**2 * self._limit / 2 + fading
        return self._h.integrals(inside) + self.fields[-1] * past + tail

    def slopes_between(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ends = self.field(np.array([low, high]))[1]
        least, most = ends.min(axis=0), ends.max(axis=0)
        first, last = np.searchsorted(self._h.turns, [low, high])
        if len(rows := np.flatnonzero(last > first)):
            slopes, spans = self._extremes, np.column_stack([first, last])[rows].ravel()
            least[rows] = np.minimum(least[rows], np.minimum.reduceat(slopes, spans)[::2])
            most[rows] = np.maximum(most[rows], np.maximum.reduceat(slopes, spans)[::2])
        return least, most

    def bends_between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        second, third = self._h.bends(np.minimum((low + high) / 2, self._last))
        inside = abs(second) + abs(third) * (high - low) / 2
        past = abs(self._excess) / self._width * (1 - self._split(low)[2])
        return np.where(low < self._last, inside, past)

    def jumps_between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        seconds, thirds = sums_between(self._knots, self._jumps, low, high)
        return seconds + thirds * np.where(thirds > 0, high - low, 0) / 8

    def _split(self, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """B within the table, B past it, and how far the slope has gone towards its limit."""
        inside = np.minimum(b, self._last)
        return inside, b - inside, -np.expm1((inside - b) / self._width)


def smoothed(b: np.ndarray, h: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """B, H and dH/dB of FEMM's natural spline, and how often it was smoothed until it rose."""
    points = np.array([b, h], float)
    b, h = points
    for rounds in range(MOST_SMOOTHINGS if points[:, -1].min() > 1e-30 else 0):
        if (np.diff(b) > 1e-12 * b[1:]).all() and (np.diff(h) > 0).all():
            spline = Cubics(b, h, slopes := natural_slopes(b, h))
            if spline.values_and_slopes(spline.turns)[1].min() > 0:
                return b, h, slopes, rounds
        points[:, 1:-1] = (points[:, :-2] + points[:, 1:-1] + points[:, 2:]) / 3
    raise InputError("The B-H table does not rise, even when it is smoothed. Correct its points.")


def sums_between(
    knots: np.ndarray, jumps: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """[row of jumps, range]. In a running sum, the jumps at a kink would swallow all later ones."""
    first, last = np.searchsorted(knots, [low, high])
    sums, ranges = np.zeros((len(jumps), len(low))), np.flatnonzero(last > first)
    ranges = ranges[np.argsort(first[ranges])]  # so that little lies between one and the next
    spans = np.column_stack([first, last])[ranges].ravel()
    sums[:, ranges] = np.add.reduceat(np.pad(jumps, ((0, 0), (0, 1))), spans, axis=1)[:, ::2]
    return sums
