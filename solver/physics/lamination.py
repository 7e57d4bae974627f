"""Laminated steel. Along its sheets, B becomes fill * B + (1 - fill) * mu0 * H.

Across them, H becomes fill * H + (1 - fill) * B / mu0.
"""

from dataclasses import replace

import numpy as np
import ufl

from forms.laws.formula import LawFormula
from forms.laws.law import Law, Sheets, tabulated_mu
from forms.laws.sheets import flux_of
from forms.symbols import Parameter, depends_on
from solver.physics.curve import MU0, Curve
from solver.physics.stack import Stack
from solver.runtime.errors import InputError

LARGEST = 1e3  # T; where the table that stands for a formula ends
MOST_POINTS = 100_000


def filled(law: Law, fill: float) -> Law:
    """A remanence is thinned out too. A coercivity is not, as in FEMM."""
    d, mu, shift = law.dimension, law.mu, law.shift
    if isinstance(shift, Parameter):
        law = replace(law, shift=Parameter(d, fill * shift.value))
    elif shift is not None:
        law = replace(law, shift=Parameter(d, fill) * shift)
    if isinstance(steel := law.table, Curve):
        if not steel.spline:
            return replace(law, table=Stack(steel, fill))
        # A spline is FEMM's curve, and FEMM moves the points first.
        b = fill * steel.points + (1 - fill) * MU0 * steel.fields
        return replace(law, table=Curve(b, steel.fields, spline=True, fill=fill))
    if isinstance(mu, Parameter):
        return replace(law, mu=Parameter(d, mu.value / (fill + (1 - fill) * MU0 * mu.value)))
    if law.linear:
        return replace(law, mu=mu / (Parameter(d, fill) + Parameter(d, (1 - fill) * MU0) * mu))
    if depends_on(mu, law.symbols.x):
        raise InputError("fill cannot go with a reluctivity that depends on both x and t.")
    curve = _sampled(LawFormula(Law(d, mu), np.zeros(d)), fill)
    return replace(law, mu=tabulated_mu(d), table=curve)


def on_edge(law: Law, fill: float, axis: int) -> Law:
    """The sheets stand on the plane, and lie along this axis."""
    s, d = law.symbols, law.dimension
    if law.shift is not None or not law.isotropic:
        raise InputError("sheets along x or y need an isotropic material without remanence.")
    across = np.eye(d)[axis]  # the gradient is B, turned
    air = Parameter(d, (1 - fill) / MU0 * across)
    if law.linear:
        parts = Parameter(d, fill) * law.mu + air[axis], filled(law, fill).mu
        flux = ufl.elem_mult(ufl.as_vector(parts[:: 1 - 2 * axis]), s.g)
        return replace(law, mu=None, general=flux)
    # With a curve, the air beside the sheets carries too little flux to count, as in FEMM.
    stretch = Parameter(d, across + (1 - across) / fill)
    sheets = Sheets(Law(d, law.mu, table=law.table), fill, stretch, air)
    stack = replace(law, mu=None, table=None, general=flux_of(sheets))
    return stack if depends_on(law.mu, s.x) else replace(stack, sheets=sheets)


def _sampled(formula: LawFormula, fill: float) -> Curve:
    """The stack's curve has no formula, so cubics follow it: for most laws, to 1e-11 of H."""

    def stack(steel: np.ndarray) -> np.ndarray:
        """Its B, H and dH/dB, where the steel has this B."""
        mu, slope = formula.radial(np.zeros(0), steel * steel)
        air, h = (1 - fill) * MU0, mu * steel
        return np.array([fill * steel + air * h, h, slope / (fill + air * slope)])

    steel = np.append(0, np.union1d(np.geomspace(1e-4, LARGEST, 100), np.sqrt(formula.knees)))
    with np.errstate(all="ignore"):  # an exponential law overflows long after that
        steel = steel[: 1 + np.append(stack(steel)[0] >= LARGEST, True).argmax()]
    while len(steel) < MOST_POINTS:
        (b, h, slopes), widths = stack(steel), np.diff(steel)
        if not (np.isfinite([h, slopes]).all() and (np.diff(h) > 0).all() and (slopes > 0).all()):
            raise InputError(f"With fill, H must be finite and rise with B, up to {LARGEST:g} T.")
        true_b, true_h, _ = stack((steel[:-1] + np.outer([0.25, 0.5, 0.75], widths)).ravel())
        curve = Curve(b, h, slopes)
        errors = abs(curve.field(true_b)[0] / true_h - 1).reshape(3, -1)
        coarse = (errors.max(axis=0) > 4 * formula.precision) & (widths > 1e-9 * steel[1:] + 1e-12)
        if not coarse.any():
            return curve
        steel = np.union1d(steel, (steel[:-1] + widths / 2)[coarse])
    raise InputError(f"With fill, this law needs over {MOST_POINTS} points. Give a B-H table.")
