"""On which pieces a law is analytic and mild, over all the gradients that matter there."""

import numpy as np

from forms.intervals.enclosure import Arithmetic
from forms.laws.potential import Radial
from solver.bound.frames import Field
from solver.enclosures.law import ExaminedLaw
from solver.enclosures.subdivision import Enclosed


def examined(
    law: ExaminedLaw, enclosed: Enclosed, a: np.ndarray, g: Field, sigma: Field, degree: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which pieces are plain, the quadrature error at a table's knots, and the largest |g|.

    The law matters on the gradients of u_h, and on those that give the equilibrated flux.
    `a` [coefficient, piece, point] samples its coefficients, and `degree` is that of u.
    """
    count, _, d = g.control.shape
    arithmetic = Arithmetic(count, (2.0,), boxes=True)
    variables = dict(zip(law.names, map(arithmetic.detached, enclosed.outputs), strict=False))
    if isinstance(law.potential, Radial):
        own, sizes = np.array(g.lengths), np.array(sigma.lengths)
        shape = (2, *a.shape[1:])
        starts, targets = (np.broadcast_to(v[..., None], shape).ravel() for v in (own, sizes))
        both = np.broadcast_to(a[:, None], (len(a), *shape)).reshape(len(a), len(starts))
        dual = law.potential.solve(both, starts, targets)[0].reshape(shape)
        low, high = (
            np.minimum(own[0], dual[0].min(axis=1)),
            np.maximum(own[1], dual[1].max(axis=1)),
        )
        reach = high
        variables["t"] = arithmetic.on_axis(low**2, high**2, 0, 1)
    else:
        many = (np.repeat(v.control, a.shape[2], axis=0).reshape(-1, d) for v in (g, sigma))
        each = np.repeat(a.reshape(len(a), count * a.shape[2]), g.control.shape[1], axis=1)
        dual = law.potential.inverse(each, *many).reshape(count, -1, d)
        least, most = (f(np.hstack([g.control, dual]), axis=1) for f in (np.min, np.max))
        ratio = np.linalg.norm(dual, axis=2).max(axis=1) / np.maximum(sigma.lengths[1], 1e-300)
        margin = (g.errors + ratio * sigma.errors)[:, None]
        least, most = least - margin, most + margin
        reach = np.linalg.norm(np.maximum(-least, most), axis=1)
        for i in range(d):
            variables[f"g{i}"] = arithmetic.on_axis(least[:, i], most[:, i], i, d)
    found = np.isfinite(reach)
    if law.table:
        low, high = np.nan_to_num([low, high])
        least, most = law.table.slopes_between(low, high)
        # What a rule of degree q can miss of a jump in the third derivative of W.
        factor = 2e-3 / (2 * degree + 4) ** 3
        knots = factor * law.table.jumps_between(low, high) * (high - low) ** 3
        return found & enclosed.mild() & (most <= 8 * least), knots, reach
    assert law.formula
    slopes = arithmetic.enclose(law.formula.slopes, variables)
    plain = found & enclosed.mild()
    for k, slope in enumerate(slopes):
        plain &= arithmetic.mild(slope)
        if law.formula.isotropic or k % (d + 1) == 0:
            plain &= slope.high <= 12 * slope.low
    return plain, np.zeros(count), reach
