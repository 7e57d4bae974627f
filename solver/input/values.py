"""Single values and tables of a problem file, with messages that say where a fault lies."""

import datetime
import re
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from solver.input.formulas.formula import MAX_LENGTH, Node, parse
from solver.input.units import UNITS, length_unit
from solver.physics import Physics
from solver.problem.settings import FLAG
from solver.runtime.errors import InputError, suggestion

type Table = dict[str, Any]  # of TOML, whose values may be of any type


@contextmanager
def at(where: str, advice: str = "") -> Iterator[None]:
    """Put a file's name or a key in front of the messages raised inside, and advice behind."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}{advice}") from None


def heading(kind: str, name: str) -> str:
    return f"[{kind}.{name}]" if re.fullmatch(r"[\w-]+", name) else f'[{kind}."{name}"]'


def formula(value: object, parameters: Collection[str] = ()) -> Node:
    """`parameters` are the names that the file defines."""
    if isinstance(value, datetime.date | datetime.time):
        raise InputError(f"{value} is a date or a time. Give a number, or a formula in quotes.")
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise InputError(f"This needs a number or a formula in quotes, not {value!r:.60}.")
    if isinstance(value, str):
        word = value.strip().lstrip("+-")
        if word in parameters or word.lower() not in ("nan", "inf", "infinity"):
            return parse(value, parameters)
    elif abs(value) <= sys.float_info.max:
        return Node("number", value=float(value))
    shown = "" if isinstance(value, int) else f" {value!s:.20}"
    raise InputError(f"The value{shown} is not finite. Give a finite number.")


def length(value: object, parameters: Collection[str] = ()) -> Node:
    """A formula in metres. A unit at its end applies to all of it, as in "3/8 in"."""
    size, unit = split_unit(value, parameters)
    if not unit:
        return formula(value, parameters)
    node = formula(size, parameters)
    if parse(f"{size}*1", parameters).operation == "+":
        raise InputError(f'Put the sum in brackets, if all of it is in {unit}: "(a + 5) {unit}".')
    return Node("/", (node, Node("number", value=float(UNITS[unit]))))


def split_unit(value: object, parameters: Collection[str]) -> tuple[object, str | None]:
    """What comes before the unit of length at a value's end, and that unit if there is one."""
    if isinstance(value, str) and len(value) <= MAX_LENGTH:
        pattern = r"([-+−]?[\d.]+(?:[eE][-+]?\d+)?|.*\)|.*[\w.]\s)\s*+([^\W\d]+)"
        if (parts := re.fullmatch(pattern, value.strip())) and parts[2] not in parameters:
            return parts[1], length_unit(parts[2])
    return value, None


def flag(value: object, name: str) -> bool:
    try:
        return bool(FLAG.convert(value))
    except ValueError:
        raise InputError(f"{name} must be true or false, not {value!r:.60}.") from None


def table_of(value: object, keys: Collection[str] | None = None) -> Table:
    if not isinstance(value, dict):
        raise InputError(f"This must be a table of keys, not {value!r:.60}.")
    for key in value:
        if keys is not None and key not in keys:
            raise InputError(f"There is no key '{key:.60}'. {suggestion(key, keys)}")
    return value


def tables_of(top: Table, kind: str) -> dict[str, Table]:
    tables = top.get(kind, {})
    if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
        raise InputError(f'[{kind}] needs a name, as in [{kind}.NAME], or [{kind}."*"] for all.')
    return dict(sorted(tables.items(), key=lambda item: item[0] != "*"))


def needs_magnetostatics(what: str, physics: Physics, advice: str = "") -> None:
    if physics.vacuum is None:
        raise InputError(f'{what} needs physics = "magnetostatics" at the top of the file.{advice}')
