"""The boundary value problem, as the solver sees it."""

from collections.abc import Mapping
from dataclasses import field
from functools import cached_property
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from forms.geometry import Cartesian
from forms.laws.law import Law
from forms.symbols import Expr
from meshes.distributed.domain import Domain
from meshes.distributed.facets import exterior
from meshes.distributed.seams import MismatchError, Pairing, Seams
from meshes.distributed.search import are_inside
from meshes.distributed.topology import Holding, Outline, holding
from meshes.records import frozen
from meshes.slips import Remark, Slip, is_slip
from solver.problem.coils import Coil
from solver.problem.conditions import Condition
from solver.problem.lines import Line
from solver.problem.requests import Request
from solver.problem.sector import Sector
from solver.problem.slips import refuse_slips
from solver.runtime.errors import InputError, SolverError, place


@frozen()
class Material:
    name: str
    law: Law
    source: Expr
    geometry: Cartesian | None = None  # where it is not the model's

    def __post_init__(self) -> None:
        alpha, lipschitz = self.law.alpha, self.law.lipschitz
        if not 0 < (alpha if alpha is not None else 1e-300) <= (lipschitz or np.inf):
            raise InputError(f"Region '{self.name}' needs 0 < alpha <= lipschitz.")


class Outside(NamedTuple):
    """Open space. Its image lies on top of the real cells, inside this circle, with this label."""

    label: int
    centre: np.ndarray
    radius: float


class FixedPoint(NamedTuple):
    """Where nothing else holds u, it is shifted to have this value here."""

    at: np.ndarray
    value: float


@frozen()
class Model:
    """Creation is collective, and checks that the problem has one solution.

    Attributes:
        materials: By cell label. Labels may share a material.
        conditions: Facet label k has `conditions[k - 1]`. Where Dirichlet data meet, the later win.
        regions: The cell labels of each region that results report.
        tags: The region number that the fields show for each cell label.
        accept: The slips that may be among `warnings`. Any other is refused.
        notes: How the input was understood.
        deviation: How far the mesh may lie from the drawing, in metres, if that is known.
        closed_gap: The part of that which may be a gap that the mesh lacks.
        builtin: Whether the mesh is a built-in one, and so has exactly the shape that is meant.
        vacuum, is_device: As in `Physics`.
        depth: Of a planar problem, in metres. It scales quantities, but not energies.
        caveat: Why nothing can be guaranteed, where the model only stands in for what was asked.
        floats: Whether nothing holds u, so that it is given a mean of zero.
        sector: The part that is modelled, if a rotation pairs its sides.
    """

    domain: Domain
    geometry: Cartesian
    outline: Outline
    materials: tuple[Material, ...]
    conditions: tuple[Condition, ...]
    regions: Mapping[str, list[int]]
    tags: tuple[int, ...]
    exact: Expr = None
    probes: Mapping[str, np.ndarray] = field(default_factory=dict)
    warnings: tuple[Remark, ...] = ()
    accept: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()
    deviation: float | None = None
    closed_gap: float = 0.0
    builtin: bool = False
    pairings: tuple[Pairing, ...] = ()
    outside: Outside | None = None
    coils: Mapping[str, Coil] = field(default_factory=dict)
    requests: Mapping[str, Request] = field(default_factory=dict)
    vacuum: float | None = None
    is_device: bool = False
    depth: float = 1.0
    fixed: FixedPoint | None = None
    caveat: str | None = None
    lines: Mapping[str, Line] = field(default_factory=dict)
    floats: bool = field(init=False)
    sector: Sector | None = field(init=False)

    def __post_init__(self) -> None:
        domain = self.domain
        inside = np.unique(domain.facet_labels[~exterior(domain)])
        for label in np.unique(np.concatenate(self.comm.allgather(inside))):
            if label and not (condition := self.conditions[label - 1]).fixes_value:
                raise InputError(
                    f"Boundary '{condition.name}' has {condition.title} data on facets inside the "
                    "domain. Only Dirichlet data can be given there."
                )
        held = holding(domain, self.anchors[domain.facet_labels], self.seams(domain))
        point, floats = held.loose, held.floats
        turn = next((self.pairings[k] for k in held.within if self.pairings[k].angle), None)
        object.__setattr__(self, "floats", floats)
        object.__setattr__(self, "sector", turn and Sector.of(domain, turn))
        slips = self.sector.slips(max(self.outline.extent)) if self.sector else []
        if point is None and not any(is_slip(warning, "crack") for warning in self.warnings):
            slips += self._separate_parts(held)
        object.__setattr__(self, "warnings", (*self.warnings, *slips))
        refuse_slips(self.warnings, self.accept)
        if point is not None and not floats:
            raise InputError(
                f"The connected part of the mesh around {place(point)} has no Dirichlet boundary, "
                "so u is not determined there. Give dirichlet on part of its boundary; or, if the "
                "mesh should not be in separate parts, fill any gap and let them share nodes."
            )
        if self.fixed and (self.outside or not floats):
            raise InputError("u is given at a point, though a boundary holds it too. Remove it.")
        if self.fixed and self.dimension == 3:
            raise InputError("A point with u must lie in a mesh of triangles.")
        paths = {f"Probe '{name}'": point[None] for name, point in self.probes.items()}
        paths |= {f"Line '{name}'": line.points for name, line in self.lines.items()}
        paths |= {"The point with u": self.fixed.at[None]} if self.fixed else {}
        for who, points in paths.items():
            if points.shape[1:] != (self.dimension,) or not np.isfinite(points).all():
                raise InputError(f"{who} needs {self.dimension} finite coordinates.")
        if not paths:
            return
        inside = are_inside(domain, np.vstack([*paths.values()]), self.real(domain))
        starts = np.cumsum([0, *map(len, paths.values())])[:-1]
        for who, met in zip(paths, np.logical_or.reduceat(inside, starts), strict=True):
            if not met:
                raise InputError(
                    f"{who} at {place(paths[who][0])} lies outside the mesh. Lengths are in "
                    "metres, whatever the unit of the mesh file."
                )

    def _separate_parts(self, held: Holding) -> list[Slip]:
        """A device's parts always act on each other. Other problems' may each have conditions."""
        groups = np.unique(np.concatenate(self.comm.allgather(np.unique(held.groups))))
        if len(groups) < 2 or (not self.is_device and np.isin(groups, held.anchored).all()):
            return []
        places = []
        for group in groups[:2]:
            cells = np.flatnonzero((held.groups == group) & self.real(self.domain))
            centres = np.concatenate(self.comm.allgather(self.domain.cells(cells[:1]).centres))
            places.append(place(centres[0]))
        text = (
            f"The mesh is in {len(groups)} separate parts, such as those around "
            f"{' and '.join(places)}. No flux passes between them. Draw a surface for what lies "
            "in between, such as the band of an air gap, or pair the sides that face each other."
        )
        return [Slip("separate_parts", text)]

    @property
    def comm(self) -> MPI.Intracomm:
        return self.domain.comm

    @property
    def dimension(self) -> int:
        return self.domain.dimension

    @property
    def measure(self) -> float:
        """The area or volume of the mesh. Collective."""
        return self.comm.allreduce(self.domain.cells().measures[self.real(self.domain)].sum())

    def seams(self, domain: Domain) -> Seams | None:
        """On any level's mesh. Collective."""
        try:
            return Seams(domain, self.pairings) if self.pairings else None
        except MismatchError as error:
            raise SolverError(f"{error} Their cells may be too small for floating point.") from None

    def real(self, domain: Domain) -> np.ndarray:
        """Which local cells are not in the image of open space."""
        return domain.cell_labels != (self.outside.label if self.outside else -1)

    @property
    def description(self) -> list[str]:
        """What a run says first, so that a misreading shows."""
        lines = [str(self.outline)]
        if curved := self.outline.curved_cells:
            deviation = self.deviation
            within = "" if deviation is None else f", and follow the drawing to {deviation:.1e} m"
            lines.append(f"{curved:,} of its cells are curved{within}.")
        return [*lines, *self.notes]

    @property
    def expressions(self) -> list[Expr]:
        """Those of all laws and data."""
        laws = [material.law for material in self.materials]
        parts = [part for law in laws for part in (law.mu, law.general, law.shift, law.offset)]
        parts += [self.exact, *(material.source for material in self.materials)]
        parts += [value for c in self.conditions for value in c.values.values()]
        return [part for part in parts if part is not None]

    @property
    def has_constants(self) -> bool:
        """Whether every region gives alpha and L."""
        return all(material.law.alpha and material.law.lipschitz for material in self.materials)

    @cached_property
    def fixes_value(self) -> np.ndarray:
        """By facet label, as in `Condition`."""
        return np.array([False, *(condition.fixes_value for condition in self.conditions)])

    @cached_property
    def anchors(self) -> np.ndarray:
        """Likewise."""
        return np.array([False, *(condition.anchors for condition in self.conditions)])
