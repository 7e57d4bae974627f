"""Magnetostatics in SI units: u is A_z, or A_phi with axisymmetry, and mu is the reluctivity.

What needs DOLFINx is imported where it is used.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from solver.physics.curve import MU0
from solver.physics.physics import SLOPES, Physics, Reader, RegionKey
from solver.runtime.errors import InputError

if TYPE_CHECKING:
    from forms.laws.law import Law
    from meshes.distributed.domain import Domain
    from meshes.initial.data import MeshData
    from meshes.slips import Remark
    from solver.discrete.solution import Solution
    from solver.enclosures.law import ExaminedLaw
    from solver.problem.conditions import Condition
    from solver.problem.model import Material

SOURCELESS = "The model has no source: no current, magnet or boundary data. Its field is zero."


def _reluctivities(value: object, reader: Reader) -> list[float]:
    """One, or one for each component of the gradient, whose first is B's second."""
    values = value if isinstance(value, list) and len(value) == 2 else [value]
    return [1 / (MU0 * reader.positive(part)) for part in reversed(values)]


def _fill(value: object, reader: Reader) -> float:
    if not 0 < (fill := reader.number(value)) <= 1:
        raise InputError(f"This is the steel's share: above 0 and at most 1, not {fill:g}.")
    return fill


class Magnetostatics(Physics):
    name = "magnetostatics"
    keys = (
        RegionKey("relative_permeability", "law", _reluctivities),
        RegionKey("reluctivity", "law", lambda v, reader: reader.law(v), "m/H"),
        RegionKey("bh_curve", "law", kind="file"),
        RegionKey("current", "source", lambda v, reader: reader.number(v), "A", total=True),
        RegionKey("current_density", "source", lambda v, reader: reader.data(v), "A/m²"),
        RegionKey("remanence", "magnet", lambda v, reader: reader.turned(v), "T"),
        RegionKey("coercivity", "magnet", lambda v, reader: reader.turned(v), "A/m"),
        RegionKey("fill", "fill", _fill),
        RegionKey("sheets", "sheets", kind=("plane", "x", "y")),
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
    features = ("axisymmetry", "currents", "open space", "magnetic quantities")
    vacuum = 1 / MU0
    is_device = True
    dimensions = (2,)
    unit, vector, vector_unit = "Wb/m", "B", "T"
    flux, flux_unit = "H", "A/m"
    pictured, contours = "B", "flux lines"

    def law(
        self, given: Any, values: Mapping[str, Any], samples: np.ndarray
    ) -> tuple[Law, list[Remark]]:
        from solver.physics.materials import magnetic_law

        return magnetic_law(super().law(None, values, samples)[0], given, values, samples)

    def notes(self, domain: Domain, defaulted: list[str], sources: np.ndarray) -> list[str]:
        from meshes.distributed.facets import exterior

        notes = []
        if defaulted:  # a part is easily left as air
            names = ", ".join(defaulted[:12]) + (", ..." if len(defaulted) > 12 else "")
            notes.append(f'Regions with only the keys of [region."*"]: {names}.')
        if abs(net := sources.sum()) > 1e-6 * abs(sources).sum():  # as for a coil's wrong sign
            notes.append(f"The currents add up to {net:.6g} A, which returns along the boundary.")
        if domain.comm.allreduce(int((exterior(domain) & (domain.facet_labels == 0)).sum())):
            notes.append(
                "Where the boundary has no condition, flux crosses it at a right angle, as into "
                "ideal iron."
            )
        return notes

    def warnings(
        self, mesh: MeshData, materials: Sequence[Material], conditions: Sequence[Condition]
    ) -> list[str]:
        from solver.physics.materials import corner_contacts, is_idle

        idle = [SOURCELESS] if is_idle(materials, conditions) else []
        return corner_contacts(mesh, materials) + idle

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

    def review(self, u: Solution) -> list[Remark]:
        from solver.physics.overdriven import beyond_tables

        return beyond_tables(u)
