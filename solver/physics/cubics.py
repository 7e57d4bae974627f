"""Piecewise cubics, and the slopes of two interpolants. SciPy's take 0.3 s to import."""

import numpy as np


class Cubics:
    """Through points with given slopes. At a point, the cubic to its right counts, if there is one.

    Attributes:
        powers: [cubic, square, slope or value; interval], about each interval's start.
        turns: The points, and where the slope has an extreme between them.
    """

    def __init__(self, x: np.ndarray, y: np.ndarray, slopes: np.ndarray) -> None:
        widths = np.diff(x)
        secants = np.diff(y) / widths
        excess = (slopes[:-1] + slopes[1:] - 2 * secants) / widths
        cubic, square = excess / widths, (secants - slopes[:-1]) / widths - excess
        self.powers = np.array([cubic, square, slopes[:-1], y[:-1]])
        with np.errstate(all="ignore"):
            ways = -square / (3 * cubic)
        self.turns = np.sort(np.append(x, (x[:-1] + ways)[(ways > 0) & (ways < widths)]))
        areas = widths * ((y[:-1] + y[1:]) / 2 - widths * np.diff(slopes) / 12)
        self._x, self._areas = x, np.append(0, np.cumsum(areas))

    def _placed(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        intervals = self._x[1:-1].searchsorted(x, "right")
        return intervals, x - self._x.take(intervals)

    def values_and_slopes(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        intervals, way = self._placed(x)
        cubic, square, slope, value = self.powers.take(intervals, axis=1)
        cubic *= way
        square += cubic
        slope += way * square
        return value + way * slope, slope + way * (square + cubic)

    def bends(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The second and the third derivative."""
        intervals, way = self._placed(x)
        cubic, square = self.powers[:2].take(intervals, axis=1)
        return 6 * cubic * way + 2 * square, 6 * cubic

    def integrals(self, x: np.ndarray) -> np.ndarray:
        """From the first point."""
        intervals, way = self._placed(x)
        cubic, square, slope, value = (self.powers / [[4], [3], [2], [1]]).take(intervals, axis=1)
        mean = value + way * (slope + way * (square + way * cubic))
        return self._areas.take(intervals) + way * mean


def pchip_slopes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Fritsch and Butland's, for a rising y. Those at the ends are parabolas', of either sign."""
    widths = np.diff(x)
    secants = np.diff(y) / widths
    left, right = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
    inner = (left + right) / (left / secants[:-1] + right / secants[1:])
    ends, beside = [0, -1], ([1, -2] if len(inner) else [0, 0])
    shares = widths[ends] / (widths[ends] + widths[beside])
    first, last = secants[ends] + shares * (secants[ends] - secants[beside])
    return np.concatenate([[first], inner, [last]])


def natural_slopes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Those of the spline whose second derivative is continuous, and zero at both ends."""
    widths = np.diff(x)
    secants = np.diff(y) / widths
    shares = np.concatenate([[0], widths[1:] / (widths[:-1] + widths[1:]), [1]])
    below, above = shares / 2, (1 - shares) / 2
    slopes = 3 * (below * np.append(0, secants) + above * np.append(secants, 0))
    # Cyclic reduction. The neighbours' weights sum to 1/2, and each round squares that.
    rows = np.arange(len(x))
    for stride in 2 ** np.arange(6):
        before, after = (rows - stride) % len(x), (rows + stride) % len(x)
        diagonal = 1 - below * above[before] - above * below[after]
        slopes = (slopes - below * slopes[before] - above * slopes[after]) / diagonal
        below, above = -below * below[before] / diagonal, -above * above[after] / diagonal
    return slopes
