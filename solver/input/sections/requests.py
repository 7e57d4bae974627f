"""The quantities and lines that a problem file asks for."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from meshes.distributed.domain import Domain
from meshes.distributed.seams import Pairing
from meshes.records import frozen
from meshes.slips import Remark, Slip
from solver.input.description import Description
from solver.input.sections.selection import Regions
from solver.input.tables import vector
from solver.input.values import Check, Point, Table, WithUnit, at, heading, table_of
from solver.physics import require
from solver.problem.coils import Coil
from solver.problem.lines import Line
from solver.problem.settings import FLAG
from solver.quantities.kinds import KINDS, Kind
from solver.quantities.kinds.linkage import Linkage
from solver.runtime.errors import InputError, place

FAR = 5  # times the mesh's size. A lever's pivot may well lie outside, but nearer than this
_COMMON = ("atol", "goal")


@frozen()
class RequestReader:
    description: Description
    regions: Regions
    coils: dict[str, Coil]
    dimension: int

    @property
    def unit(self) -> str:
        return self.description.physics.unit

    @property
    def magnetic(self) -> bool:
        return "magnetic quantities" in self.description.physics.features

    def labels(self, value: object) -> np.ndarray:
        patterns = map(Check({}).name, value if isinstance(value, list) and value else [value])
        return np.unique([k for pattern in patterns for k in self.regions.labels(pattern)])

    def conducts(self, labels: np.ndarray) -> bool:
        keys = {key.name for key in self.description.physics.keys if key.slot == "source"}
        patterns = [name for name, table in self.description.regions.items() if keys & set(table)]
        given = any(np.isin(labels, self.regions.labels(pattern)).any() for pattern in patterns)
        varying = (on for coil in self.coils.values() for on, _ in coil.formulas)
        wound = any(coil.densities[labels].any() for coil in self.coils.values())
        return given or wound or any(np.isin(labels, on).any() for on in varying)

    def flag(self, value: object, name: str) -> bool:
        return FLAG.checked(value, name)

    def point(self, value: object) -> np.ndarray:
        return vector(Check(self.description.parameters).point(value), self.dimension)

    def request(self, table: Table) -> Kind:
        table_of(table, [*(key for kind in KINDS.values() for key in kind.keys), *_COMMON])
        if len(kinds := [kind for name, kind in KINDS.items() if name in table]) != 1:
            raise InputError(f"Give one of {', '.join(KINDS)}.")
        (kind,) = kinds
        for key in table.keys() - {*kind.keys, *_COMMON}:
            raise InputError(f"{key} does not go with {kind.keys[0]}.")
        if kind.magnetic:
            require(self.description.physics, "magnetic quantities", kind.keys[0])
        return replace(kind.read(table, self), **{k: table[k] for k in _COMMON if k in table})

    def requests(self) -> dict[str, Kind]:
        """The file's own, then each coil's linkage."""
        requests = {}
        for name, table in self.description.quantities.items():
            with at(heading("quantity", name)):
                if name in self.coils:
                    raise InputError(
                        "A coil has this name, and so has its linkage. Choose another."
                    )
                requests[name] = self.request(table)
        for name, coil in self.description.coils.items():
            requests[name] = Linkage(coil=self.coils[name], atol=coil.atol, goal=coil.goal)
        return requests

    def lines(self) -> dict[str, Line]:
        lines = {}
        for name, table in self.description.lines.items():
            with at(heading("line", name)):
                lines[name] = table.line(self.dimension)
        return lines


def far_positions(
    description: Description, domain: Domain, pairings: tuple[Pairing, ...]
) -> Iterator[Remark]:
    """Those that were probably typed in the mesh's unit, where metres are meant. Collective."""
    d = domain.dimension
    points = domain.points[:, :d]
    low = np.min(domain.comm.allgather(points.min(0, initial=np.inf)), 0)
    high = np.max(domain.comm.allgather(points.max(0, initial=-np.inf)), 0)
    size = (high - low).max()
    # A thin sector lies far from its centre.
    centres = [np.zeros(d), *(p.centre for p in pairings if d == 2 and p.angle)]

    def far(point: Point) -> Iterator[str]:
        if len(point) == d and any(x and not isinstance(x, WithUnit) for x in point):
            distance = np.linalg.norm(point - np.clip(point, low, high)) / size
            if distance > FAR and np.linalg.norm(np.subtract(point, centres), axis=1).min() >= size:
                yield (
                    f"{place(point)} m lies {distance:.0f} times the mesh's size away. Lengths are "
                    'in metres, unless they carry their unit, as in "25 mm".'
                )

    for name, table in description.quantities.items():
        for text in far(table.get("about", ())):
            yield Slip("far_pivot", f"{heading('quantity', name)} about: {text}")
    for name, line in description.lines.items():
        for key, end in (("from", line.from_), ("to", line.to)):
            yield from (f"{heading('line', name)} {key}: {text}" for text in far(end))
