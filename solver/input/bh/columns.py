"""What the columns of a B-H table hold, and in which units."""

import math
import re
import unicodedata
from dataclasses import dataclass

from solver.physics.curve import MU0
from solver.problem.spelling import chosen
from solver.runtime.errors import InputError

KEYS = 'as in bh_curve = { file = "...", columns = ["H", "B"], units = ["A/m", "T"] }'

_OERSTED = 1000 / (4 * math.pi)
FIELD_UNITS = {"A/m": 1, "kA/m": 1e3, "MA/m": 1e6, "A/cm": 100, "A/mm": 1e3, "A/in": 1 / 0.0254}
FIELD_UNITS |= {"Oe": _OERSTED, "kOe": 1e3 * _OERSTED}
FLUX_UNITS = {"T": 1, "mT": 1e-3, "G": 1e-4, "kG": 0.1}
# B over H or its inverse, absolute or relative: each can stand in for either of them.
RATIOS = ("mu_r", "mu", "nu", "nu_r")
QUANTITIES = ("H", "B", "J", "M", *RATIOS, "B2")
_OTHER_UNITS: dict[str, dict[str, float]] = {
    "mu": {"H/m": 1, "mH/m": 1e-3, "μH/m": 1e-6, "uH/m": 1e-6, "Vs/Am": 1, "Tm/A": 1, "G/Oe": MU0},
    "nu": {"m/H": 1, "Am/Vs": 1, "A/Tm": 1},
    "B2": {"T^2": 1, "T2": 1},
}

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
    (r"(\bk|(?<=[(\[])m) (?=A/|Oe\b|[TG]\b)", r"\1"),
]
# The first match names the column, so what must not pass for B or H comes early.
_NAMES = [
    (r"\bb ?- ?(?:mu|μ) ?0? ?[*·]? ?h\b|^b ?- ?h ?(?:[(\[] ?[)\]]|in|/)? *$", "J"),
    (r"(?:mu|μ) ?0? ?[*·]? ?h\b", "H"),
    (r"(?:mu|μ) ?0? ?[*·]? ?m\b", "J"),
    (
        r"\bb ?\^ ?2|\bb2\b(?! ?[(\[] ?[)\]])|rms|"
        r"\bb\*|\bd?b/d?h\b|\bb ?[x×·] ?h\b|energy|"
        r"\b(?:nu|ν|mu|μ|mur|μr|ur|p|p[sv])\b|permeab|reluct|loss|w/kg",
        "other",
    ),
    (
        r"polari[sz]ation|intrinsic|\b(?:j(?:max|m|p|pk|peak|\d+)?|bi)\b|^i\b|"
        r"4 ?(?:pi|π) ?m",
        "J",
    ),
    (r"flux|induction|induktion|flussdichte|\bb(?:max|d|m|p|pk|peak|\d+)?\b", "B"),
    (r"strength|intensity|feldst|^field\b|demagneti|\bh(?:max|d|m|p|pk|peak|\d+)?\b", "H"),
    (r"magneti[sz]ation|magnetisierung|^m\b", "M"),
]


@dataclass(frozen=True)
class Column:
    """`quantity` is one of `QUANTITIES`, "other", or empty if unknown, as `unit` may be."""

    index: int
    quantity: str = ""
    unit: str = ""
    unread: str = ""  # a heading whose name was not understood
    by_unit: bool = False  # whether only its unit tells the quantity

    @property
    def usual_unit(self) -> str:
        return {"H": "A/m", "M": "A/m", "B2": "T^2"}.get(self.quantity, "T")

    @property
    def has_known_unit(self) -> bool:
        return any(self.unit in units for units in (FIELD_UNITS, FLUX_UNITS))

    @property
    def unit_assumed(self) -> bool:
        return not self.unit and self.quantity not in RATIOS

    def factor(self) -> float:
        """To A/m for H; to T for B, J and M; to the SI unit for the others."""
        if self.quantity in (*RATIOS, "B2"):
            units = _OTHER_UNITS.get(self.quantity, {}) | {"": 1}
            if self.unit not in units:
                listed = ", ".join(unit or '""' for unit in units)
                raise InputError(
                    f"'{self.unit:.40}' is no known unit of {self.quantity}. "
                    f"Set units, from: {listed}."
                )
            return units[self.unit]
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


def normalised(text: str) -> str:
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    for pattern, replacement in _SPELLINGS:
        text = re.sub(
            pattern, replacement, text.replace("_per_", "/").replace("_", " "), flags=re.I
        )
    return text.strip()


def _unit(text: str) -> tuple[str, str]:
    """The unit that a heading names, and the heading without it."""
    for unit in sorted(FIELD_UNITS | FLUX_UNITS, key=len, reverse=True):
        spelt = "MA/[mM]" if unit == "MA/m" else f"(?i:{unit})"
        # A bracket after it makes it a name, as in "T (C)".
        if found := re.search(rf"(?<![^\W\d]){spelt}(?![\w/^]| ?[(\[])", text):
            before, rest = text[: found.start()], text[: found.start()] + text[found.end() :]
            scaled = re.search(r"10 ?[\^e*]|1e|[x×*/] ?10", rest) or re.search(r"\b\d+ ?$", before)
            return text if scaled else unit, rest
    bracket = re.search(r"[(\[]([^)\]]+)[)\]]", text)
    return (bracket[1], text[: bracket.start()]) if bracket else ("", text)


def describe(index: int, heading: str) -> Column:
    text = normalised(heading[:200])
    if re.match(r"[\w ]+= ?[-+.]?[0-9]", text):  # a remark, such as "T = 20"
        return Column(index)
    if derived := _derived(index, text):
        return derived
    unit, name = _unit(text)
    quantity = next((q for pattern, q in _NAMES if re.search(pattern, name.lower())), "")
    implied = "H" if unit in FIELD_UNITS else "B" if unit in FLUX_UNITS else ""
    if not quantity and implied == "H" and "field" in name.lower():
        quantity = "H"
    unread = heading if not quantity and re.search(r"[^\W\d]", name) else ""
    unit = unit if quantity or implied else ""
    return Column(index, quantity or implied, unit, unread, bool(implied and not quantity))


def _derived(index: int, text: str) -> Column | None:
    """A permeability, a reluctivity or B². No further word is allowed, such as "differential"."""
    implied, unit = "", ""
    for quantity, units in _OTHER_UNITS.items():
        for known in units:
            if found := re.search(rf"(?<![\w/]){re.escape(known)}(?![\w/])", text, flags=re.I):
                implied, unit, text = quantity, known, text.replace(found[0], " ")
    name = re.sub(r"[(\[] ?[-–1bh]? ?[)\]]|(?:at |@ ?)?[0-9]+ ?hz\b", " ", text.lower())
    name = " ".join(re.sub(r"[.,()\[\]{}\\$]|\bin\b|/ ?$", " ", name).split())
    if implied and not name:
        return Column(index, implied, unit, by_unit=True)
    if re.fullmatch(r"b ?(?:\^|\*\*)? ?2|b squared", name):
        return Column(index, "B2", unit)
    for quantity, word, symbol in (
        ("mu", r"permeabilit\w+|perm", r"mu|mue|μ|u(?= ?r)"),
        ("nu", r"reluctivit\w+|reluktivit\w+", r"nu|ν"),
    ):
        relative = rf" ?(?:r|rel|relative?|/(?:{symbol}) ?0)"
        adjectives = r"(?:(?:magn\w*|rel(?:ative?)?|abs\w*|amplitude|normal|dc) )*(?:rel|relative)?"
        pattern = rf"{adjectives}(?:(?:{word})(?: relative)? ?|(?:{symbol})(?:{relative})?){{1,2}}"
        if re.fullmatch(pattern, name):
            is_relative = re.search(rf"\brel(?!u)|{relative}$", name) and unit != "G/Oe"
            return Column(index, quantity + "_r" * bool(is_relative), unit)
    return None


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


def with_keys(
    columns: list[Column], names: list[str] | None, units: list[str] | None
) -> list[Column]:
    """Apply the problem file's `columns` and `units`, which go through the numeric columns."""
    for key, given in (("columns", names), ("units", units)):
        if given and len(given) > len(columns):
            raise InputError(f"{key} has {len(given)} entries for {len(columns)} numeric columns.")
    if names:
        quantities = list(map(_quantity, names))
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
        unit = "" if unit.strip() in ("-", "1") else unit
        column, implied = columns[position], describe(0, unit)
        quantity = column.quantity or implied.quantity
        columns[position] = Column(column.index, quantity, implied.unit or unit or column.unit)
    return columns


def _quantity(name: str) -> str:
    if name.strip() in ("", "-"):
        return "other"
    quantity = chosen(name, QUANTITIES) or getattr(_derived(0, normalised(name)), "quantity", "")
    if not quantity:
        listed = ", ".join(QUANTITIES)
        raise InputError(f'columns takes {listed}, or "" to skip one; not {name!r:.40}.')
    return quantity
