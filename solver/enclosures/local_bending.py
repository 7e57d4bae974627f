"""How far an isotropic law without x can depart from its tangent, near each length b of g.

Let v be any other gradient, of length c, and let e = v - g and D = flux(v) - flux(g). The parts of
D - T(g) e along g and across it are at most `along` and `across` times D . e. With the slopes

    S = (H(c) - H(b)) / (c - b),    R = (H(c) + H(b)) / (c + b)

of the chords to v and to -v, the greatest ratios over all directions of v are

    along  = max(|1 - H'(b) / S| / |c - b|, |1 - H'(b) / R| / (c + b)),
    across = |S - H(b) / b| / ((c + b) sqrt(S R)).

These are bounded for b and c in every pair of ranges. Where both are near each other, or near zero,
the mean value theorem gives |S - H'(b)| <= |c - b| max |H''| / 2, and the like for the other two.
"""

from itertools import product

import numpy as np

from solver.enclosures.radial import RadialCurve

CHANGE = 0.1  # of the logarithms of the slope and of mu within a range, if there are not too many
MOST_RANGES = 140
GRADING = 8  # ranges for each doubling or so of their distance from the knee


class LocalBending:
    def __init__(self, curve: RadialCurve) -> None:
        with np.errstate(all="ignore"):
            ranges = _Ranges(curve)
            self._ends, constants = ranges.b, ranges.constants()
            self._greatest = [_over_spans(c) for c in (*constants, ranges.most, 1 / ranges.least)]

    def between(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, ...]:
        """For b in each range: along, across, and a bound on the ratio of any two slopes."""
        inner = self._ends[1:-1]
        first = np.searchsorted(inner, np.nan_to_num(low), side="right")
        last = np.maximum(np.searchsorted(inner, high), first)
        along, across, most, inverse = (table[first, last] for table in self._greatest)
        return along, across, most * inverse


class _Ranges:
    """The curve's segments, joined where little changes. Pairs of ranges are [b's, c's]."""

    def __init__(self, curve: RadialCurve) -> None:
        starts = _starts(curve)
        self.b, self._h = (np.append(nodes[starts], nodes[-1]) for nodes in (curve.b, curve.h))
        lowest, highest = curve.secants
        self.least, self._low_mu = (np.minimum.reduceat(v, starts) for v in (curve.least, lowest))
        self.most, self._high_mu, self._bends = (
            np.maximum.reduceat(v, starts) for v in (curve.most, highest, curve.bends)
        )

    def constants(self) -> np.ndarray:
        """along and across, for b in each range."""
        low, least, most = self.b[:-1], self.least[:, None], self.most[:, None]
        (s_low, s_high), (r_low, r_high) = self._chords(), self._opposite_chords()
        apart, sums = np.maximum(low - self.b[1:, None], 0), low[:, None] + low
        apart, bends = apart + apart.T, _over_spans(self._bends)
        bends_between = np.maximum(bends, bends.T) / 2
        bends_from_zero = np.maximum(bends[0], bends[0, :, None]) / 2

        alike = np.maximum(1 - least / s_high, most / s_low - 1) / apart
        opposite = np.maximum(1 - least / r_high, most / r_low - 1) / sums
        along = np.maximum(
            np.fmin(alike, bends_between / s_low), np.fmin(opposite, bends_from_zero / r_low)
        )
        stiffer = (s_high - self._low_mu[:, None]) / np.sqrt(s_high)
        softer = (self._high_mu[:, None] - s_low) / np.sqrt(s_low)
        across = np.fmin(np.maximum(stiffer, softer) / sums, bends_from_zero / np.sqrt(s_low))
        both = np.array([along, across / np.sqrt(r_low)]).max(axis=2)

        # For c beyond the last node, if b and H(b) are at most half of that node's.
        beyond = 3 * np.maximum(1 / self.b[-1], np.maximum(self.most, self._high_mu) / self._h[-1])
        near_end = 2 * np.maximum(self.b[1:] / self.b[-1], self._h[1:] / self._h[-1]) > 1
        return np.where(near_end | np.isnan(both), np.inf, np.maximum(both, beyond))

    def _chords(self) -> list[np.ndarray]:
        """Bounds on S: a mean of the slope over all between two ranges, and a part of each."""
        widths, later = np.diff(self.b), np.triu(np.ones((len(self.least),) * 2, bool), 1)
        run, rise = (ends[:-1] - ends[1:, None] for ends in (self.b, self._h))
        bounds = []
        for slopes, extreme in ((self.least, np.fmin), (self.most, np.fmax)):
            parts = (0 * widths, 0 * widths), (widths, widths * slopes)
            means = [
                (rise + up[:, None] + more) / (run + way[:, None] + further)
                for (way, up), (further, more) in product(parts, parts)
            ]
            above = np.where(later, extreme.reduce(means), 0)
            bounds.append(above + above.T + np.diag(slopes))
        return bounds

    def _opposite_chords(self) -> list[np.ndarray]:
        """Bounds on R, which is the mean of the two values of mu with the weights b and c."""
        least = np.nan_to_num(self.b[:-1] / (self.b[1:, None] + self.b[:-1]))
        shares = least, 1 - least.T
        return [
            extreme(*((1 - share) * mu[:, None] + share * mu for share in shares))
            for mu, extreme in ((self._low_mu, np.minimum), (self._high_mu, np.maximum))
        ]


def _starts(curve: RadialCurve) -> np.ndarray:
    """The first segment of each range."""
    b, changes = curve.b[1:], curve.changes
    knee = b[np.searchsorted(np.cumsum(changes), changes.sum() / 2)]
    lengths = changes / max(CHANGE, changes.sum() / MOST_RANGES)
    lengths = np.maximum(lengths, GRADING * np.diff(np.arcsinh(np.log(b / knee))))
    return curve.evenly(lengths)


def _over_spans(values: np.ndarray) -> np.ndarray:
    """[first, last]: the greatest of those values, which are not negative."""
    return np.maximum.accumulate(np.triu(np.tile(values, (len(values), 1))), axis=1)
