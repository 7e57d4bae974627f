"""On which pieces a law is analytic and mild, over all the gradients that matter there."""

from typing import NamedTuple

import numpy as np

from forms.intervals.enclosure import Arithmetic
from forms.intervals.tree import Program
from solver.enclosures.fields import Field
from solver.enclosures.law import ExaminedLaw
from solver.enclosures.subdivision import Enclosed

TABLE_RATIO, FORMULA_RATIO = 8, 12  # by which the slopes may vary on a smooth piece


class Facts(NamedTuple):
    """By piece. `knots` is the jumps of a table's d3W/dg3, times the cube of the range of g."""

    smooth: np.ndarray
    knots: np.ndarray
    reach: np.ndarray


def smooth_pieces(
    law: ExaminedLaw, enclosed: Enclosed, a: np.ndarray, g: Field, sigma: Field
) -> Facts:
    """The law matters on the gradients of u_h, and on those that give the equilibrated flux.

    `a` [coefficient, piece, point] samples its coefficients.
    """
    count, _, d = g.control.shape
    if not law.formula or law.formula.isotropic:
        return smooth_between(law, enclosed, *law.range_of(a, g, sigma))
    many = (np.repeat(v.control, a.shape[2], axis=0).reshape(-1, d) for v in (g, sigma))
    each = np.repeat(a.reshape(len(a), count * a.shape[2]), g.control.shape[1], axis=1)
    dual = law.potential.inverse(each, *many).reshape(count, -1, d)
    least, most = (f(np.hstack([g.control, dual]), axis=1) for f in (np.min, np.max))
    ratio = np.linalg.norm(dual, axis=2).max(axis=1) / np.maximum(sigma.lengths[1], 1e-300)
    margin = (g.errors + ratio * sigma.errors)[:, None]
    least, most = least - margin, most + margin
    reach = np.linalg.norm(np.maximum(-least, most), axis=1)
    smooth = np.isfinite(reach) & _mild(law, enclosed, least.T, most.T)
    return Facts(smooth, np.zeros(count), reach)


def smooth_between(
    law: ExaminedLaw, enclosed: Enclosed, low: np.ndarray, high: np.ndarray
) -> Facts:
    """For an isotropic law, and gradients of these lengths."""
    if not law.table:
        smooth = np.isfinite(high) & _mild(law, enclosed, low[None] ** 2, high[None] ** 2)
        return Facts(smooth, np.zeros(len(low)), high)
    ends = np.nan_to_num([low, high])
    least, most = law.table.slopes_between(*ends)
    knots = law.jumps_between(*ends) * (ends[1] - ends[0]) ** 3
    return Facts(np.isfinite(high) & enclosed.mild() & (most <= TABLE_RATIO * least), knots, high)


def _mild(law: ExaminedLaw, enclosed: Enclosed, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """A formula on boxes [argument, piece] of t or of g."""
    formula, arithmetic = law.formula, Arithmetic(low.shape[1], (2.0,), boxes=True)
    assert formula
    variables = dict(zip(law.names, map(arithmetic.detached, enclosed.outputs), strict=False))
    for axis, name in enumerate(formula.arguments):
        variables[name] = arithmetic.on_axis(low[axis], high[axis], axis, len(low))
    smooth = enclosed.mild()
    for k, slope in enumerate(arithmetic.enclose(formula.slopes, variables)):
        smooth &= arithmetic.mild(slope)
        if formula.isotropic or k % (formula.dimension + 1) == 0:
            least, most = slope.low, slope.high
            if law.survey.fading and formula.isotropic and not law.varies:
                least, most = _in_parts(formula.slopes, k, low[0], high[0])
            smooth &= most <= FORMULA_RATIO * least
    return smooth


def _in_parts(
    slopes: Program, k: int, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The range of a slope. A fading one is a small difference, which needs narrow ranges of t."""
    ends = low + np.linspace(0, 1, 9)[:, None] * (high - low)
    ends[-1], arithmetic = high, Arithmetic(ends[1:].size, boxes=True)
    t = arithmetic.on_axis(ends[:-1].ravel(), ends[1:].ravel(), 0, 1)
    slope = arithmetic.enclose(slopes, {"t": t})[k]
    return slope.low.reshape(8, -1).min(axis=0), slope.high.reshape(8, -1).max(axis=0)
