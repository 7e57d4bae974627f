"""The curve H(b) of an isotropic law without x, enclosed on short segments of b = |g|."""

import numpy as np

from forms.intervals import tree
from forms.intervals.affine import DECIDED
from forms.intervals.enclosure import Arithmetic
from forms.intervals.tree import Program
from forms.laws.formula import DECADES, LawFormula
from forms.laws.law import Table
from forms.laws.potential import Radial

STEP = 0.05  # the relative change of b or of H along a segment; the slope may change twice as much
MOST_VARIATION = 60  # of the slope's logarithm, beyond which a noisy table gets no more segments
HIGHEST = 1e60  # flux; an exponential law is followed no further
LOWEST = 10.0 ** (-DECADES / 2)  # the b from which a formula is examined


class RadialCurve:
    """Samples only place the nodes. All that is said of the segments between them is proved.

    Attributes:
        b, h: The nodes, from the origin on. Beyond the last, the curve is only known to rise.
        least, most: By segment, bounds on dH/db.
        bends: Likewise on the size of its derivative; infinite across a kink.
    """

    def __init__(
        self, potential: Radial, law: Table | LawFormula, alpha: float, limit: float
    ) -> None:
        """The curve must be continuous, with slopes of at least `alpha`. At the t of `limit`, it
        overflows."""
        with np.errstate(all="ignore"):
            self.b = b = _nodes(potential, min(limit, 10.0**DECADES) ** 0.5)
            self.h = np.append(0, potential.slopes(np.zeros(0), b[1:] ** 2)[0] * b[1:])
            bounds = _of_formula(law, b) if isinstance(law, LawFormula) else _of_table(law, b)
        least, most, bends = bounds
        self.least = np.fmax(least, alpha)
        self.most, self.bends = np.nan_to_num([most, bends], nan=np.inf, posinf=np.inf)

    def off_chords(self, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far H may lie above and below the chords between the nodes of these numbers."""
        widths = np.diff(self.b)
        by_slopes = np.fmin((self.most - self.least) * widths / 4, self.bends * widths**2 / 8)
        within = np.fmin(by_slopes, np.diff(self.h))
        at_nodes = self.h - np.interp(self.b, self.b[ends], self.h[ends])
        above, below = (
            np.maximum.reduceat(np.maximum(off[:-1], off[1:]) + within, ends[:-1])
            for off in (at_nodes, -at_nodes)
        )
        return above, below

    @property
    def changes(self) -> np.ndarray:
        """From each segment to the next, about that of the logarithm of the slope or of mu."""
        slopes = self.h[1:] / self.b[1:], np.diff(self.h) / np.diff(self.b)
        return np.nan_to_num(abs(np.diff(np.log(slopes))).max(axis=0), posinf=0)

    @staticmethod
    def evenly(lengths: np.ndarray) -> np.ndarray:
        """The joints, from first to last, that cut a chain of these lengths into about ones."""
        return np.unique(np.rint(_evenly(lengths))).astype(int)

    @property
    def secants(self) -> tuple[np.ndarray, np.ndarray]:
        """By segment, bounds on mu = H / b. As the mean of the slope, it moves towards that."""
        b, h = self.b, self.h
        starts = np.append(np.nan, h[1:-1] / b[1:-1])
        low, high = ((h[:-1] + slope * np.diff(b)) / b[1:] for slope in (self.least, self.most))
        return np.fmin(starts, low), np.fmax(starts, high)


def _evenly(lengths: np.ndarray) -> np.ndarray:
    """Where along a chain of these lengths each whole unit is reached, as fractional indices."""
    ends = np.append(0, np.cumsum(lengths))
    return np.interp(np.linspace(0, ends[-1], 2 + int(ends[-1])), ends, np.arange(len(ends)))


def _nodes(potential: Radial, top: float) -> np.ndarray:
    b = np.union1d(np.geomspace(LOWEST, top, 2000), np.clip(potential.grid(), LOWEST, top))
    mu, slope = potential.slopes(np.zeros(0), b * b)
    samples = np.log([b, mu * b, slope])
    samples = samples[:, np.isfinite(samples).all(axis=0) & (mu * b <= HIGHEST)]
    changes = abs(np.diff(samples))
    changes[2] /= 2 * max(1, changes[2].sum() / MOST_VARIATION)
    places = _evenly(changes.max(axis=0) / STEP)[1:]
    return np.unique(np.append(0, np.exp(np.interp(places, np.arange(len(samples.T)), samples[0]))))


def _of_table(table: Table, b: np.ndarray) -> tuple[np.ndarray, ...]:
    ends = np.union1d(b, table.points[table.points < b[-1]])
    bends = table.bends_between(ends[:-1], ends[1:])
    by_segment = np.maximum.reduceat(bends, np.searchsorted(ends, b[:-1]))
    return *table.slopes_between(b[:-1], b[1:]), by_segment


def _of_formula(formula: LawFormula, b: np.ndarray) -> tuple[np.ndarray, ...]:
    slope = formula.slopes.outputs[1]
    program = Program(slope, tree.derivative(slope, "t") * tree.variable("t") ** 0.5 * 2)
    t, arithmetic = np.maximum(b, LOWEST) ** 2, Arithmetic(len(b) - 1, boxes=True)
    # The boxes overlap, so that a kink at a node lies inside one.
    boxes = arithmetic.on_axis(t[:-1] * (1 - 1e-4), t[1:] * (1 + 1e-4), 0, 1)
    slopes, bends = arithmetic.enclose(program, {"t": boxes})
    decided = (slopes.branch == DECIDED) & (bends.branch == DECIDED)
    return slopes.low, slopes.high, np.where(decided, bends.size, np.inf)
