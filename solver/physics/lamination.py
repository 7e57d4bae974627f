"""Laminated steel. Along its sheets, B becomes fill * B + (1 - fill) * mu0 * H.

Across them, H becomes fill * H + (1 - fill) * B / mu0.
"""

from dataclasses import replace

import numpy as np
import ufl

from forms.laws.formula import LawFormula
from forms.laws.law import TINY, Law, tabulated_mu
from forms.symbols import Expr, Parameter, depends_on
from solver.physics.curve import MU0, Curve
from solver.runtime.errors import InputError

PRECISION = 1e-10  # relative, in H, of the table that stands for a formula
LARGEST = 1e3  # T; where that table ends


def filled(law: Law, fill: float) -> Law:
    """A remanence is thinned out too. A coercivity is not, as in FEMM."""
    d, mu, shift = law.dimension, law.mu, law.shift
    if isinstance(shift, Parameter):
        law = replace(law, shift=Parameter(d, fill * shift.value))
    elif shift is not None:
        law = replace(law, shift=Parameter(d, fill) * shift)
    if isinstance(law.table, Curve):
        b, h = law.table.points, law.table.fields
        return replace(
            law, table=Curve(fill * b + (1 - fill) * MU0 * h, h, spline=law.table.spline, fill=fill)
        )
    if isinstance(mu, Parameter):
        return replace(law, mu=Parameter(d, mu.value / (fill + (1 - fill) * MU0 * mu.value)))
    if law.linear:
        return replace(law, mu=mu / (Parameter(d, fill) + Parameter(d, (1 - fill) * MU0) * mu))
    if depends_on(mu, law.symbols.x):
        raise InputError("fill cannot go with a reluctivity that depends on both x and t.")
    b, h, slopes = _sampled(LawFormula(Law(d, mu), np.zeros(d)))
    curve = Curve(fill * b + (1 - fill) * MU0 * h, h, slopes / (fill + (1 - fill) * MU0 * slopes))
    return replace(law, mu=tabulated_mu(d), table=curve)


def on_edge(law: Law, fill: float, axis: int) -> Law:
    """The sheets stand on the plane, and lie along this axis."""
    s, d = law.symbols, law.dimension
    if law.shift is not None or not law.isotropic:
        raise InputError("sheets along x or y need an isotropic material without remanence.")
    share, rest = Parameter(d, fill), Parameter(d, (1 - fill) / MU0)
    along, across = s.g[1 - axis], s.g[axis]  # the gradient is B, turned
    t = (along / share) ** 2 + across**2 + TINY
    mu = (
        _as_formula(law.table, t) if isinstance(law.table, Curve) else ufl.replace(law.mu, {s.t: t})
    )
    # With a curve, the air beside the sheets carries too little flux to count, as in FEMM.
    parallel = mu / (share + (1 - share) * MU0 * mu * law.linear)
    flux = [(share * mu + rest) * across, parallel * along][:: 1 - 2 * axis]
    return replace(law, mu=None, table=None, general=ufl.as_vector(flux))


def _as_formula(curve: Curve, t: Expr) -> Expr:
    """Its mu, with a condition for each point."""
    b, knots = ufl.sqrt(t), curve.points

    def between(first: int, last: int) -> Expr:
        if first < last:
            middle = (first + last + 1) // 2
            test = ufl.lt(t, float(knots[middle] ** 2))
            return ufl.conditional(test, between(first, middle - 1), between(middle, last))
        cubic, square, slope, value = curve.cubics[first].tolist()
        way = b - float(knots[first])
        quotient = slope + way * (square + way * cubic)
        return (value + way * quotient) / b if first else quotient

    return between(0, len(knots) - 1)


def _sampled(formula: LawFormula) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """B, H and dH/dB at enough points for cubics to follow the formula, which has no inverse."""

    def at(b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mu, slope = formula.radial(np.zeros(0), b * b)
        return mu * b, slope

    b = np.append(0, np.union1d(np.geomspace(1e-4, LARGEST, 100), np.sqrt(formula.knees)))
    b = b[b <= LARGEST]
    while True:
        (h, slopes), widths = at(b), np.diff(b)
        if not ((np.diff(h) > 0).all() and (slopes > 0).all() and np.isfinite([h, slopes]).all()):
            raise InputError(f"With fill, H must be finite and rise with B, up to {LARGEST:g} T.")
        middles = b[:-1] + widths / 2
        cubic = (h[:-1] + h[1:]) / 2 - np.diff(slopes) * widths / 8
        coarse = (abs(cubic - at(middles)[0]) > PRECISION * h[1:]) & (widths > 1e-9 * b[1:] + 1e-12)
        if not coarse.any() or len(b) > 20_000:
            return b, h, slopes
        b = np.union1d(b, middles[coarse])
