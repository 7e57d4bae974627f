"""Many integrals in one variable at once, to nearly full precision, across kinks too."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, polynomial

# Maps the integrals' indices and their points [row, point] to the integrand's values.
type Integrand = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _chebyshev(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points in [0, 1] with both ends, and the matrix from values there to coefficients."""
    points = -np.cos(np.linspace(0, np.pi, count))
    return (points + 1) / 2, np.linalg.inv(chebyshev.chebvander(points, count - 1)).T


_POINTS, _COEFFICIENTS = _chebyshev(17)
_MEANS = np.array([0 if k % 2 else 1 / (1 - k * k) for k in range(17)])
_MEAN_AND_TAIL = np.column_stack([_COEFFICIENTS @ _MEANS, _COEFFICIENTS[:, -3:]])
_BLOCK = 2048


def integrals(
    integrand: Integrand, start: np.ndarray, end: np.ndarray, breaks: np.ndarray
) -> np.ndarray:
    """Integrate by adaptive Clenshaw-Curtis quadrature. `breaks` are known kinks, ascending.

    The rule has points on both ends of a segment, so it also notices a kink very near one.
    """
    totals = np.zeros(len(start))
    for first in range(0, len(start), _BLOCK):
        block = slice(first, first + _BLOCK)
        low, high = np.minimum(start, end)[block], np.maximum(start, end)[block]
        ends = np.column_stack([low, np.clip(breaks, low[:, None], high[:, None]), high])
        rows, columns = np.nonzero(np.diff(ends) != 0)
        count, scale = len(low), None
        starts, lengths = ends[rows, columns], np.diff(ends)[rows, columns]
        segments, low, high = np.arange(len(rows)), 0 * starts, 0 * starts + 1
        for depth in range(45):
            if not len(rows):
                break
            width = (high - low)[:, None]
            s, factor = low[:, None] + width * _POINTS, lengths[segments, None]
            at = starts[segments, None] + factor * (s * s * (3 - 2 * s) if len(breaks) else s)
            # Crowding the points towards a break makes a square root there smooth.
            values = integrand(first + rows, at) * factor * (6 * s * (1 - s) if len(breaks) else 1)
            results = width * (values @ _MEAN_AND_TAIL)
            if scale is None:
                scale = np.bincount(rows, width[:, 0] * abs(values).mean(axis=1), count)
            again = abs(results[:, 1:]).max(axis=1) > 2e-13 * scale[rows]
            again &= depth < 44 and len(rows) < 100 * _BLOCK
            totals[block] += np.bincount(rows[~again], results[~again, 0], count)
            middle = (low + high)[again] / 2
            low, high = np.append(low[again], middle), np.append(middle, high[again])
            rows, segments = np.tile(rows[again], 2), np.tile(segments[again], 2)
    return np.where(end < start, -totals, totals)


class Antiderivative:
    """The integral of a function from zero, as a polynomial on each of many segments.

    Most segments have equal ratio, so that finding one takes a logarithm and no search.

    Attributes:
        ends: The segments' end points. They crowd where the function bends sharply.
    """

    LOW, STEP, COUNT = -38.0, 1 / 64, 76 * 64  # in the logarithm of the argument

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], breaks: np.ndarray) -> None:
        self._function, self._breaks = function, breaks
        grid = np.exp(self.LOW + self.STEP * np.arange(self.COUNT + 1))
        ends = np.union1d(grid, breaks[(breaks > grid[0]) & (breaks < grid[-1])])
        with np.errstate(all="ignore"):
            self.ends, powers = self._fitted(ends[:-1], ends[1:])
            parts = np.append(self._between(np.zeros(1), grid[:1]), powers.sum(axis=1))
            self._sums = np.cumsum(parts.astype(np.longdouble)).astype(float)
        self._table = np.vstack([self._sums[:-1], powers.T])
        self._scales = 1 / np.diff(self.ends)
        first = np.searchsorted(self.ends, grid)
        self._segments = np.pad(
            np.where(np.diff(first) == 1, first[:-1], -1), 1, constant_values=-1
        )

    def _fitted(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Halve segments until a polynomial fits. Gives their ends, and the integral's powers."""
        points, to_coefficients = _chebyshev(7)
        to_powers = np.linalg.inv(polynomial.polyvander(points, 6)).T
        last, starts, rows = high[-1], [], []
        while len(low):
            width = (high - low)[:, None]
            values = self._function(low[:, None] + width * points) * width
            series = abs(values @ to_coefficients)
            # A narrow segment adds little to the integral, so it may fit less well.
            size = abs(values).max(axis=1) * low / width[:, 0]
            again = (series[:, 6] > 1e-13 * size) | (series[:, 5] > 1e-10 * size)
            again &= (width[:, 0] > 1e-14 * low) & (len(low) < 50_000)
            powers = (values - values[:, :1]) @ to_powers
            powers[:, 0] = values[:, 0]
            starts.append(low[~again])
            rows.append(powers[~again] / np.arange(1, 8))
            middle = (low + high)[again] / 2
            low, high = np.append(low[again], middle), np.append(middle, high[again])
        order = np.argsort(np.concatenate(starts))
        return np.append(np.concatenate(starts)[order], last), np.vstack(rows)[order]

    def _between(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return integrals(lambda _, at: self._function(at), start, end, self._breaks)

    def __call__(self, argument: np.ndarray) -> np.ndarray:
        position = (np.log(np.fmax(argument, 1e-300)) - self.LOW) / self.STEP + 1
        index = self._segments.take(np.clip(position, 0, self.COUNT + 1).astype(np.intp))
        rest = np.flatnonzero(index < 0)
        index[rest] = np.searchsorted(self.ends[1:-1], argument[rest])
        s = (argument - self.ends.take(index)) * self._scales.take(index)
        result = self._table[-1].take(index)
        for column in self._table[-2::-1]:
            result *= s
            result += column.take(index)
        if len(outside := rest[(s[rest] < 0) | (s[rest] > 1)]):
            above = s[outside] > 1
            result[outside] = self._between(above * self.ends[-1], argument[outside])
            result[outside[above]] += self._sums[-1]
        return result
