"""The quantities that a problem file asks for."""

from dataclasses import dataclass, replace

import numpy as np

from solver.input.description import Description
from solver.input.sections.selection import Regions, matching, no_match
from solver.input.values import Table, at, flag, heading, needs_magnetostatics, table_of
from solver.physics.keys import positive
from solver.problem.coils import Coil
from solver.quantities.kinds import KINDS, Kind
from solver.quantities.kinds.linkage import Linkage
from solver.runtime.errors import InputError

_COMMON = ("atol", "goal")


@dataclass(frozen=True, eq=False)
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
        return self.description.physics.vacuum is not None

    def labels(self, value: object) -> np.ndarray:
        patterns = value if isinstance(value, list) else [value]
        if not patterns or any(
            isinstance(p, bool) or not isinstance(p, str | int) for p in patterns
        ):
            raise InputError(f"This needs a region's name in quotes, or a list, not {value!r:.60}.")
        members = []
        for pattern in map(str, patterns):
            if not (groups := matching(pattern, self.regions.groups)):
                raise no_match(pattern, self.regions.groups, "region")
            members += [group.members for group in groups]
        return np.unique(np.concatenate(members))

    def conducts(self, labels: np.ndarray) -> bool:
        keys = [key.name for key in self.description.physics.keys if key.slot == "source"]
        groups = self.regions.groups
        patterns = [name for name, table in self.description.regions.items() if table.keys() & keys]
        given = any(np.isin(labels, g.members).any() for p in patterns for g in matching(p, groups))
        return given or any(coil.densities[labels].any() for coil in self.coils.values())

    def request(self, table: Table) -> Kind:
        return _with_options(_kind(table, self).read(table, self), table, self.description)

    def flag(self, value: object, name: str) -> bool:
        return flag(value, name)

    def point(self, value: object) -> np.ndarray:
        return self.description.point(value, self.dimension)


def requests_of(reader: RequestReader) -> dict[str, Kind]:
    """The file's own, then each coil's linkage."""
    description, coils, requests = reader.description, reader.coils, {}
    for name, table in description.quantities.items():
        with at(heading("quantity", name)):
            if name in coils:
                raise InputError(
                    "A coil has this name, and its linkage goes by it. Choose another."
                )
            requests[name] = reader.request(table)
    for name, coil in coils.items():
        with at(heading("coil", name)):
            requests[name] = _with_options(Linkage(coil=coil), description.coils[name], description)
    return requests


def _kind(table: Table, reader: RequestReader) -> type[Kind]:
    table_of(table, [*(key for kind in KINDS.values() for key in kind.keys), *_COMMON])
    if len(kinds := [kind for name, kind in KINDS.items() if name in table]) != 1:
        raise InputError(f"Give one of {', '.join(KINDS)}.")
    (kind,) = kinds
    for key in table.keys() - {*kind.keys, *_COMMON}:
        raise InputError(f"{key} does not go with {kind.keys[0]}.")
    if kind.magnetic:
        needs_magnetostatics(kind.keys[0], reader.description.physics)
    return kind


def _with_options(kind: Kind, table: Table, description: Description) -> Kind:
    with at("atol"):
        atol = positive(description.number(table["atol"])) if "atol" in table else None
    return replace(kind, atol=atol, goal=flag(table.get("goal", True), "goal"))
