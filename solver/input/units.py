"""Units of length. Every other number of a problem file is plain SI."""

from solver.problem.spelling import chosen

# So many make a metre.
UNITS = {"m": 1, "dm": 10, "cm": 100, "mm": 1000, "um": 1e6, "nm": 1e9, "km": 1e-3}
UNITS |= {"in": 1 / 0.0254, "mil": 1000 / 0.0254, "ft": 1 / 0.3048, "yd": 1 / 0.9144}

_PREFIXES = {"": "", "deci": "d", "centi": "c", "milli": "m", "micro": "u", "nano": "n"}
_PREFIXES |= {"kilo": "k"}
_SPELLINGS = {
    **{unit: unit for unit in UNITS},
    **{
        prefix + metre: f"{letter}m"
        for prefix, letter in _PREFIXES.items()
        for metre in ("metre", "metres", "meter", "meters")
    },
    **{"µm": "um", "micron": "um", "microns": "um", "mils": "mil", "thou": "mil"},
    **{"inch": "in", "inches": "in", "foot": "ft", "feet": "ft", "yard": "yd", "yards": "yd"},
}


def length_unit(word: str) -> str | None:
    """The key of `UNITS` that the word spells. "Mm" is a millimetre too."""
    return _SPELLINGS.get(chosen(word.rstrip("."), _SPELLINGS) or "")
