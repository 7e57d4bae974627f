"""How fast an isotropic law's tangent can change, relative to itself: one constant for all x and g.

The bending is a number c such that, for any gradients g and g + d, the flux's change D obeys

    |D - T(g) d| <= c D . d.

That follows if the derivative of T(g) e along each unit vector e is at most c times e . T(g) e.
With the flux's size H(b) = mu b, this holds for the c that `_combined` gives.
"""

import numpy as np

from forms.intervals import tree
from forms.intervals.affine import DECIDED
from forms.intervals.enclosure import Arithmetic
from forms.intervals.tree import Program
from forms.laws.formula import DECADES, LawFormula

BOXES = 20_000  # at most, at a time


def _combined(mu: np.ndarray, slope: np.ndarray, turn: np.ndarray, bend: np.ndarray) -> np.ndarray:
    """From bounds below on mu and dH/db, and above on the sizes of their derivatives by b."""
    along = np.maximum(bend / slope, turn / mu)
    return np.where((mu > 0) & (slope > 0), np.hypot(along, turn / np.sqrt(mu * slope)), np.inf)


def of_formula(formula: LawFormula, low: np.ndarray, high: np.ndarray, limit: float) -> float:
    """`low` and `high` are boxes that hold the coefficients. From `limit` on, t overflows."""
    mu, slope = formula.slopes.outputs
    root = tree.variable("t") ** 0.5 * 2
    program = Program(mu, slope, *(tree.derivative(part, "t") * root for part in (mu, slope)))
    names = [*formula.names, "t"]
    ends = np.geomspace(10.0**-DECADES, min(limit, 10.0**DECADES), 8 * DECADES)[:, None]
    low, high = (
        np.hstack([np.repeat(box, len(t), axis=0), np.tile(t, (len(box), 1))])
        for box, t in ((low, ends[:-1]), (high, ends[1:]))
    )
    proved = seen = 0.0
    for depth in range(40):
        arithmetic = Arithmetic(len(low), boxes=True)
        boxes = enumerate(zip(names, low.T, high.T, strict=True))
        variables = {name: arithmetic.on_axis(a, b, k, len(names)) for k, (name, a, b) in boxes}
        outputs = arithmetic.enclose(program, variables)
        if any(np.any(output.branch != DECIDED) for output in outputs) and depth > 8:
            return np.inf  # at a kink the tangent jumps
        with np.errstate(all="ignore"):
            sizes = [e.size for e in outputs[2:]]
            bounds = np.nan_to_num(
                _combined(outputs[0].low, outputs[1].low, *sizes), nan=np.inf, posinf=np.inf
            )
            bounds[np.any([output.branch != DECIDED for output in outputs], axis=0)] = np.inf
            centres = _combined(*(abs(output.centre) for output in outputs))
        seen = max(seen, centres[np.isfinite(centres)].max(initial=0))
        loose = bounds > 1.2 * seen
        if not loose.any() or 2 * loose.sum() > BOXES or depth == 39:
            return float(max(proved, bounds.max()))
        proved = bounds[~loose].max(initial=proved)
        low, high = np.tile(low[loose], (2, 1)), np.tile(high[loose], (2, 1))
        axis, half = len(names) - 1 - depth % len(names), len(low) // 2
        high[:half, axis] = low[half:, axis] = (low[:half, axis] + high[:half, axis]) / 2
    raise AssertionError("the last round returns")
