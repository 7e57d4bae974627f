"""The keys of each table of a problem file, with their kinds, and which of them go together."""

from collections.abc import Mapping
from dataclasses import field
from typing import Annotated, Any, Literal

import numpy as np

from meshes.drawings import is_drawing
from meshes.initial.builtin import BUILTIN
from meshes.records import frozen
from solver.input.formulas.formula import Node
from solver.input.units import UNITS, length_unit
from solver.input.values import Check, Kind, Point, Table, at, heading, in_unit, one_of
from solver.physics import PHYSICS, Physics, require
from solver.problem import conditions
from solver.problem.lines import Line
from solver.problem.spelling import chosen
from solver.runtime.errors import InputError

MOST_POINTS = 100_000  # of a line


def _unit(_: Check, value: object) -> str:
    if not (unit := length_unit(str(value))):
        raise InputError(f"There is no unit {value!r:.60}. Choose from: {', '.join(UNITS)}.")
    return unit


def curved_choice(value: object) -> bool | Literal["fit"]:
    if not (word := chosen(str(value), ("true", "false", "fit"))):
        raise InputError(f'curved must be true, false or "fit", not {value!r:.60}.')
    return "fit" if word == "fit" else word == "true"


@frozen(eq=True)
class MeshTable:
    """`deviation` is that of a drawing from the true shape."""

    has_unit: bool
    file: Annotated[str | None, Check.text] = None
    builtin: Annotated[str | None, one_of(*BUILTIN)] = None
    unit: Annotated[str, _unit] = "m"
    size: Annotated[float | None, in_unit(Check.positive, "the mesh's unit")] = None
    curved: Annotated[bool | Literal["fit"], lambda _, value: curved_choice(value)] = True
    deviation: Annotated[float, in_unit(Check.number, "the mesh's unit")] = 0.0

    def __post_init__(self) -> None:
        if (self.file is None) == (self.builtin is None):
            raise InputError('Give either file = "NAME.msh" or builtin = "NAME".')
        if self.deviation < 0:
            raise InputError(f"deviation must be positive, not {self.deviation:g}.")
        if (self.size or self.deviation) and not self.is_drawing:
            raise InputError(
                f"{'size' if self.size else 'deviation'} is for a drawing, a .geo file. A mesh "
                "keeps its cells, and the solver refines them. Remove it."
            )

    @property
    def is_drawing(self) -> bool:
        return is_drawing(self.file or "")


def _by_region(kind: Kind) -> Kind:
    def by_region(check: Check, value: object) -> Table:
        if not isinstance(value, dict):
            raise InputError("Give its turns by region, as in turns = { slot = 20, back = -20 }.")
        return {pattern: kind(check, part) for pattern, part in value.items()}

    return by_region


@frozen(eq=True)
class CoilTable:
    turns: Annotated[Mapping[str, float], _by_region(Check.number)] = field(default_factory=dict)
    density: Annotated[Mapping[str, Node], _by_region(Check.formula)] = field(default_factory=dict)
    current: Annotated[float, in_unit(Check.number, "A")] = 0.0
    atol: Annotated[float | None, Check.positive] = None
    goal: Annotated[bool, Check.flag] = True


@frozen(eq=True)
class PointTable:
    at: Annotated[Point, Check.point] = ()
    u: Annotated[float | None, Check.number] = None
    current: Annotated[float | None, in_unit(Check.number, "A")] = None
    radius: Annotated[float | None, Check.size] = None

    def __post_init__(self) -> None:
        given = {key for key, value in vars(self).items() if value is not None}
        if given not in ({"at", "u"}, {"at", "current", "radius"}):
            raise InputError("Give at and u; or in magnetostatics at, current and radius.")
        if len(self.at) != 2:
            raise InputError("at needs 2 coordinates.")


def _angles(check: Check, value: object) -> tuple[float, ...]:
    ends = tuple(map(check.number, value)) if isinstance(value, list) else ()
    if len(ends) != 2 or not 0 < abs(ends[1] - ends[0]) <= 3600:
        raise InputError("This needs two different angles in degrees, as in [0, 90].")
    return ends


def _count(check: Check, value: object) -> int:
    if (count := check.number(value)) % 1 or not 2 <= count <= MOST_POINTS:
        raise InputError(f"This must be a whole number from 2 to {MOST_POINTS}, not {count:g}.")
    return int(count)


@frozen(eq=True)
class LineTable:
    from_: Annotated[Point, Check.point] = ()
    to: Annotated[Point, Check.point] = ()
    centre: Annotated[Point, Check.point] = ()
    center: Annotated[Point, Check.point] = ()
    radius: Annotated[float, Check.size] = 0.0
    angles: Annotated[tuple[float, ...], _angles] = ()
    points: Annotated[int, _count] = 200

    def line(self, dimension: int) -> Line:
        if self.centre and self.center:
            raise InputError("centre and center are the same key. Keep one.")
        centre = self.centre or self.center
        if self.from_ and self.to and not (self.radius or centre or self.angles):
            if self.from_ == self.to:
                raise InputError("from and to are the same point. For one point, use a [probe].")
            with at("from"):
                start = vector(self.from_, dimension)
            with at("to"):
                return Line.segment(start, vector(self.to, dimension), self.points)
        if self.from_ or self.to or not self.radius:
            raise InputError(
                "Give from and to for a segment, or centre, radius and angles for an arc."
            )
        if dimension == 3:
            raise InputError("An arc needs a mesh of triangles. In 3D, give from and to.")
        ends = np.array(self.angles or (0.0, 360.0))
        return Line.arc(vector(centre or (0.0, 0.0), 2), self.radius, ends, self.points)


def vector(point: Point, dimension: int) -> np.ndarray:
    if len(point) != dimension:
        raise InputError(f'A point needs {dimension} coordinates, as in [0.5, "25 mm"].')
    return np.array(point)


# The keys of the other tables come from a registry: of quantities, physics or conditions.
_QUANTITY: dict[str, Kind] = {"B": Check.point, "about": Check.point, "atol": Check.positive}
_QUANTITY |= {"goal": Check.flag, "whole": Check.flag}
_FILE: dict[str, Kind] = {"file": Check.text, "columns": Check.texts, "units": Check.texts}
_FILE |= {"sheet": Check.text, "interpolation": one_of("monotone", "spline")}
_JOINS: dict[str, Kind] = {"periodic": Check.name, "antiperiodic": Check.name}
_JOINS |= {"optional": Check.flag, "open": Check.flag, "applied": in_unit(Check.formulas, "T")}


def quantity_table(check: Check, title: str, table: Table) -> Table:
    """Words and names of regions are left to the quantity's kind."""
    given = {key: value for key, value in table.items() if key in _QUANTITY}
    return {**table, **check.table(title, given, _QUANTITY)}


def _file(check: Check, value: object) -> Table:
    """A table of numbers is named by its file alone, or with keys that say how to read it."""
    entry = check.table("", {"file": value} if isinstance(value, str) else value, _FILE)
    if "file" not in entry:
        raise InputError('Give the table as file = "NAME.csv".')
    return entry


def region_table(check: Check, title: str, table: Table, physics: Physics) -> Table:
    by_name = {"formula": Check.formulas, "file": _file}
    kinds: dict[str, Kind] = {
        key.name: in_unit(by_name.get(str(key.kind)) or one_of(*key.kind), key.unit)
        for key in physics.keys
    }
    with at(title):
        for name in sorted(table.keys() - kinds.keys()):
            if name in physics.refusals:
                raise InputError(physics.refusals[name])
            for other in (p.name for p in PHYSICS.values() for key in p.keys if key.name == name):
                if other:
                    raise InputError(f'{name} needs physics = "{other}" at the top of the file.')
        keys = [physics.key(name) for name in table if name in kinds]
        for key in keys:
            if len(given := [other.name for other in keys if other.slot == key.slot]) > 1:
                raise InputError(f"{' and '.join(given)} are alternatives. Keep one.")
    return check.table(title, table, kinds)


def boundary_tables(check: Check, given: Mapping[str, Table], physics: Physics) -> dict[str, Any]:
    """A table that only serves as a partner keeps nothing but its `where`."""
    keys = [*(key for kind in conditions.KINDS.values() for key in kind.keys), "where"]
    kinds = {key: _JOINS.get(key, Check.formula) for key in keys}
    tables = {name: check.table(heading("boundary", name), given[name], kinds) for name in given}
    partners = {partner_of(table) for table in tables.values()}
    for name, table in tables.items():
        if name in partners and table.keys() <= {"where"}:
            continue
        with at(heading("boundary", name)):
            key = conditions.kind_with(table.keys() - {"where"}).keys[0]
            if key == "open":
                require(physics, "open space", "open")
                if not table["open"]:
                    del table["open"]
                    table["neumann"] = check.formula(0)
            partner = tables.get((other := partner_of(table)) or "", {})
            if other is not None and (its_keys := partner.keys() - {"where"}):
                if other == name or its_keys != {key} or partner[key] != name:
                    raise InputError(
                        f"Its partner '{other:.60}' has a condition of its own. Name a boundary "
                        "that has none."
                    )
                del partner[key]  # each names the other
    return tables


def partner_of(table: Table) -> str | None:
    return table.get("periodic", table.get("antiperiodic"))
