"""The problem that a file's text describes: checked, and with all numbers in SI units."""

import re
from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from functools import lru_cache, partial

from meshes.records import frozen
from meshes.slips import Slip
from solver.input import tables
from solver.input.formulas.evaluation import CONSTANTS, constant
from solver.input.formulas.formula import FUNCTIONS, KEYWORDS, Node
from solver.input.toml import parsed
from solver.input.values import Check, Point, Table, at, formula, heading, one_of, table_of
from solver.physics import PHYSICS, Physics, require
from solver.problem.settings import Settings
from solver.problem.slips import slip_names
from solver.runtime.errors import InputError, suggestion

MOST_SLIPS = 100  # the search for like names is slow
_NAMED = ("region", "coil", "boundary", "quantity", "point", "line")  # as in [region.NAME]
_SINGLE = ("accept", "physics", "geometry", "depth", "mesh", "parameters", "exact", "probe")
TOP = (*_SINGLE, *_NAMED, "solver")
_RESERVED = {"x", "y", "z", "t", "exact", *CONSTANTS, *FUNCTIONS, *KEYWORDS}
_BY_RADIUS = " For the general equation, multiply mu, source, neumann and robin by the radius x."


@frozen(eq=True)
class Description:
    """Named tables stand in their order, with "*" first. `tables.py` has their keys.

    Attributes:
        has_geometry: Whether `geometry` is written out.
        unused_parameters: Of the drawing's variables, or of None if there is no drawing.
    """

    physics: Physics
    mesh: tables.MeshTable
    parameters: Mapping[str, float]
    regions: Mapping[str, Table]
    coils: Mapping[str, tables.CoilTable]
    boundaries: Mapping[str, Table]
    quantities: Mapping[str, Table]
    points: Mapping[str, tables.PointTable]
    lines: Mapping[str, tables.LineTable]
    exact: Node | None
    probes: Mapping[str, Point]
    settings: Settings
    axisymmetric: bool
    has_geometry: bool
    depth: float | None
    accept: frozenset[str]
    unused_parameters: Callable[[Collection[str] | None], list[Slip]]

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """The names of the periodic and antiperiodic boundaries."""
        partners = {name: tables.partner_of(table) for name, table in self.boundaries.items()}
        return [(name, other) for name, other in partners.items() if other]


def read_description(text: str, overrides: Mapping[str, object]) -> Description:
    """The text is parsed once for each set of parameters, however often it is asked for."""
    return _read(text, tuple(checked_overrides(overrides).items()))


def checked_overrides(overrides: Mapping[str, object]) -> dict[str, object]:
    """Each is a float, a formula's text, or None to leave the file's value."""
    values: dict[str, object] = {}
    for name, value in overrides.items():
        with at(f"[parameters]: {name}"):
            values[name] = value if isinstance(value, str | None) else formula(value).value
    return values


@lru_cache(maxsize=4)
def _read(text: str, overrides: tuple[tuple[str, object], ...]) -> Description:
    top = table_of(parsed(text), TOP)
    kinds = {
        "physics": one_of(*filter(None, PHYSICS)),
        "geometry": one_of("planar", "axisymmetric"),
    }
    words = Check({}).table("", {key: top[key] for key in kinds if key in top}, kinds)
    physics, axisymmetric = PHYSICS[words.get("physics", "")], "axisymmetric" in words.values()
    if axisymmetric:
        require(physics, "axisymmetry", 'geometry = "axisymmetric"', _BY_RADIUS)
    with at("[parameters]"):
        declared = table_of(top.get("parameters", {}))
        check = Check(_parameters(declared, dict(overrides), physics.constants))
    with at("depth"):
        depth = check.size(top["depth"]) if "depth" in top else None
    with at("[mesh]"):
        mesh = table_of(top.get("mesh", {}))
    with at("[probe]"):
        probes = table_of(top.get("probe", {}))
    with at("[solver]"):
        settings = Settings().overridden(table_of(top.get("solver", {})))
    exact = check.table("[exact]", top.get("exact", {}), {"u": Check.formula})
    if "exact" in top and not exact:
        raise InputError("[exact]: Give the solution as u.")

    def each[T](kind: str, read: Callable[[str, Table], T]) -> dict[str, T]:
        return {name: read(heading(kind, name), table) for name, table in _named(top, kind).items()}

    description = Description(
        physics,
        check.record("[mesh]", mesh, tables.MeshTable, has_unit="unit" in mesh),
        check.parameters,
        regions=each("region", partial(tables.region_table, check, physics=physics)),
        coils=each("coil", partial(check.record, record=tables.CoilTable)),
        boundaries=tables.boundary_tables(check, _named(top, "boundary"), physics),
        quantities=each("quantity", partial(tables.quantity_table, check)),
        points=each("point", partial(check.record, record=tables.PointTable)),
        lines=each("line", partial(check.record, record=tables.LineTable)),
        exact=exact.get("u"),
        probes=check.table("[probe]", probes, dict.fromkeys(probes, Check.point)),
        settings=settings,
        axisymmetric=axisymmetric,
        has_geometry="geometry" in top,
        depth=depth,
        accept=slip_names(top.get("accept", [])),
        unused_parameters=partial(_unused, declared, dict(overrides), check.named),
    )
    if description.coils or any(point.radius for point in description.points.values()):
        require(physics, "currents", "A coil" if description.coils else "A line current")
    if sum(point.u is not None for point in description.points.values()) > 1:
        raise InputError("Only one point can give u, since points hold no flux.")
    return description


def _named(top: Table, kind: str) -> dict[str, Table]:
    named = top.get(kind, {})
    if not isinstance(named, dict) or not all(isinstance(t, dict) for t in named.values()):
        raise InputError(f'[{kind}] needs a name, as in [{kind}.NAME], or [{kind}."*"] for all.')
    return dict(sorted(named.items(), key=lambda item: item[0] != "*"))


def _parameters(table: Table, overrides: Table, constants: Table) -> dict[str, float]:
    for name in overrides.keys() - table.keys():
        raise InputError(f"There is no parameter '{name}' to set. {suggestion(str(name), table)}")
    values = dict(constants)
    for name, value in table.items():
        if name in _RESERVED or name in constants or not name.isidentifier():
            raise InputError(f"'{name:.60}' cannot be the name of a parameter. Choose another.")
        with at(name):
            given = value if overrides.get(name) is None else overrides[name]
            values[name] = constant(formula(given, table), values)
    return values


def _unused(
    table: Table, overrides: Table, named: Collection[str], drawn: Collection[str] | None
) -> list[Slip]:
    """`table` is [parameters], and `named` are the names in the formulas of all other tables.

    Without a drawing, an entry that is not set may be a spare one, since a formula that misspells
    it is refused. A drawing would take its own default in silence.
    """
    needed, mentioned = {*named, *(drawn or ())}, set[str]()
    changed = {name: value for name, value in overrides.items() if value is not None}
    for name, value in reversed(dict(table).items()):
        if name in needed:
            needed |= formula(changed.get(name, value), table).names
        if isinstance(value, str):  # as written, it may not even be a formula
            mentioned.update(re.findall(r"\w+", value))
    suspect = changed.keys() | (() if drawn is None else table.keys() - mentioned)
    free = {name.casefold(): name for name in drawn or () if name not in table}
    slips = []
    for name in [name for name in table if name in suspect and name not in needed][:MOST_SLIPS]:
        text = f"The parameter '{name}' has no effect, since no formula "
        text += "uses it." if drawn is None else "uses it, nor does the drawing."
        if near := get_close_matches(name.casefold(), free, 1):
            text += f" Did you mean the drawing's '{free[near[0]]}'?"
        else:
            text += f' Use it in a value, in quotes: "{name}", or remove it.'
        slips.append(Slip("unused_parameter", text))
    return slips
