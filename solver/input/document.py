"""A problem file's TOML, checked for its keys and the types of its values."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from meshes.drawings import is_drawing
from meshes.initial.builtin import BUILTIN
from meshes.slips import Remark
from solver.input.formulas.evaluation import CONSTANTS, constant
from solver.input.formulas.formula import FUNCTIONS, KEYWORDS
from solver.input.sections.boundary_tables import checked_boundaries, partner_of
from solver.input.units import UNITS, length_unit
from solver.input.values import (
    Table,
    at,
    formula,
    heading,
    needs_magnetostatics,
    parsed,
    table_of,
    tables_of,
)
from solver.physics import GENERAL, PHYSICS, Physics
from solver.problem import conditions
from solver.problem.settings import Settings
from solver.problem.slips import slip_names
from solver.problem.spelling import chosen
from solver.runtime.errors import InputError, suggestion

TOP: tuple[str, ...] = (
    "accept",
    "physics",
    "geometry",
    "depth",
    "mesh",
    "parameters",
    "region",
    "coil",
    "boundary",
)
TOP += ("point", "exact", "probe", "quantity", "line", "solver")
_RESERVED = {"x", "y", "z", "t", "exact", *CONSTANTS, *FUNCTIONS, *KEYWORDS}


@dataclass(frozen=True)
class MeshTable:
    """[mesh]. It names either a file or a built-in mesh. `size` is in the mesh's own unit."""

    file: str | None = None
    builtin: str | None = None
    unit: str = "m"
    size: float | None = None
    curved: bool | Literal["fit"] = True
    has_unit: bool = False  # or else it is the default

    @property
    def is_drawing(self) -> bool:
        return is_drawing(self.file or "")


@dataclass(frozen=True)
class Document:
    """`regions` and `boundaries` are in the order in which they apply: "*" first."""

    physics: Physics
    mesh: MeshTable
    parameters: dict[str, float]
    regions: dict[str, Table]
    boundaries: dict[str, Table]
    exact: object | None
    probes: dict[str, list[float]]
    settings: Settings
    coils: dict[str, Table]
    quantities: dict[str, Table]
    points: dict[str, Table]
    lines: dict[str, Table]
    axisymmetric: bool
    has_geometry: bool  # whether `geometry` is written out
    depth: float | None
    accept: frozenset[str]
    warnings: tuple[Remark, ...] = ()

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """The names of the periodic and antiperiodic boundaries."""
        return [
            (name, other) for name, table in self.boundaries.items() if (other := partner_of(table))
        ]

    def number(self, value: object) -> float:
        return constant(formula(value, self.parameters), self.parameters)

    def point(self, value: object, dimension: int) -> np.ndarray:
        if not isinstance(value, list) or len(value) != dimension:
            raise InputError(f"A point needs {dimension} coordinates in metres, as in [0, 0.5].")
        known = self.parameters
        return np.array([constant(formula(part, known, "m"), known) for part in value])


def read_document(
    text: str, overrides: Mapping[str, object], drawn: Collection[str] | None = None
) -> Document:
    """`drawn` are the parameters that the drawing uses. Until they are known, any may be."""
    top = table_of(parsed(text), TOP)
    physics = _physics(top["physics"]) if "physics" in top else GENERAL
    parameters = _parameters(top.get("parameters", {}), overrides, physics)
    with at("[mesh]"):
        mesh = _mesh(top.get("mesh", {}), parameters)
    regions = tables_of(top, "region")
    for name, table in regions.items():
        with at(heading("region", name)):
            _check_region(table, physics)
    boundaries, coils = (
        checked_boundaries(tables_of(top, "boundary"), physics),
        tables_of(top, "coil"),
    )
    for name, table in coils.items():
        with at(heading("coil", name)):
            _check_coil(table, physics)
    with at("depth"):
        depth = (
            constant(formula(top["depth"], parameters, "m"), parameters) if "depth" in top else None
        )
        if depth is not None and depth <= 0:
            raise InputError(f"This must be positive, not {depth:g}.")
    with at("[exact]"):
        exact = table_of(top.get("exact", {}), ("u",)).get("u")
        if "exact" in top and exact is None:
            raise InputError("Give the solution as u.")
    probes = {}
    with at("[probe]"):
        for name, point in table_of(top.get("probe", {})).items():
            if not isinstance(point, list):
                raise InputError(f"'{name}' needs a list of coordinates, such as [0.5, 0.5].")
            with at(name):
                probes[name] = [constant(formula(v, parameters, "m"), parameters) for v in point]
    with at("[solver]"):
        settings = Settings().overridden(table_of(top.get("solver", {})))
    quantities, lines = tables_of(top, "quantity"), tables_of(top, "line")
    if drawn is None:
        drawn = parameters if mesh.is_drawing else ()
    needed = _names_used(top, parameters, overrides, physics, drawn)
    warnings = tuple(
        f"Setting the parameter '{name}' has no effect, since no formula depends on it. Use it "
        f'in a value, in quotes: "{name}"{", or in the drawing" * mesh.is_drawing}.'
        for name, value in overrides.items()
        if value is not None and name not in needed
    )
    return Document(
        physics,
        mesh,
        parameters,
        regions,
        boundaries,
        exact,
        probes,
        settings,
        coils,
        quantities,
        tables_of(top, "point"),
        lines,
        _axisymmetric(top.get("geometry", "planar"), physics),
        "geometry" in top,
        depth,
        slip_names(top.get("accept", [])),
        warnings,
    )


def _physics(value: object) -> Physics:
    names = [name for name in PHYSICS if name]
    if not (name := chosen(value, names)):
        listed = " or ".join(f'"{name}"' for name in names)
        raise InputError(f"physics can only be {listed}, not {value!r:.60}.")
    return PHYSICS[name]


def _axisymmetric(value: object, physics: Physics) -> bool:
    if not (word := chosen(value, ("planar", "axisymmetric"))):
        raise InputError(f'geometry can only be "planar" or "axisymmetric", not {value!r:.60}.')
    if word == "axisymmetric":
        advice = " For the general equation, multiply mu, source and neumann by the radius x."
        needs_magnetostatics('geometry = "axisymmetric"', physics, advice)
    return word == "axisymmetric"


def _check_coil(table: Table, physics: Physics) -> None:
    needs_magnetostatics("A coil", physics)
    known = table_of(table, ("turns", "density", "current", "atol", "goal"))
    if {type(known[key]) for key in known.keys() & {"turns", "density"}} != {dict}:
        raise InputError("Give its turns by region, as in turns = { slot = 20, back = -20 }.")


def _names_used(
    top: Table,
    known: Collection[str],
    overrides: Mapping[str, object],
    physics: Physics,
    drawn: Collection[str],
) -> set[str]:
    """Parse every formula, and return the names that the problem depends on."""
    tables = {f"[{kind}]": top.get(kind, {}) for kind in ("exact", "probe")}
    for kind in ("region", "coil", "boundary", "quantity", "point", "line"):
        tables |= {heading(kind, name): table for name, table in top.get(kind, {}).items()}
    units = {key.name: key.unit for key in physics.keys} | {**physics.boundary_units, "where": "m"}
    units |= dict.fromkeys(("from", "to", "centre", "radius"), "m")
    words = {key.name for key in physics.keys if key.names_file or key.words}
    words |= {key for kind in conditions.KINDS.values() if kind.joins for key in kind.keys}
    words |= {"goal", "force", "torque", "mean", "region", "whole"}  # these hold words too
    words.remove("applied")
    sizes = top["mesh"].get("size", 1), top.get("depth", 1)
    names = set(drawn).union(*(formula(size, known).names for size in sizes))
    for where, table in tables.items():
        for key, value in table.items():
            value = (
                list(value.values())
                if key in ("turns", "density") and isinstance(value, dict)
                else value
            )
            with at(f"{where} {key}"):
                for part in (value if isinstance(value, list) else [value]) * (key not in words):
                    names |= formula(part, known, units.get(key, "")).names
    for name, value in reversed(top.get("parameters", {}).items()):
        if name in names:
            given = overrides.get(name)
            names |= formula(value if given is None else given, known).names
    return names


def _mesh(value: object, parameters: Mapping[str, float]) -> MeshTable:
    table = dict(table_of(value, ("file", "builtin", "unit", "size", "curved")))
    if len(table.keys() & {"file", "builtin"}) != 1:
        raise InputError('Give either file = "NAME.msh" or builtin = "NAME".')
    for key in (key for key in ("file", "builtin", "unit") if key in table):
        if not isinstance(value := table[key], str):
            raise InputError(f"{key} must be text in quotes.")
        if key != "file":
            choices = list(UNITS) if key == "unit" else list(BUILTIN)
            table[key] = length_unit(value) if key == "unit" else chosen(value, choices)
            if not table[key]:
                listed = ", ".join(choices)
                raise InputError(f"There is no {key} '{value:.60}'. Choose from: {listed}.")
    if "size" in table:
        if not is_drawing(table.get("file", "")):
            raise InputError(
                "size is for a drawing, a .geo file. A mesh keeps its cells, and the solver "
                "refines them. Remove size."
            )
        with at("size"):
            size = formula(table["size"], parameters, "the mesh's unit")
            table["size"] = constant(size, parameters)
            if table["size"] <= 0:
                raise InputError(f"This must be positive, not {table['size']:g}.")
    table |= {"curved": curved_choice(table.get("curved", True)), "has_unit": "unit" in table}
    return MeshTable(**table)


def curved_choice(value: object) -> bool | Literal["fit"]:
    if isinstance(value, bool):
        return value
    if not (word := chosen(value, ("true", "false", "fit"))):
        raise InputError(f'curved must be true, false or "fit", not {value!r:.60}.')
    return "fit" if word == "fit" else word == "true"


def _parameters(
    given: object, overrides: Mapping[str, object], physics: Physics
) -> dict[str, float]:
    values = dict(physics.constants)
    with at("[parameters]"):
        table = table_of(given)
        for name in overrides:
            if name not in table:
                raise InputError(
                    f"There is no parameter '{name}' to set. {suggestion(str(name), table)}"
                )
        for name, value in (table | {k: v for k, v in overrides.items() if v is not None}).items():
            if name in _RESERVED or name in physics.constants or not name.isidentifier():
                raise InputError(f"'{name}' cannot be the name of a parameter. Choose another.")
            with at(name):
                values[name] = constant(formula(value, table), values)
    return values


def _check_region(table: Table, physics: Physics) -> None:
    own = [key.name for key in physics.keys]
    for name in sorted(table.keys() - set(own)):
        if name in physics.refusals:
            raise InputError(physics.refusals[name])
        for other in PHYSICS.values():
            if other.name and any(key.name == name for key in other.keys):
                raise InputError(f'{name} needs physics = "{other.name}" at the top of the file.')
    table_of(table, own)
    for slot in dict.fromkeys(key.slot for key in physics.keys):
        if len(given := [name for name in physics.names(slot) if name in table]) > 1:
            raise InputError(f"{' and '.join(given)} are alternatives. Keep one.")
    for name in (name for name in table if physics.key(name).names_file):
        with at(name):
            table[name] = _file_entry(table[name])


def _file_entry(value: object) -> Table:
    """A table of numbers is named by its file alone, or with keys that say how to read it."""
    keys = ("file", "columns", "units", "sheet", "interpolation")
    entry = table_of({"file": value} if isinstance(value, str) else value, keys)
    if not isinstance(entry.get("sheet", ""), str):
        raise InputError("sheet must be a sheet's name, in quotes.")
    if not isinstance(entry.get("file"), str):
        raise InputError('Give the table as file = "NAME.csv".')
    for key in entry.keys() - {"file", "sheet", "interpolation"}:
        if not isinstance(entry[key], list) or {type(v) for v in entry[key]} != {str}:
            raise InputError(f"{key} must be a list of names in quotes, one per column.")
    return entry
