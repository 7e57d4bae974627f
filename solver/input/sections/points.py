"""The point tables of a problem file: line currents, and the place at which u is given."""

from math import pi
from typing import NamedTuple

import numpy as np
import ufl

from forms.symbols import Expr, Parameter, symbols
from meshes.distributed.domain import Domain
from meshes.distributed.search import holders
from meshes.initial.data import MeshData
from solver.input.document import Document
from solver.input.values import Table, at, heading
from solver.problem.model import FixedPoint
from solver.runtime.errors import InputError, place

POWER = 6  # of 1 - s^2 in a line current's density


class LineCurrent(NamedTuple):
    """It is spread over a disc, so that in a uniform material its field outside is the line's."""

    name: str
    at: np.ndarray
    current: float
    radius: float

    @property
    def density(self) -> Expr:
        way = (symbols(2).x - Parameter(2, self.at)) * Parameter(2, 1 / self.radius)
        height, peak = 1 - ufl.inner(way, way), self.current * (POWER + 1) / (pi * self.radius**2)
        return Parameter(2, peak) * ufl.max_value(height, 0.0) ** POWER

    def labels(self, mesh: MeshData, labels: np.ndarray) -> np.ndarray:
        """Those of the cells that its disc may reach."""
        starts = (mesh.points[mesh.cells] - self.at) @ [1, 1j]
        ways = np.roll(starts, -1, axis=1) - starts
        along = -starts / ways
        distances = abs(starts + np.clip(along.real, 0, 1) * ways).min(axis=1)
        distances[(along.imag >= 0).all(axis=1) | (along.imag <= 0).all(axis=1)] = 0
        if mesh.curves:
            distances[mesh.curves.cells] -= np.linalg.norm(mesh.curves.bulges, axis=2).max(axis=1)
        return np.unique(labels[distances <= self.radius])

    def check(self, domain: Domain) -> list[str]:
        """A warning, if a part of the current is lost beyond the mesh. Collective."""
        s, angles = (np.arange(24) + 0.5) / 24, (np.arange(96) + 0.5) / 96 * 2 * pi
        ways = s[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        weights = np.repeat(s * (1 - s**2) ** POWER, len(angles))
        rows = holders(domain, self.at + self.radius * ways.reshape(-1, 2))[0]
        share = domain.comm.allreduce(float(weights[rows].sum())) / weights.sum()
        who = heading("point", self.name)
        if not share:
            raise InputError(f"{who}: The line current at {place(self.at)} lies outside the mesh.")
        about = float(f"{share * self.current:.3g}")
        return [
            f"{who}: The disc of this line current reaches beyond the mesh, so only about "
            f"{about:g} A of its {self.current:g} A flow. That is right on a "
            "plane of symmetry. Otherwise move it, or make its radius smaller."
        ] * bool(share < 1 - 1e-9)


def points_of(document: Document) -> tuple[list[LineCurrent], FixedPoint | None]:
    currents, fixed = [], []
    for name, table in document.points.items():
        with at(heading("point", name)):
            if table.keys() == {"at", "u"}:
                fixed.append(FixedPoint(_place(table, document), document.number(table["u"])))
            elif table.keys() == {"at", "current", "radius"} and document.physics.vacuum:
                current, radius = (document.number(table[key]) for key in ("current", "radius"))
                if radius <= 0:
                    raise InputError(f"radius must be positive, not {radius:g}.")
                currents += [LineCurrent(name, _place(table, document), current, radius)] * bool(
                    current
                )
            else:
                raise InputError("Give at and u; or in magnetostatics at, current and radius.")
            if len(fixed) > 1:
                raise InputError("Only one point can give u, since points hold no flux.")
    return currents, next(iter(fixed), None)


def _place(table: Table, document: Document) -> np.ndarray:
    if not isinstance(table["at"], list) or len(table["at"]) != 2:
        raise InputError("at needs two coordinates in metres, as in at = [0, 0.5].")
    return np.array([document.number(value) for value in table["at"]])
