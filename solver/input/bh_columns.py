"""What the columns of a B-H table hold, and in which units."""

import math
import re
import unicodedata
from dataclasses import dataclass

from forms.curve import MU0
from solver.errors import InputError
from solver.input.bh_layout import Block, split

_OERSTED = 1000 / (4 * math.pi)
FIELD_UNITS = {"A/m": 1, "kA/m": 1e3, "MA/m": 1e6, "A/cm": 100, "A/mm": 1e3, "A/in": 1 / 0.0254}
FIELD_UNITS |= {"Oe": _OERSTED, "kOe": 1e3 * _OERSTED}
FLUX_UNITS = {"T": 1, "mT": 1e-3, "G": 1e-4, "kG": 0.1}
QUANTITIES = ("H", "B", "J", "M")

_SPELLINGS = [
    (r"amp(?:ere|ère)?s?(?:[- ]?turns?)?|\bA[- ]?t(?:urns?)?(?= ?/)", "A"),
    (r" per |_per_", "/"),
    (r" ?/ ?", "/"),
    (r"/inch\b", "/in"),
    (r"met(?:er|re)s?\b", "m"),
    (r"A[ .·*]?m\^?[-−]1", "A/m"),
    (r"\bA m\b|\bApm\b", "A/m"),
    (r"tesla|(?:Wb|Vs)/m\^?2", "T"),
    (r"gauss|Gs\b", "G"),
    (r"oersteds?", "Oe"),
    (r"kilo ?", "k"),
    (r"milli ?", "m"),
]
# The first match names the column, so what must not pass for B or H comes early.
_NAMES = [
    (r"(?:mu|μ) ?0? ?[*·]? ?h\b", "H"),
    (r"(?:mu|μ) ?0? ?[*·]? ?m\b", "J"),
    (
        r"\bb ?\^ ?2|\bb2\b(?! ?[(\[] ?[)\]])|rms|"
        r"\bb\*|\b(?:nu|ν|mu|μ|mur|μr|ur|p|p[sv])\b|permeab|reluct|loss|w/kg",
        "other",
    ),
    (
        r"polari[sz]ation|intrinsic|\b(?:j(?:max|m|p|pk|peak|\d+)?|bi)\b|^i\b|"
        r"\bb ?- ?h\b(?! ?curve)|4 ?(?:pi|π) ?m",
        "J",
    ),
    (r"flux|induction|induktion|flussdichte|\bb(?:max|m|p|pk|peak|\d+)?\b", "B"),
    (r"strength|intensity|feldst|^field\b|\bh(?:max|m|p|pk|peak|\d+)?\b", "H"),
    (r"magneti[sz]ation|magnetisierung|^m\b", "M"),
]


@dataclass(frozen=True)
class Column:
    """`quantity` is H, B, J, M, "other", or empty if unknown. `unit` is empty if unknown."""

    index: int
    quantity: str = ""
    unit: str = ""
    unread: str = ""  # a heading whose name was not understood

    @property
    def usual_unit(self) -> str:
        return "A/m" if self.quantity in ("H", "M") else "T"

    def factor(self) -> float:
        """To A/m for H; to T for the others."""
        unit = self.unit or self.usual_unit
        if self.quantity == "H" and unit in FIELD_UNITS | FLUX_UNITS:
            return FIELD_UNITS.get(unit) or FLUX_UNITS[unit] / MU0
        if unit in FLUX_UNITS or (self.quantity == "M" and unit in FIELD_UNITS):
            return FLUX_UNITS.get(unit) or FIELD_UNITS[unit] * MU0
        known = FIELD_UNITS if self.quantity in ("H", "M") else FLUX_UNITS
        raise InputError(
            f"'{unit:.40}' is no known unit of {self.quantity}. "
            f"Set units, from: {', '.join(known)}."
        )


def _normalised(text: str) -> str:
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    for pattern, replacement in _SPELLINGS:
        text = re.sub(
            pattern, replacement, text.replace("_per_", "/").replace("_", " "), flags=re.I
        )
    return text.strip()


def _unit(text: str) -> tuple[str, str]:
    """The unit that a heading names, and the heading without it."""
    for unit in sorted(FIELD_UNITS | FLUX_UNITS, key=len, reverse=True):
        spelt = unit if unit == "MA/m" else f"(?i:{unit})"
        # A bracket after it makes it a name, as in "T (C)".
        if found := re.search(rf"(?<![^\W\d]){spelt}(?![\w/^]| ?[(\[])", text):
            before, rest = text[: found.start()], text[: found.start()] + text[found.end() :]
            scaled = re.search(r"10 ?[\^e*]|1e|[x×*/] ?10", rest) or re.search(r"\b\d+ ?$", before)
            return text if scaled else unit, rest
    bracket = re.search(r"[(\[]([^)\]]+)[)\]]", text)
    return (bracket[1], text[: bracket.start()]) if bracket else ("", text)


def _describe(index: int, heading: str) -> Column:
    unit, name = _unit(_normalised(heading))
    quantity = next((q for pattern, q in _NAMES if re.search(pattern, name.lower())), "")
    by_unit = "H" if unit in FIELD_UNITS else "B" if unit in FLUX_UNITS else ""
    unread = heading if not quantity and re.search(r"[^\W\d]", name) else ""
    return Column(index, quantity or by_unit, unit if quantity or by_unit else "", unread)


def unusual_unit(block: Block) -> str:
    """A word above the table that suggests other units than A/m and T."""
    words = r"\b(k?Oe|[kM]A/m|A ?/ ?(?:cm|mm|in)\w*|A\w* ?/? ?cm|mT|kG|(?<=[(\[])G)\b"
    found = re.search(words, _normalised(" ".join(block.above)))
    return found[0] if found else ""


def _headings(block: Block, line: str, numeric: list[int]) -> dict[int, str]:
    """A line's cells by column, if it can be a header."""
    line = re.sub(r"^\s*(?:columns?|units?)\s*:", "", line, flags=re.I)
    width = max(map(len, block.cells))
    candidates = [split(line, s) for s in dict.fromkeys([block.separator, "\t", ";", ",", " "])]
    candidates += [re.split(r"\s{2,}", line.strip()), re.split(r"\s+(?=[HBJM]\b)", line.strip())]
    for cells in candidates:
        filled = [cell for cell in cells if cell]
        if len(filled) == len(numeric):
            return dict(zip(numeric, filled, strict=True))
        aligned = cells is candidates[0] and (block.separator != " " or len(cells) == width)
        if aligned and numeric[-1] < len(cells) <= width + 1 and len(filled) > 1:
            return {index: cells[index] for index in numeric}
    return {}


def from_header(block: Block) -> list[Column]:
    """The numeric columns, as far as the header, perhaps with a line of units, describes them."""
    numeric = block.numeric_columns
    columns = [Column(index) for index in numeric]
    for line in reversed(block.above[-5:]):
        headings = _headings(block, line, numeric)
        found = [_describe(index, heading) for index, heading in headings.items()]
        # The nearest line that says something counts. Lines above it only fill its gaps.
        if found and not any(column.quantity for column in columns):
            columns = (
                found if any(c.quantity for c in found) or line is block.above[-1] else columns
            )
        elif found and all(column.quantity for column in found):
            columns = [_merged(*pair) for pair in zip(columns, found, strict=True)]
    return columns


def _merged(near: Column, far: Column) -> Column:
    """Names on one line and units on another, in either order."""
    if near.unit and far.unit:
        return near
    named = far if near.unit else near
    fits = (near.quantity == "H") == (far.quantity == "H")
    return Column(near.index, named.quantity, near.unit or far.unit) if fits else near


def with_keys(
    columns: list[Column], names: list[str] | None, units: list[str] | None
) -> list[Column]:
    """Apply the problem file's `columns` and `units`, which go through the numeric columns."""
    for key, given in (("columns", names), ("units", units)):
        if given and len(given) > len(columns):
            raise InputError(f"{key} has {len(given)} entries for {len(columns)} numeric columns.")
    if names:
        for name in names:
            if name.upper() not in (*QUANTITIES, "", "-"):
                raise InputError(f'columns takes H, B, J, M, or "" to skip one; not {name!r:.40}.')
        quantities = [n.upper() if n.upper() in QUANTITIES else "other" for n in names]
        quantities += ["other"] * (len(columns) - len(names))
        for column, quantity in zip(columns, quantities, strict=True):
            swapped = {column.quantity, quantity} in ({"H", "B"}, {"H", "J"})
            if swapped and not units:
                raise InputError(
                    f"columns makes column {column.index + 1} {quantity}, but the header says "
                    f"{column.quantity}. Correct columns; or set units too, to overrule the header."
                )
        columns = [Column(c.index, q, c.unit) for c, q in zip(columns, quantities, strict=True)]
    for position, unit in enumerate(units or []):
        column, implied = columns[position], _describe(0, unit)
        quantity = column.quantity or implied.quantity
        columns[position] = Column(column.index, quantity, implied.unit or unit or column.unit)
    return columns
