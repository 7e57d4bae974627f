"""The point tables of a problem file: line currents, and the place at which u is given."""

from collections.abc import Sequence
from math import pi
from typing import NamedTuple

import numpy as np
import ufl

from forms.intervals.conversion import trees_of
from forms.laws.law import Law
from forms.symbols import Expr, Parameter, symbols
from meshes.distributed.domain import Domain
from meshes.distributed.search import holders
from meshes.initial.data import MeshData
from meshes.slips import Remark, Slip
from solver.input.description import Description
from solver.input.values import heading
from solver.problem.model import FixedPoint, Material
from solver.runtime.errors import InputError, place

POWER = 6  # of 1 - s^2 in a line current's density
STRAY = 0.02  # of the current; what the samples can tell, where the wire lies on a boundary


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

    def check(self, domain: Domain, materials: Sequence[Material]) -> list[Remark]:
        """Whether the disc lies in other surroundings than the wire does. Collective."""
        # The first ring stands for the wire itself, which may lie on an outline or an interface.
        s, angles = np.append(1e-3, (np.arange(24) + 0.5) / 24), (np.arange(96) + 0.5) * pi / 48
        ways = s[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        rows, cells, _ = holders(domain, self.at + self.radius * ways.reshape(-1, 2))
        labels = np.zeros(ways.shape[:2], int)  # 0 is outside
        labels.flat[rows] = 1 + domain.cell_labels[cells]
        labels, who = domain.comm.allreduce(labels), heading("point", self.name)
        if not labels.any():
            raise InputError(f"{who}: The line current at {place(self.at)} lies outside the mesh.")
        media: dict[object, int] = {}
        medium = np.zeros_like(labels)
        for label in np.unique(labels[labels > 0]):
            key = _medium(materials[label - 1].law)
            medium[labels == label] = media.setdefault(key, 1 + len(media))
        shares = (medium[..., None] == np.arange(1 + medium.max())).mean(axis=1)
        wire = shares[0]
        disc = np.average(shares[1:], axis=0, weights=(s * (1 - s**2) ** POWER)[1:])
        strays = (abs(disc - wire) > STRAY) | ((disc > 0) & (wire == 0))
        flowing = float(f"{(1 - disc[0]) * self.current:.3g}")
        text = f"{who}: The disc of this line current reaches "
        loss = f"beyond the mesh, so only about {flowing:g} A of its {self.current:g} A flow."
        if strays.any():
            text += loss if strays[0] else "into another material."
            return [Slip("partial_current", f"{text} Make its radius smaller, or move it.")]
        return [f"{text}{loss} That is right on a plane of symmetry."] if disc[0] else []


def _medium(law: Law) -> object:
    """Equal for laws with the same permeability, to three digits."""
    if isinstance(law.mu, Parameter):
        return f"{float(law.mu.value):.2e}"
    if law.sheets:
        return _medium(law.sheets.steel), *law.sheets.air.value
    return law.table or tuple(trees_of(law.mu if law.isotropic else law.general, 2))


def points_of(description: Description) -> tuple[list[LineCurrent], FixedPoint | None]:
    points = description.points
    currents = [
        LineCurrent(name, np.array(point.at), point.current, point.radius)
        for name, point in points.items()
        if point.current and point.radius
    ]
    fixed = (FixedPoint(np.array(p.at), p.u) for p in points.values() if p.u is not None)
    return currents, next(fixed, None)
