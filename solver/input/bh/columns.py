"""What the columns of a B-H table hold, and in which units."""

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from solver.physics.curve import MU0
from solver.runtime.errors import InputError

KEYS = 'as in bh_curve = { file = "...", columns = ["H", "B"], units = ["A/m", "T"] }'
MAX_ROWS, MOST_COLUMNS = 20_000, 100

_OERSTED = 1000 / (4 * math.pi)
_FIELD = {"A/m": 1, "kA/m": 1e3, "MA/m": 1e6, "A/cm": 100, "A/mm": 1e3, "A/in": 1 / 0.0254}
_FIELD |= {"Oe": _OERSTED, "kOe": 1e3 * _OERSTED}
_FLUX = {"T": 1, "mT": 1e-3, "G": 1e-4, "kG": 0.1}
# The factors to SI units, but to T for M. The first of each is assumed where none is given.
UNITS: dict[str, dict[str, float]] = {
    "H": _FIELD | {unit: factor / MU0 for unit, factor in _FLUX.items()},
    "B": _FLUX,
    "J": _FLUX,
    "M": {unit: factor * MU0 for unit, factor in _FIELD.items()} | _FLUX,
    "mu_r": {"": MU0},
    "mu": {"H/m": 1, "mH/m": 1e-3, "μH/m": 1e-6, "uH/m": 1e-6, "Vs/Am": 1, "Tm/A": 1, "G/Oe": MU0},
    "nu": {"m/H": 1, "Am/Vs": 1, "A/Tm": 1},
    "nu_r": {"": 1 / MU0},
    "B2": {"T^2": 1, "T2": 1},
}
RATIOS = ("mu_r", "mu", "nu", "nu_r")  # each can stand in for either of H and B
_IMPLIED = {unit: quantity for quantity in ("H", "B", "mu", "nu", "B2") for unit in UNITS[quantity]}

_SPELLINGS = [
    (r"amp(?:ere|ère)?s?(?:[- ]?turns?)?|\bA[- ]?t(?:urns?)?(?= ?/)", "A"),
    (" per | ?/ ?", "/"),
    (r"/inch\b", "/in"),
    (r"met(?:er|re)s?\b", "m"),
    (r"A[ .·*]?m\^?[-−]1|(?:\b|(?<=\bk))A[ p]m\b", "A/m"),
    (r"tesla|(?:Wb|Vs)/m\^?2", "T"),
    (r"gauss|Gs\b", "G"),
    (r"oersteds?", "Oe"),
    (r"kilo ?", "k"),
    (r"milli ?", "m"),
    (r"(\bk|(?<=[(\[])m) (?=A/|Oe\b|[TG]\b)", r"\1"),
]
_PRODUCTS = r"\bb ?\^ ?2|\bb2\b(?! ?[(\[] ?[)\]])|\bb\*|\bd?b/d?h\b|\bb ?[x×·] ?h\b|energy"
# The first match names the column, so what must not pass for B or H comes early.
_NAMES = [
    (r"\bb ?- ?(?:mu|μ) ?0? ?[*·]? ?h\b|^b ?- ?h ?(?:[(\[] ?[)\]]|in|/)? *$", "J"),
    (r"(?:mu|μ) ?0? ?[*·]? ?h\b", "H"),
    (r"(?:mu|μ) ?0? ?[*·]? ?m\b|4 ?(?:pi|π) ?m", "J"),
    (rf"{_PRODUCTS}|rms|\b(?:nu|ν|mu|μ|mur|μr|ur|p|p[sv])\b|permeab|reluct|loss|w/kg", "other"),
    (r"polari[sz]ation|intrinsic|\b(?:j(?:max|m|p|pk|peak|\d+)?|bi)\b|^i\b", "J"),
    (r"flux|induction|induktion|flussdichte|\bb(?:max|d|m|p|pk|peak|\d+)?\b", "B"),
    (r"strength|intensity|feldst|^field\b|demagneti|\bh(?:max|d|m|p|pk|peak|\d+)?\b", "H"),
    (r"magneti[sz]ation|magnetisierung|^m\b", "M"),
]


class Column(NamedTuple):
    """The values of one quantity, whichever way they run. What is not known of them is empty.

    Attributes:
        named: By its heading or by `columns`: a key of `UNITS`, "other", or "index".
        guessed: From its values.
        label: For messages.
    """

    named: str = ""
    unit: str = ""
    heading: str = ""
    guessed: str = ""
    label: str = ""
    cells: Sequence[str] = ()
    line: int = 0  # on which a row or a list starts

    @property
    def quantity(self) -> str:
        return self.named or _IMPLIED.get(self.unit, self.guessed)

    @property
    def unit_assumed(self) -> bool:
        return not self.unit and self.quantity not in RATIOS

    @property
    def factor(self) -> float:
        units = UNITS[self.quantity]
        if self.unit and self.unit not in units:
            listed = ", ".join(unit or '""' for unit in units)
            unknown = f"'{self.unit:.40}' is no known unit of {self.quantity}"
            raise InputError(f"{unknown}. Set units, from: {listed}.")
        return units[self.unit or next(iter(units))]


class Table(NamedTuple):
    """Columns that belong together, with the text above them.

    Attributes:
        lines: That of each point; or only the first, if the points are not one on each line.
        layout: For messages: their separator, or else how they are written.
        incomplete: A line just above that may be a point with one of its numbers missing.
    """

    columns: list[Column]
    above: list[str]
    lines: list[int]
    layout: str
    incomplete: int = 0
    sheet: str = ""

    def line(self, index: int = 0) -> str:
        return f"line {self.lines[index]}" + (f" of sheet '{self.sheet}'" if self.sheet else "")

    def row(self, index: int) -> str:
        if len(self.lines) > 1:
            return f"row on {self.line(index)}"
        return f"point number {index + 1} of the table from {self.line()}"


def normalised(text: str) -> str:
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = text.replace("_", " ")
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text, flags=re.I)
    return text.strip()


@lru_cache(maxsize=4096)
def describe(heading: str) -> Column:
    text = normalised(heading[:200])
    if re.match(r"[\w ]+= ?[-+.]?[0-9]", text):  # a remark, such as "T = 20"
        return Column()
    unit, name = _unit(text)
    if named := _ratio_or_square(name if unit in _IMPLIED else text, unit):
        return Column(named, unit if unit in _IMPLIED else "", heading)
    named = next((q for pattern, q in _NAMES if re.search(pattern, name.lower())), "")
    named = named or ("H" if unit in _FIELD and "field" in name.lower() else "")
    return Column(named, unit if named or unit in _IMPLIED else "", heading)


def _unit(text: str) -> tuple[str, str]:
    """The unit that a heading names, and the heading without it."""
    for unit in sorted(_IMPLIED, key=len, reverse=True):
        spelt = "MA/[mM]" if unit == "MA/m" else f"(?i:{re.escape(unit)})"
        # A bracket after it makes it a name, as in "T (C)".
        if match := re.search(rf"(?<![^\W\d]){spelt}(?![\w/^]| ?[(\[])", text):
            before, rest = text[: match.start()], text[: match.start()] + text[match.end() :]
            scaled = re.search(r"10 ?[\^e*]|1e|[x×*/] ?10", rest) or re.search(r"\b\d+ ?$", before)
            return text if scaled else unit, rest
    bracket = re.search(r"[(\[]([^)\]]+)[)\]]", text)
    return (bracket[1], text[: bracket.start()]) if bracket else ("", text)


def _ratio_or_square(text: str, unit: str) -> str:
    """A permeability, a reluctivity or B². No further word is allowed, such as "differential"."""
    name = re.sub(r"[(\[] ?[-–1bh]? ?[)\]]|(?:at |@ ?)?[0-9]+ ?hz\b", " ", text.lower())
    name = " ".join(re.sub(r"[.,()\[\]{}\\$]|\bin\b|/ ?$", " ", name).split())
    if re.fullmatch(r"b ?(?:\^|\*\*)? ?2|b squared", name) and unit not in _FLUX:
        return "B2"
    for quantity, word, symbol in (
        ("mu", r"permeabilit\w+|perm", r"mu|mue|μ|u(?= ?r)"),
        ("nu", r"reluctivit\w+|reluktivit\w+", r"nu|ν"),
    ):
        relative = rf" ?(?:r|rel|relative?|/(?:{symbol}) ?0)"
        adjectives = r"(?:(?:magn\w*|rel(?:ative?)?|abs\w*|amplitude|normal|dc) )*(?:rel|relative)?"
        pattern = rf"{adjectives}(?:(?:{word})(?: relative)? ?|(?:{symbol})(?:{relative})?){{1,2}}"
        if re.fullmatch(pattern, name):
            is_relative = re.search(rf"\brel(?!u)|{relative}$", name) and unit != "G/Oe"
            return f"{quantity}_r" if is_relative else quantity
    return ""


def pair_among(columns: list[Column]) -> tuple[Column, Column] | None:
    """The two columns that give the curve: H with B, J or M if possible, else one with a ratio."""
    fields, fluxes, squares, ratios = (
        [column for quantity in kind for column in columns if column.quantity == quantity]
        for kind in ("H", "BJM", ["B2"], RATIOS)
    )
    if fields and fluxes:
        return fields[0], fluxes[0]
    others = fields + fluxes + squares
    return (others[0], ratios[0]) if others and ratios else None


def named_series(series: list[Column]) -> list[Column]:
    """Among a file's rows or lists, those whose names make a table."""
    groups = ([one for one in series if one.quantity in names] for names in ([*"HBJM"], UNITS))
    return next(filter(pair_among, groups), [])
