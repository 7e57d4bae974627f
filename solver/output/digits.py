"""A value with its interval as text, with no more digits than the interval supports."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, Context, Decimal
from math import isfinite

from solver.output.options import shown
from solver.storage.tables import Json

_EXACT = Context(prec=800)


def plus_minus(values: Sequence[float | None], intervals: Sequence[Sequence[float | None]]) -> str:
    """As "-32.724 ± 0.002", or "(0.000, -32.724) ± 0.002". What is printed holds the intervals."""
    numbers = [*values, *(end for interval in intervals for end in interval)]
    if not all(number is not None and isfinite(number) for number in numbers):
        return f"{_joined([f'{value or 0:.1g}' for value in values])} ± inf"
    centres = [Decimal(value or 0.0) for value in values]
    ends = [[Decimal(end or 0.0) for end in interval] for interval in intervals]

    def radius(about: Sequence[Decimal]) -> Decimal:
        pairs = zip(about, ends, strict=True)
        return max(
            _EXACT.subtract(end, centre).copy_abs() for centre, both in pairs for end in both
        )

    if not (first := radius(centres)):
        return f"{_joined([shown(value) for value in values])} ± 0"
    # A radius that starts with 1 keeps a second digit, or rounding it up would double it.
    place = first.adjusted() - (first.as_tuple().digits[0] == 1)
    # One component's radius may be far below the last digit that another component has.
    last = Decimal(1).scaleb(max([place, *(c.adjusted() - 17 for c in centres if c)]))
    rounded = [_EXACT.plus(centre.quantize(last, context=_EXACT)) for centre in centres]
    printed = [*rounded, radius(rounded).quantize(last, ROUND_CEILING, _EXACT)]
    power = max(number.adjusted() for number in printed if number)
    if -5 < power < 6 and last <= 1:
        power = 0
    *texts, error = (f"{number.scaleb(-power):f}" for number in printed)
    return f"({_joined(texts)} ± {error})e{power}" if power else f"{_joined(texts)} ± {error}"


def _joined(texts: Sequence[str]) -> str:
    return texts[0] if len(texts) == 1 else f"({', '.join(texts)})"


def amount(entry: Json) -> str:
    """Of a quantity in the summary: its value, its interval and its unit."""
    vector = isinstance(entry["value"], list)
    text = plus_minus(*(entry[key] if vector else [entry[key]] for key in ("value", "interval")))
    return f"{text} {entry['unit']}".strip()


def roughly(entry: Json) -> str:
    """Its value alone, to four digits of its largest component."""
    values = entry["value"] if isinstance(entry["value"], list) else [entry["value"]]
    places = 3 - Decimal(max(map(abs, values))).adjusted()
    texts = [f"{round(value, places) + 0.0:.4g}" for value in values]
    return f"{_joined(texts)} {entry['unit']}".strip()


def standing(entry: Json) -> str:
    if not entry["guaranteed"]:
        return f"only an estimate, because {entry['reason']}"
    level = entry.get("level")
    return "guaranteed" if level is None else f"guaranteed, as proved on level {level}"


def sentence(entry: Json) -> str:
    return f"{amount(entry)}, {standing(entry)}"
