"""What a FEMM file holds. Points are complex numbers in the file's unit."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from solver.runtime.errors import InputError, place

LARGEST = 1e15
PRESCRIBED, MIXED = 0, 2  # values of BdryType
PERIODIC, AIR_GAP = {4: 1, 5: -1}, {6: 1, 7: -1}  # likewise, with their signs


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
    """The header or a property. Values are read on use, since unused ones may hold nonsense.

    Attributes:
        values: By key in small letters, the text and its line.
        rows: A material's B-H table, likewise.
    """

    line: int
    values: dict[str, tuple[str, int]] = field(default_factory=dict)
    rows: list[tuple[str, int]] = field(default_factory=list)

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


class Point(NamedTuple):
    at: complex
    property: Record | None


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
    points: list[Point]
    edges: list[Edge]
    holes: list[complex]
    labels: list[Label]
