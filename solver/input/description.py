"""A problem file's TOML, checked for its keys and the types of its values."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from meshes.drawings import is_drawing
from meshes.initial.builtin import BUILTIN
from meshes.slips import Remark, Slip
from solver.input.formulas.evaluation import constant
from solver.input.parameters import Usage, parameter_values
from solver.input.sections.boundary_tables import checked_boundaries, partner_of
from solver.input.toml import parsed
from solver.input.units import UNITS, length_unit
from solver.input.values import (
    Table,
    at,
    formula,
    heading,
    length,
    needs_magnetostatics,
    table_of,
    tables_of,
)
from solver.physics import GENERAL, PHYSICS, Physics
from solver.physics.keys import positive
from solver.problem import conditions
from solver.problem.settings import Settings
from solver.problem.slips import slip_names
from solver.problem.spelling import chosen, one_of
from solver.runtime.errors import InputError

_NAMED = ("region", "coil", "boundary", "quantity", "point", "line")  # as in [region.NAME]
_SINGLE = ("accept", "physics", "geometry", "depth", "mesh", "parameters", "exact", "probe")
TOP = (*_SINGLE, *_NAMED, "solver")
_LENGTHS = {"at", "about", "B", "from", "to", "centre", "center", "radius"}


@dataclass(frozen=True)
class MeshTable:
    """[mesh]. It names either a file or a built-in mesh. Lengths are in its own unit."""

    file: str | None = None
    builtin: str | None = None
    unit: str = "m"
    size: float | None = None
    curved: bool | Literal["fit"] = True
    deviation: float = 0.0  # of the drawing from the true shape
    has_unit: bool = False  # or else it is the default

    @property
    def is_drawing(self) -> bool:
        return is_drawing(self.file or "")


@dataclass(frozen=True)
class Description:
    """It is shared, so nothing may change its tables. They stand in their order: "*" first."""

    physics: Physics
    mesh: MeshTable
    parameters: dict[str, float]
    regions: dict[str, Table]
    coils: dict[str, Table]
    boundaries: dict[str, Table]
    quantities: dict[str, Table]
    points: dict[str, Table]
    lines: dict[str, Table]
    exact: object | None
    probes: dict[str, list[float]]
    settings: Settings
    axisymmetric: bool
    has_geometry: bool  # whether `geometry` is written out
    depth: float | None
    accept: frozenset[str]
    usage: Usage
    warnings: tuple[Remark, ...]

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """The names of the periodic and antiperiodic boundaries."""
        return [
            (name, other) for name, table in self.boundaries.items() if (other := partner_of(table))
        ]

    def unused_parameters(self, drawn: Collection[str]) -> list[Slip]:
        """Of a problem whose drawing has these variables. For any other, see `warnings`."""
        return self.usage.unused(drawn)

    def number(self, value: object) -> float:
        return constant(formula(value, self.parameters), self.parameters)

    def length(self, value: object) -> float:
        return constant(length(value, self.parameters), self.parameters)

    def point(self, value: object, dimension: int) -> np.ndarray:
        if not isinstance(value, list) or len(value) != dimension:
            raise InputError(f'A point needs {dimension} coordinates, as in [0.5, "25 mm"].')
        return np.array([self.length(part) for part in value])


def read_description(text: str, overrides: Mapping[str, object]) -> Description:
    """The text is parsed once for each set of parameters, however often it is asked for."""
    given = []
    for name, value in overrides.items():
        with at(f"[parameters]: {name}"):
            is_number = not isinstance(value, str | None)
            given.append((name, repr(formula(value).value) if is_number else value))
    return _read(text, tuple(given))


@lru_cache(maxsize=4)
def _read(text: str, given: tuple[tuple[str, str | None], ...]) -> Description:
    top, overrides = table_of(parsed(text), TOP), dict(given)
    physics: Physics = GENERAL
    if "physics" in top:
        physics = PHYSICS[one_of(top["physics"], [name for name in PHYSICS if name], "physics")]
    geometry = one_of(top.get("geometry", "planar"), ("planar", "axisymmetric"), "geometry")
    if geometry == "axisymmetric":
        advice = (
            " For the general equation, multiply mu, source, neumann and robin by the radius x."
        )
        needs_magnetostatics('geometry = "axisymmetric"', physics, advice)
    with at("[parameters]"):
        declared = table_of(top.get("parameters", {}))
        parameters = parameter_values(declared, overrides, physics.constants)
    with at("[mesh]"):
        mesh = _mesh(top.get("mesh", {}), parameters)
    tables = {kind: tables_of(top, kind) for kind in _NAMED}
    checked_boundaries(tables["boundary"], physics)
    for kind, check in (("region", _check_region), ("coil", _check_coil)):
        for name, table in tables[kind].items():
            with at(heading(kind, name)):
                check(table, physics)
    depth, probes = None, {}
    if "depth" in top:
        with at("depth"):
            depth = positive(constant(length(top["depth"], parameters), parameters))
    with at("[exact]"):
        exact = table_of(top.get("exact", {}), ("u",)).get("u")
        if "exact" in top and exact is None:
            raise InputError("Give the solution as u.")
    with at("[probe]"):
        for name, point in table_of(top.get("probe", {})).items():
            if not isinstance(point, list):
                raise InputError(f"'{name}' needs a list of coordinates, such as [0.5, 0.5].")
            with at(name):
                probes[name] = [constant(length(v, parameters), parameters) for v in point]
    with at("[solver]"):
        settings = Settings().overridden(table_of(top.get("solver", {})))
    usage = Usage(declared, overrides, frozenset(_names_used(top, parameters, physics)))
    return Description(
        physics,
        mesh,
        parameters,
        regions=tables["region"],
        coils=tables["coil"],
        boundaries=tables["boundary"],
        quantities=tables["quantity"],
        points=tables["point"],
        lines=tables["line"],
        exact=exact,
        probes=probes,
        settings=settings,
        axisymmetric=geometry == "axisymmetric",
        has_geometry="geometry" in top,
        depth=depth,
        accept=slip_names(top.get("accept", [])),
        usage=usage,
        warnings=() if mesh.is_drawing else tuple(usage.unused(None)),
    )


def _names_used(top: Table, parameters: Collection[str], physics: Physics) -> Iterator[str]:
    """Parses every formula, so that a mistake need not wait for the mesh."""
    for key in ("size", "deviation"):
        yield from formula(top["mesh"].get(key, 1), parameters).names
    yield from length(top.get("depth", 1), parameters).names
    tables = {f"[{kind}]": top.get(kind, {}) for kind in ("exact", "probe")}
    tables |= {heading(kind, k): table for kind in _NAMED for k, table in top.get(kind, {}).items()}
    words = {key.name for key in physics.keys if key.names_file or key.words}
    words |= {key for kind in conditions.KINDS.values() if kind.joins for key in kind.keys}
    words = words - {"applied"} | {"goal", "force", "torque", "mean", "region", "whole"}
    units = {key.name: f" It is in {key.unit}." for key in physics.keys if key.unit}
    for title, table in tables.items():
        for key, value in table.items():
            if key in words and title != "[probe]":
                continue
            if key in ("turns", "density") and isinstance(value, dict):
                value = list(value.values())
            read = length if key in _LENGTHS or title == "[probe]" else formula
            with at(f"{title} {key}", units.get(key, "")):
                for part in value if isinstance(value, list) else [value]:
                    yield from read(part, parameters).names


def _mesh(value: object, parameters: Mapping[str, float]) -> MeshTable:
    table = dict(table_of(value, ("file", "builtin", "unit", "size", "curved", "deviation")))
    if len(table.keys() & {"file", "builtin"}) != 1:
        raise InputError('Give either file = "NAME.msh" or builtin = "NAME".')
    if not isinstance(table.get("file", ""), str):
        raise InputError("file must be text in quotes.")
    if "builtin" in table:
        table["builtin"] = one_of(table["builtin"], BUILTIN, "builtin")
    if not (unit := length_unit(str(table.get("unit", "m")))):
        raise InputError(
            f"There is no unit {table['unit']!r:.60}. Choose from: {', '.join(UNITS)}."
        )
    for key in table.keys() & {"size", "deviation"}:
        if not is_drawing(table.get("file", "")):
            raise InputError(
                f"{key} is for a drawing, a .geo file. A mesh keeps its cells, and the solver "
                f"refines them. Remove {key}."
            )
        with at(f"{key}, in {unit}"):
            table[key] = constant(formula(table[key], parameters), parameters)
            if key == "size" or table[key]:
                positive(table[key])
    curved = curved_choice(table.get("curved", True))
    return MeshTable(**table | {"unit": unit, "curved": curved, "has_unit": "unit" in table})


def curved_choice(value: object) -> bool | Literal["fit"]:
    if isinstance(value, bool):
        return value
    if not (word := chosen(value, ("true", "false", "fit"))):
        raise InputError(f'curved must be true, false or "fit", not {value!r:.60}.')
    return "fit" if word == "fit" else word == "true"


def _check_coil(table: Table, physics: Physics) -> None:
    needs_magnetostatics("A coil", physics)
    table_of(table, ("turns", "density", "current", "atol", "goal"))
    if {type(table[key]) for key in table.keys() & {"turns", "density"}} != {dict}:
        raise InputError("Give its turns by region, as in turns = { slot = 20, back = -20 }.")


def _check_region(table: Table, physics: Physics) -> None:
    names = [key.name for key in physics.keys]
    for name in sorted(table.keys() - set(names)):
        if name in physics.refusals:
            raise InputError(physics.refusals[name])
        for other in PHYSICS.values():
            if other.name and any(key.name == name for key in other.keys):
                raise InputError(f'{name} needs physics = "{other.name}" at the top of the file.')
    keys = [physics.key(name) for name in table_of(table, names)]
    for key in keys:
        if len(given := [other.name for other in keys if other.slot == key.slot]) > 1:
            raise InputError(f"{' and '.join(given)} are alternatives. Keep one.")
        if key.names_file:
            with at(key.name):
                table[key.name] = _file_entry(table[key.name])


def _file_entry(value: object) -> Table:
    """A table of numbers is named by its file alone, or with keys that say how to read it."""
    keys = ("file", "columns", "units", "sheet", "interpolation")
    entry = table_of({"file": value} if isinstance(value, str) else value, keys)
    if not isinstance(entry.get("sheet", ""), str):
        raise InputError("sheet must be a sheet's name, in quotes.")
    if not isinstance(entry.get("file"), str):
        raise InputError('Give the table as file = "NAME.csv".')
    for key in entry.keys() & {"columns", "units"}:
        if not isinstance(entry[key], list) or {type(v) for v in entry[key]} != {str}:
            raise InputError(f"{key} must be a list of names in quotes, one per column.")
    return entry
