"""One of a result's answers."""

from dataclasses import asdict, dataclass
from typing import Any, NoReturn

from solver.output.digits import sentence
from solver.runtime.errors import suggestion
from solver.storage.tables import Json


@dataclass(frozen=True)
class Quantity:
    """An entry of the summary's "quantities". As text it is a sentence with the right digits.

    Attributes:
        value: A number, or a list of components.
        interval: [low, high], or such a pair for each component.
        reason: Why it is not `guaranteed`.
        inductance, incremental: Of a coil.
    """

    value: Any
    interval: list[Any]
    unit: str
    guaranteed: bool
    reason: str | None
    inductance: "Quantity | None" = None
    incremental: dict[str, float] | None = None

    def __str__(self) -> str:
        return sentence(asdict(self))


class Quantities(dict[str, Quantity]):
    def __missing__(self, name: str) -> NoReturn:
        raise KeyError(f"There is no quantity {name!r:.60}. {suggestion(str(name), self)}")


def quantity_of(entry: Json) -> Quantity:
    """JSON has null for the ends of an unbounded interval."""

    def ends(pair: list) -> list:
        if isinstance(pair[0], list):
            return [ends(component) for component in pair]
        return [
            sign * float("inf") if end is None else end
            for end, sign in zip(pair, (-1, 1), strict=True)
        ]

    return Quantity(
        **{key: entry[key] for key in ("value", "unit", "guaranteed", "reason")},
        interval=ends(entry["interval"]),
        inductance=quantity_of(entry["inductance"]) if "inductance" in entry else None,
        incremental=entry.get("incremental"),
    )
