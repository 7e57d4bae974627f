"""What a FEMM file holds, and how it is read. Points are complex numbers in the file's unit."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from solver.runtime.errors import InputError, place

LARGEST = 1e15
PRESCRIBED, MIXED = 0, 2  # values of BdryType
PERIODIC, AIR_GAP = {4: 1, 5: -1}, {6: 1, 7: -1}  # likewise, with their signs
MAX_ROWS = {"numpoints": 10_000, "numsegments": 10_000, "numarcsegments": 10_000}
MAX_ROWS |= {"numholes": 2000, "numblocklabels": 2000, "bhpoints": 1000}
_UNITS = {"inches": ("in", 0.0254), "millimeters": ("mm", 1e-3), "centimeters": ("cm", 1e-2)}
_UNITS |= {"meters": ("m", 1.0), "mils": ("mil", 2.54e-5), "microns": ("um", 1e-6)}
_KINDS = {"point": "point property", "bdry": "boundary property"}
_KINDS |= {"block": "material", "circuit": "circuit"}
_ENTRY = re.compile(r"([\[<])\s*(\w+)\s*[\]>]\s*=?\s*(.*)")

type Line = tuple[str, int]  # a text, and the number of its line


def fault(line: int, text: str) -> InputError:
    return InputError(f"line {line}: {text}")


def shown(point: complex, size: float = 0) -> str:
    """With `size`, without what is round-off beside it."""
    return place([x if abs(x) > 1e-12 * size else 0 for x in (point.real, point.imag)])


def number(word: str, line: int, what: str) -> float:
    with suppress(ValueError):
        if abs(value := float(word)) <= LARGEST:
            return value
    raise fault(line, f"{what} must be a number up to {LARGEST:g}, not {word!r:.40}.")


@dataclass(eq=False)
class Record:
    """The header or a property. Values are read on use, since unused ones may hold nonsense."""

    line: int
    values: dict[str, Line] = field(default_factory=dict)  # by key, in small letters
    rows: list[Line] = field(default_factory=list)  # a material's B-H table

    def text(self, key: str, default: str = "") -> str:
        text = self.values.get(key.lower(), (default,))[0]
        return text[1:].removesuffix('"') if text.startswith('"') else text

    def number(self, key: str, default: float = 0.0) -> float:
        return number(*self.values[key.lower()], key) if key.lower() in self.values else default

    def fault(self, key: str, text: str) -> InputError:
        return fault(self.values.get(key.lower(), ("", self.line))[1], text)

    @property
    def kind(self) -> int:
        """Of a boundary property."""
        if (kind := self.number("BdryType")) not in range(8):
            raise self.fault("BdryType", f"There is no type of boundary {kind:g}.")
        return int(kind)

    @property
    def name(self) -> str:
        return next((self.text(key) for key in self.values if key.endswith("name")), "")


class Edge(NamedTuple):
    """A segment, or an arc that turns anticlockwise by `angle` radians from start to end.

    FEMM cuts an arc into chords of `step` radians, the first of which begins `phase` before start.
    """

    start: int
    end: int
    angle: float
    property: Record | None
    line: int
    step: float = 0.0
    phase: float = 0.0


class Label(NamedTuple):
    """`number` is its row in the table, from 1. `direction` is in degrees, as Lua."""

    at: complex
    material: Record | None
    circuit: Record | None
    direction: str
    group: int
    turns: float
    exterior: bool
    default: bool
    number: int
    line: int


class Model(NamedTuple):
    """`unit` is a name that problem files know, and `metres` is its length."""

    header: Record
    unit: str
    metres: float
    axisymmetric: bool
    polar: bool
    circuits: list[Record]
    points: list[tuple[complex, Record | None]]  # with their properties
    edges: list[Edge]
    holes: list[complex]
    labels: list[Label]


def parse(text: str) -> Model:
    if text.lstrip()[:9].lower() == "frequency":
        raise InputError("This file has the layout of FEMM before 3.0. Save it from FEMM 4.2.")
    header, records, tables = _sections(text)
    if "format" not in header.values:
        raise InputError("This is no FEMM model: it has no line [Format].")
    if "conductorprops" in header.values:
        text = "This is a model of electrostatics, heat flow or current flow, not of magnetics."
        raise header.fault("ConductorProps", text)
    if frequency := header.number("Frequency"):
        raise header.fault(
            "Frequency",
            f"The frequency is {frequency:g} Hz, so this is a time-harmonic problem. Only static "
            "ones are solved. For the static field, set the frequency to 0.",
        )
    if header.text("PrevSoln").strip() and header.number("PrevType"):
        raise header.fault(
            "PrevSoln",
            "The model is linearised about a previous solution, with incremental or frozen "
            "permeability. That is another problem. Clear the previous solution.",
        )
    if not tables.keys() >= {"numpoints", "numblocklabels"}:
        raise fault(text.rstrip().count("\n") + 1, "The file ends without its points or labels.")

    def rows(key: str, least: int) -> Iterator[_Row]:
        return (_Row(line, least, records) for line in tables.get(key, []))

    points = [(row.place, row.record(2, "point")) for row in rows("numpoints", 2)]
    edges = [row.edge(len(points), 3) for row in rows("numsegments", 2)]
    edges += [row.arc(len(points)) for row in rows("numarcsegments", 3)]
    labels = [row.label(k) for k, row in enumerate(rows("numblocklabels", 3), 1)]
    holes = [row.place for row in rows("numholes", 2)]
    unit = _UNITS[_word(header, "LengthUnits", *_UNITS)]
    radial = _word(header, "ProblemType", "planar", "axisymmetric") == "axisymmetric"
    polar = _word(header, "Coordinates", "cartesian", "polar") == "polar"
    return Model(header, *unit, radial, polar, records["circuit"], points, edges, holes, labels)


def _word(header: Record, key: str, *choices: str) -> str:
    if (word := header.text(key, choices[0]).lower()) not in choices:
        raise header.fault(key, f"{key} must be one of {', '.join(choices)}, not {word!r:.40}.")
    return word


def _sections(text: str) -> tuple[Record, dict[str, list[Record]], dict[str, list[Line]]]:
    lines = ((line.strip(), k) for k, line in enumerate(text.split("\n"), 1) if line.strip())
    header, current = Record(1), None
    records: dict[str, list[Record]] = {kind: [] for kind in _KINDS}
    tables: dict[str, list[Line]] = {}
    for content, line in lines:
        if not (entry := _ENTRY.fullmatch(content)):
            if re.match(r"[-+.\d\[<]", content):
                raise fault(
                    line, "This is no entry, and belongs to no table. Check the count above."
                )
            continue
        key, value = entry[2].lower(), entry[3]
        if key == "solution" or (current and (entry[1] == "[" or key.startswith("begin"))):
            break
        if key.startswith("begin"):
            records.get(key[5:], []).append(current := Record(line))
        elif key.startswith("end"):
            current = None
        elif key in MAX_ROWS:
            if key in tables:
                raise fault(line, f"[{entry[2]}] comes twice.")
            rows = _table(lines, entry[2], value, line)
            if current:
                current.rows = rows
            elif key != "bhpoints":
                tables[key] = rows
        elif current or entry[1] == "[":
            (current or header).values[key] = value, line
        else:
            raise fault(line, "This entry belongs to no record.")
    if current:
        raise fault(current.line, "This record has no end.")
    return header, records, tables


def _table(lines: Iterator[Line], key: str, value: str, line: int) -> list[Line]:
    if (count := number(value, line, key)) % 1 or not 0 <= count <= MAX_ROWS[key.lower()]:
        raise fault(line, f"{key} must be a count up to {MAX_ROWS[key.lower()]:,}, not {count:g}.")
    rows = list(islice(lines, int(count)))
    if (given := next((k for k, row in enumerate(rows) if row[0][0] in "[<"), len(rows))) < count:
        raise fault(line, f"{key} announces {count:g} rows, but only {given} follow.")
    return rows


class _Row:
    """Of a table. Its last columns may be missing."""

    def __init__(self, line: Line, least: int, records: dict[str, list[Record]]) -> None:
        numbers, _, quoted = line[0].partition('"')
        self._words, self._quoted = numbers.split(), quoted.removesuffix('"').strip()
        self.line, self._records = line[1], records
        if len(self._words) < least:
            raise fault(self.line, f"This row needs at least {least} numbers.")

    def number(self, column: int, default: float = 0) -> float:
        word = self._words[column] if column < len(self._words) else str(default)
        return number(word, self.line, f"Column {column + 1}")

    def _whole(self, column: int) -> int:
        if (value := self.number(column)) % 1:
            raise fault(self.line, f"Column {column + 1} must be a whole number, not {value:g}.")
        return int(value)

    @property
    def place(self) -> complex:
        return complex(self.number(0), self.number(1))

    def record(self, column: int, kind: str) -> Record | None:
        if (index := self._whole(column)) > len(self._records[kind]):
            raise fault(self.line, f"There is no {_KINDS[kind]} {index}.")
        return self._records[kind][index - 1] if index > 0 else None

    def edge(self, points: int, column: int) -> Edge:
        start, end = self._whole(0), self._whole(1)
        for index in (index for index in (start, end) if not 0 <= index < points):
            raise fault(self.line, f"There is no point {index}.")
        return Edge(start, end, 0.0, self.record(column, "bdry"), self.line)

    def arc(self, points: int) -> Edge:
        if not 0 <= (angle := self.number(2)) <= 180 + 1e-6:
            raise fault(self.line, f"An arc must turn by 0 to 180 degrees, not {angle:g}.")
        turn, longest = math.radians(angle), self.number(3)
        step = turn / max(1, math.ceil(angle / longest)) if longest > 1e-6 else 0.0
        return self.edge(points, 4)._replace(angle=turn, step=step)

    def label(self, position: int) -> Label:
        material, circuit = self.record(2, "block"), self.record(4, "circuit")
        values = self._quoted or repr(self.number(5)), self._whole(6), self.number(7, 1)
        flags = bool(self._whole(8) & 1), bool(self._whole(8) & 2)
        return Label(self.place, material, circuit, *values, *flags, position, self.line)
