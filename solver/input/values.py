"""The kinds of value in a problem file, with messages that say where a fault lies."""

import datetime
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import field, fields, replace
from numbers import Real
from typing import Any, get_args

from meshes.initial.data import MeshError
from meshes.records import frozen
from solver.input.formulas.evaluation import constant
from solver.input.formulas.formula import MAX_LENGTH, Node, parse
from solver.input.units import UNITS, length_unit
from solver.problem import settings
from solver.runtime.errors import InputError, suggestion

type Table = Mapping[str, Any]
type Kind = Callable[["Check", Any], Any]  # it refuses a value, or gives what later code gets
type Point = tuple[float, ...]


class WithUnit(float):
    """Metres that were typed with a unit, and so are surely meant."""


@frozen()
class Check:
    """Its methods of one value are `Kind`s. `named` gathers the names in all their formulas."""

    parameters: Mapping[str, float]
    named: set[str] = field(default_factory=set)

    def table(self, title: str, value: object, kinds: Mapping[str, Kind]) -> dict[str, Any]:
        with at(title):
            table = dict(table_of(value, kinds))
        for key in table:
            with at(f"{title} {key}".strip()):
                table[key] = kinds[key](self, table[key])
        return table

    def record[T](self, title: str, value: object, record: type[T], **others: object) -> T:
        """A dataclass whose keys are the fields `Annotated[type, kind]`. `from_` is `from`."""
        declared = {f.name.rstrip("_"): f for f in fields(record) if f.name not in others}  # type: ignore[arg-type]
        table = self.table(title, value, {k: get_args(f.type)[1] for k, f in declared.items()})
        with at(title):
            return record(**{declared[key].name: table[key] for key in table}, **others)

    def formula(self, value: object) -> Node:
        node = formula(value, self.parameters)
        self.named.update(node.names)
        return node

    def formulas(self, value: object) -> Node | list[Node]:
        return [*map(self.formula, value)] if isinstance(value, list) else self.formula(value)

    def number(self, value: object) -> float:
        return constant(self.formula(value), self.parameters)

    def positive(self, value: object) -> float:
        if (number := self.number(value)) <= 0:
            raise InputError(f"This must be positive, not {number:g}.")
        return number

    def size(self, value: object) -> float:
        """A positive length."""
        return self.positive(length(value, self.parameters))

    def point(self, value: object) -> Point:
        if not isinstance(value, list | tuple) or not value:
            raise InputError('This needs a list of coordinates, such as [0.5, "25 mm"].')
        return tuple(map(self._coordinate, value))

    def _coordinate(self, value: object) -> float:
        metres = self.number(length(value, self.parameters))
        return WithUnit(metres) if _split_unit(value, self.parameters)[1] else metres

    def flag(self, value: object) -> bool:
        return settings.FLAG.checked(value)

    def text(self, value: object) -> str:
        if not isinstance(value, str):
            raise InputError(f"This must be text in quotes, not {value!r:.60}.")
        return value

    def texts(self, value: object) -> list[str]:
        if not isinstance(value, list) or not value:
            raise InputError(f"This must be a list of names in quotes, not {value!r:.60}.")
        return [*map(self.text, value)]

    def name(self, value: object) -> str:
        """Of a group of the mesh, which may go by its number."""
        if isinstance(value, bool) or not isinstance(value, str | int):
            raise InputError(f"This needs a group's name in quotes, not {value!r:.60}.")
        return str(value)


def one_of(*words: str) -> Kind:
    return lambda _, value: settings.one_of(*words).checked(value)


def in_unit(kind: Kind, unit: str) -> Kind:
    """Its refusals name the unit."""

    def explained(check: Check, value: object) -> object:
        try:
            return kind(check, value)
        except InputError as error:
            raise InputError(f"{error} It is in {unit}.") from None

    return explained if unit else kind


def formula(value: object, parameters: Collection[str] = ()) -> Node:
    """`parameters` are the names that the file defines."""
    if isinstance(value, Node):
        return value
    if isinstance(value, datetime.date | datetime.time):
        raise InputError(f"{value} is a date or a time. Give a number, or a formula in quotes.")
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise InputError(f"This needs a number or a formula in quotes, not {value!r:.60}.")
    if isinstance(value, str):
        word = value.strip().lstrip("+-")
        if word in parameters or word.lower() not in ("nan", "inf", "infinity"):
            return replace(parse(value, parameters), text=value)
    else:
        with suppress(OverflowError):
            if math.isfinite(value):
                return Node("number", value=float(value), text=str(value))
    shown = "" if isinstance(value, int) else f" {value!s:.20}"
    raise InputError(f"The value{shown} is not finite. Give a finite number.")


def length(value: object, parameters: Collection[str] = ()) -> Node:
    """A formula in metres. A unit at its end applies to all of it, as in "3/8 in"."""
    size, unit = _split_unit(value, parameters)
    if not unit:
        return formula(value, parameters)
    node = formula(size, parameters)
    if parse(f"{size}*1", parameters).operation == "+":
        raise InputError(f'Put the sum in brackets, if all of it is in {unit}: "(a + 5) {unit}".')
    return Node("/", (node, Node("number", value=float(UNITS[unit]))))


def _split_unit(value: object, parameters: Collection[str]) -> tuple[object, str | None]:
    """What comes before the unit of length at a value's end, and that unit if there is one."""
    if isinstance(value, str) and len(value) <= MAX_LENGTH:
        pattern = r"([-+−]?[\d.]+(?:[eE][-+]?\d+)?|.*\)|.*[\w.]\s)\s*+([^\W\d]+)"
        if (parts := re.fullmatch(pattern, value.strip())) and parts[2] not in parameters:
            return parts[1], length_unit(parts[2])
    return value, None


def table_of(value: object, keys: Collection[str] | None = None) -> Table:
    if not isinstance(value, dict):
        raise InputError(f"This must be a table of keys, not {value!r:.60}.")
    for key in value:
        if keys is not None and key not in keys:
            raise InputError(f"There is no key '{key:.60}'. {suggestion(key, keys)}")
    return value


@contextmanager
def at(where: str = "") -> Iterator[None]:
    """Put a file's name or a key in front of the faults of input or mesh that are raised inside."""
    try:
        yield
    except (InputError, MeshError) as error:
        raise InputError(f"{where}: {error}" if where else str(error)) from None


def heading(kind: str, name: str) -> str:
    return f"[{kind}.{name}]" if re.fullmatch(r"[\w-]+", name) else f'[{kind}."{name}"]'
