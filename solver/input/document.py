"""A problem file's TOML, checked for its keys and the types of its values."""

import math
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from forms.curve import MU0
from meshes.builtin import BUILTIN
from solver.algorithm.settings import Settings
from solver.errors import InputError, suggestion
from solver.input.evaluation import CONSTANTS, constant
from solver.input.formula import FUNCTIONS, KEYWORDS, Node, parse

# Mesh units in a metre.
UNITS = {
    "m": 1,
    "cm": 100,
    "mm": 1000,
    "um": 1e6,
    "µm": 1e6,
    "nm": 1e9,
    "km": 1e-3,
    "in": 1 / 0.0254,
}
TOP = ("physics", "mesh", "parameters", "region", "boundary", "exact", "probe", "solver")
LAWS = {False: ("mu",), True: ("relative_permeability", "reluctivity", "bh_curve")}
SOURCES = {False: ("source",), True: ("current", "current_density")}
_RESERVED = {"x", "y", "z", "t", "mu0", "exact", *CONSTANTS, *FUNCTIONS, *KEYWORDS}


@contextmanager
def at(where: str) -> Iterator[None]:
    """Put a file's name or a key in front of the messages raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def heading(kind: str, name: str) -> str:
    return f"[{kind}.{name}]" if re.fullmatch(r"[\w-]+", name) else f'[{kind}."{name}"]'


def formula(value: Any) -> Node:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise InputError(f"This needs a number or a formula in quotes, not {value!r:.60}.")
    if isinstance(value, str):
        return parse(value)
    return Node("number", value=float(value) if abs(value) < 1e308 else math.inf)


@dataclass(frozen=True)
class Document:
    """`regions` and `boundaries` are in the order in which they apply: "*" first."""

    magnetic: bool
    mesh: dict[str, str]
    parameters: dict[str, float]
    regions: dict[str, dict[str, Any]]
    boundaries: dict[str, dict[str, Any]]
    exact: Any
    probes: dict[str, list[float]]
    settings: Settings

    def number(self, value: Any) -> float:
        return constant(formula(value), self.parameters)


def read_document(text: str, overrides: Mapping[str, Any]) -> Document:
    top = _table(_toml(text), TOP)
    if top.get("physics", "magnetostatics") != "magnetostatics":
        raise InputError(f'physics can only be "magnetostatics", not {top["physics"]!r:.60}.')
    magnetic = "physics" in top
    with at("[mesh]"):
        mesh = _mesh(top.get("mesh", {}))
    parameters = _parameters(top.get("parameters", {}), overrides, magnetic)
    regions = _tables(top, "region")
    for name, table in regions.items():
        with at(heading("region", name)):
            _check_region(table, magnetic)
    boundaries = _tables(top, "boundary")
    for name, table in boundaries.items():
        with at(heading("boundary", name)):
            if len(_table(table, ("dirichlet", "neumann", "where")).keys() - {"where"}) != 1:
                raise InputError("Give either dirichlet or neumann.")
    with at("[exact]"):
        exact = _table(top.get("exact", {}), ("u",)).get("u")
        if "exact" in top and exact is None:
            raise InputError("Give the solution as u.")
    probes = {}
    with at("[probe]"):
        for name, point in _table(top.get("probe", {})).items():
            if not isinstance(point, list):
                raise InputError(f"'{name}' needs a list of coordinates, such as [0.5, 0.5].")
            with at(name):
                probes[name] = [constant(formula(value), parameters) for value in point]
    with at("[solver]"):
        settings = Settings().overridden(_table(top.get("solver", {})))
    return Document(magnetic, mesh, parameters, regions, boundaries, exact, probes, settings)


def _toml(text: str) -> dict[str, Any]:
    # Text that was copied from a web page is often indented and spaced with these.
    text = text.replace("\xa0", " ").replace("\u202f", " ").replace("\u200b", "")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("This is not valid TOML: its values are nested too deeply.") from None
    except ValueError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        hints = {
            r"[“”‘’„]": "Use straight quotes.",
            r"\\": "Write paths with /.",
            r"=\s*-?\d+,\d": "Decimals take a point.",
            r"^\[\w+\.[^\"']*[^\w.\"'\]-]": 'Put the name in quotes, as in [region."*"].',
            r"=\s*[^\"'\[{\s]": "Put formulas and names in quotes.",
        }
        hint = next((hint for pattern, hint in hints.items() if re.search(pattern, line)), "")
        hint *= "overwrite" not in str(error)
        shown = f" The line is {line!r:.100}." * bool(line)
        raise InputError(f"This is not valid TOML: {error!s:.200}.{shown} {hint}".strip()) from None


def _table(value: Any, keys: Collection[str] | None = None) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"This must be a table of keys, not {value!r:.60}.")
    for key in value:
        if keys is not None and key not in keys:
            raise InputError(f"There is no key '{key:.60}'. {suggestion(key, keys)}")
    return value


def _tables(top: dict[str, Any], kind: str) -> dict[str, dict[str, Any]]:
    tables = top.get(kind, {})
    if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
        raise InputError(f'[{kind}] needs a name, as in [{kind}.NAME], or [{kind}."*"] for all.')
    return dict(sorted(tables.items(), key=lambda item: item[0] != "*"))


def _mesh(table: Any) -> dict[str, str]:
    _table(table, ("file", "builtin", "unit"))
    if len(table.keys() - {"unit"}) != 1:
        raise InputError('Give either file = "NAME.msh" or builtin = "NAME".')
    for key, value in table.items():
        choices: Collection[str] | None = {"builtin": BUILTIN, "unit": UNITS}.get(key)  # type: ignore[assignment]
        if not isinstance(value, str):
            raise InputError(f"{key} must be text in quotes.")
        if choices and value not in choices:
            raise InputError(f"There is no {key} '{value:.60}'. Choose from: {', '.join(choices)}.")
    return table


def _parameters(table: Any, overrides: Mapping[str, Any], magnetic: bool) -> dict[str, float]:
    values = {"mu0": MU0} if magnetic else {}
    with at("[parameters]"):
        _table(table)
        for name in overrides:
            if name not in table:
                raise InputError(
                    f"There is no parameter '{name}' to set. {suggestion(name, table)}"
                )
        for name, value in (table | {k: v for k, v in overrides.items() if v is not None}).items():
            if name in _RESERVED - (set() if magnetic else {"mu0"}) or not name.isidentifier():
                raise InputError(f"'{name}' cannot be the name of a parameter. Choose another.")
            with at(name):
                values[name] = constant(formula(value), values)
    return values


def _check_region(table: dict[str, Any], magnetic: bool) -> None:
    if magnetic and "mu" in table:
        raise InputError(
            "mu is refused in magnetostatics, where it could mean permeability or its inverse. "
            "Give relative_permeability, reluctivity or bh_curve."
        )
    if magnetic and "source" in table:
        raise InputError("In magnetostatics the source is current or current_density.")
    if not magnetic and (keys := table.keys() & {*LAWS[True], *SOURCES[True], "remanence"}):
        raise InputError(f'{min(keys)} needs physics = "magnetostatics" at the top of the file.')
    more = ("remanence",) * magnetic
    _table(table, (*LAWS[magnetic], *SOURCES[magnetic], *more, "alpha", "lipschitz"))
    for alternatives in (LAWS[magnetic], SOURCES[magnetic]):
        if len(given := [key for key in alternatives if key in table]) > 1:
            raise InputError(f"{' and '.join(given)} are alternatives. Keep one.")
    if "bh_curve" in table:
        with at("bh_curve"):
            given_curve = table["bh_curve"]
            curve = {"file": given_curve} if isinstance(given_curve, str) else given_curve
            if not isinstance(_table(curve, ("file", "columns", "units")).get("file"), str):
                raise InputError('Give the table as file = "NAME.csv".')
            for key in curve.keys() - {"file"}:
                if not isinstance(curve[key], list) or {type(v) for v in curve[key]} != {str}:
                    raise InputError(f"{key} must be a list of names in quotes, one per column.")
            table["bh_curve"] = curve
