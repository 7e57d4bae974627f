"""Units in a problem file: the mesh has one, and every other number is plain SI."""

import re
from collections.abc import Collection

from solver.problem.spelling import chosen
from solver.runtime.errors import InputError

# Mesh units in a metre.
UNITS = {"m": 1, "dm": 10, "cm": 100, "mm": 1000, "um": 1e6, "nm": 1e9, "km": 1e-3}
UNITS |= {"in": 1 / 0.0254, "mil": 1000 / 0.0254, "ft": 1 / 0.3048, "yd": 1 / 0.9144}

_PREFIXES = {"": "", "deci": "d", "centi": "c", "milli": "m", "micro": "u", "nano": "n"}
_PREFIXES |= {"kilo": "k"}
_LENGTHS = {
    **{unit: unit for unit in UNITS},
    **{
        prefix + metre: f"{letter}m"
        for prefix, letter in _PREFIXES.items()
        for metre in ("metre", "metres", "meter", "meters")
    },
    **dict.fromkeys(["µm", "micron", "microns"], "um"),
    **dict.fromkeys(["inch", "inches"], "in"),
    **dict.fromkeys(["mils", "thou"], "mil"),
    **dict.fromkeys(["foot", "feet"], "ft"),
    **dict.fromkeys(["yard", "yards"], "yd"),
}

_PREFIX = r"(?:[kmµμuncg]|kilo|milli|mega|micro)?"
_AMPERE = rf"{_PREFIX}(?:a|at|a[- ]?turns?|amp(?:ere)?s?(?:[- ]?turns?)?)"
# What people write after a number, by the SI unit to convert it to. The first match counts.
_WRITTEN = {
    "A/m²": rf"{_AMPERE} ?/ ?[a-z]+(?:\^2|\*\*2|[2²])",
    "A/m": rf"{_AMPERE} ?/ ?[a-z]+|k?oe(?:rsteds?)?",
    "SI units": rf"{_PREFIX}(?:wb|[hmvwnsjt]) ?/ ?[a-z]+",
    "A": _AMPERE,
    "T": rf"{_PREFIX}(?:t|teslas?|g|gs|gauss)",
    "m": "|".join([*_LENGTHS, "μm"]),
    "the unit that the formulas expect": (
        rf"{_PREFIX}(?:wb|hz|pa|[hvwnsjk])|turns?|deg(?:rees?)?|rad|°[cf]?|%"
    ),
}
_NUMBER = r"(?<![\w.])(?>(?:[0-9]+[.,]?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?)"


def length_unit(word: str) -> str | None:
    """The key of `UNITS` that the word spells. "Mm" is a millimetre too."""
    return _LENGTHS.get(chosen(word.rstrip("."), _LENGTHS) or "")


def refuse_unit(text: str, parameters: Collection[str], wanted: str = "") -> None:
    """Refuse a number with a unit after it. `wanted` is the unit of its key, if that is known."""
    if not re.search(r"[0-9.]\s*(?:[^\W\d]|[°%(\[])", text):
        return
    for unit, pattern in _WRITTEN.items():
        for found in re.finditer(rf"{_NUMBER}\s*\[?({pattern})(?!\w)\]?", text, flags=re.I):
            # 2t and 2a are products that lack their sign.
            if found[1].partition("/")[0].strip() not in (*parameters, "t"):
                raise InputError(
                    f"{found[0]!r:.60} has a unit. Give a plain number in {wanted or unit}, "
                    "without the unit."
                )
