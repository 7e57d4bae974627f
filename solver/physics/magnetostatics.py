"""Magnetostatics in SI units: u is A_z, or A_phi with axisymmetry, and mu is the reluctivity."""

from __future__ import annotations

import re
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np

from solver.physics.curve import MU0, Curve
from solver.physics.keys import SLOPES, Magnet, Reader, RegionKey, formula_law
from solver.physics.laws import bh_curve, permeability
from solver.physics.physics import Physics
from solver.physics.stack import Stack
from solver.problem.spelling import one_of
from solver.runtime.errors import InputError

if TYPE_CHECKING:
    from forms.symbols import Expr
    from solver.enclosures.law import ExaminedLaw


def _remanence(value: object, reader: Reader) -> Magnet[Expr]:
    return Magnet(remanence=reader.turned(value, "[Bx, By]", "T"))


def _coercivity(value: object, reader: Reader) -> Magnet[Expr]:
    return Magnet(coercivity=reader.turned(value, "[Hx, Hy]", "A/m"))


def _fill(value: object, reader: Reader) -> float:
    if not 0 < (fill := reader.number(value)) <= 1:
        raise InputError(
            f"This is the steel's share of the stack: above 0 and at most 1, not {fill:g}."
        )
    return fill


def _sheets(value: object, _: Reader) -> int | None:
    """The axis along which the sheets lie, if they stand on the plane."""
    return {"x": 0, "y": 1}.get(one_of(value, ("plane", "x", "y"), "This"))


class Magnetostatics(Physics):
    name = "magnetostatics"
    keys = (
        permeability.KEY,
        RegionKey("reluctivity", "law", lambda v, reader: formula_law(reader.law(v)), "m/H"),
        bh_curve.KEY,
        RegionKey("current", "source", lambda v, reader: reader.number(v), "A", total=True),
        RegionKey("current_density", "source", lambda v, reader: reader.data(v), "A/m²"),
        RegionKey("remanence", "magnet", _remanence, "T"),
        RegionKey("coercivity", "magnet", _coercivity, "A/m"),
        RegionKey("fill", "fill", _fill),
        RegionKey("sheets", "sheets", _sheets, words=True),
        *SLOPES,
    )
    refusals = MappingProxyType(
        {
            "mu": "mu is refused in magnetostatics, where it could mean permeability or its "
            "inverse. Give relative_permeability, reluctivity or bh_curve.",
            "source": "In magnetostatics the source is current or current_density.",
        }
    )
    constants = MappingProxyType({"mu0": MU0})
    vacuum = 1 / MU0
    dimensions = (2,)
    unit, vector, vector_unit = "Wb/m", "B", "T"
    flux, flux_unit = "H", "A/m"
    pictured, contours = "B", "flux lines"

    def vector_of(self, gradient: np.ndarray) -> np.ndarray:
        turned = gradient.copy()
        turned[..., 0], turned[..., 1] = gradient[..., 1], -gradient[..., 0]
        return turned

    def fields(
        self, gradient: np.ndarray, flux: np.ndarray, mu: np.ndarray
    ) -> dict[str, np.ndarray]:
        b, h = self.vector_of(gradient), self.vector_of(flux)
        return {"B": b, "H": h, "relative_permeability": 1 / (MU0 * mu)}

    def linear_law(self, mu: float) -> str:
        return f"relative permeability {1 / (MU0 * mu):.6g}"

    def source(self, density: float, area: float) -> str:
        return f"{density * area:+.6g} A in all"

    def stands_for_air(self, region: str) -> bool:
        return bool(re.fullmatch(r"u\d+_\d+", region))  # a shell of FEMM's open boundary builder

    def law_warnings(self, law: ExaminedLaw) -> list[str]:
        relative = 1 / (MU0 * law.survey.low[0])
        shell = self.stands_for_air(law.name)
        if law.table or shell or not law.law.isotropic or 0.5 < relative < 5e5:
            return []
        return [
            f"Region '{law.name}' has a relative permeability of {relative:.3g}. Is a factor mu0 "
            "missing, or one too many?"
        ]

    def beyond_table(self, law: ExaminedLaw, reached: float, end: float, where: str) -> str:
        assert isinstance(law.table, Curve | Stack)
        how = "as a straight line" if law.table.spline else "towards the slope mu0"
        stack = f", as a fill of {law.table.fill:g} makes it" if law.table.fill < 1 else ""
        if law.shift:
            return (
                f"In region '{law.name}', B departs from the remanence by {reached:.4g} T near "
                f"{where} m, past the last point of its B-H table, which covers {end:.4g} T. The "
                f"curve is extrapolated there, {how}; a real magnet may be demagnetised. Extend "
                "the table."
            )
        return (
            f"In region '{law.name}', B reaches {reached:.4g} T, past the last point of its B-H "
            f"table at {end:.4g} T{stack}. The curve is extrapolated there, {how}. "
            f"B is greatest near {where} m."
        )


MAGNETOSTATICS = Magnetostatics()
