"""Which lines above a table are its header, and which are only titles or comments."""

import re
from dataclasses import replace

from solver.input.bh.cells import split, unmarked, value_of
from solver.input.bh.columns import FLUX_UNITS, RATIOS, Column, describe, normalised
from solver.input.bh.layout import TITLE_WORD, Block

_CURVE_NAME = re.compile(r"\b(?:[BJM](?: ?[-–/(] ?)?H|H(?: ?[-–/(] ?)?[BJ]|(?-i:H-M))\b", re.I)
# Where headings of several words may meet, if only spaces separate them.
_GAPS = (
    r"\s{2,}",
    r"\s+(?=[HBJM]\b)",
    r"(?<=[)\]])\s+(?=[^\W\d])",
    r"(?<=^[HBJ]) (?=(?i:[mn]u|rel|perm))",
)
_LINK = re.compile(r"\b(?:vs|versus|against|over|and|und|über|function)\b", re.I)


def from_header(block: Block) -> list[Column]:
    """The numeric columns, as far as the header, perhaps with a line of units, describes them."""
    numeric = block.numeric_columns
    if block.names:
        return [describe(index, block.names[index]) for index in numeric]
    columns = [Column(index) for index in numeric]
    for distance, line in enumerate(reversed(block.above[-5:])):
        headings = _headings(block, unmarked(line), numeric)
        found = [describe(index, heading) for index, heading in headings.items()]
        if not found or not _is_header(line, block.separator, list(headings.values()), found):
            continue
        if _LINK.search(line):
            found = _in_order_of_values(block, found)
        # The nearest line that says something counts. Lines above it only fill its gaps.
        if not any(column.quantity for column in columns):
            columns = found if any(c.quantity for c in found) or not distance else columns
        elif all(column.quantity for column in found):
            columns = [_merged(*pair) for pair in zip(columns, found, strict=True)]
    return columns


def _headings(block: Block, line: str, numeric: list[int]) -> dict[int, str]:
    """A line's cells by column, if there are as many."""
    line = re.sub(r"^\s*(?:columns?|units?)\s*:", "", line, flags=re.I)
    width = max(map(len, block.cells))
    candidates = [split(line, s) for s in dict.fromkeys([block.separator, "\t", ";", ",", " "])]
    candidates += [re.split(gap, line.strip()) for gap in _GAPS]
    for cells in candidates:
        filled = [cell for cell in cells if cell]
        if len(filled) == len(numeric):
            return dict(zip(numeric, filled, strict=True))
        aligned = cells is candidates[0] and (block.separator != " " or len(cells) == width)
        if aligned and numeric[-1] < len(cells) <= width + 1 and len(filled) > 1:
            return {index: cells[index] for index in numeric}
    return {}


def _is_header(line: str, separator: str, headings: list[str], columns: list[Column]) -> bool:
    """A title may have as many words as there are columns, and one of them may be B or M."""
    known = [(text, c) for text, c in zip(headings, columns, strict=True) if c.quantity]
    quantities = {column.quantity for _, column in known}
    symbols = [column.quantity for text, column in known if len(text) <= 4]
    has_unit = any(column.unit and re.search(r"[(\[/]", text) for text, column in known)
    titled = bool(TITLE_WORD.search(line))
    # B - H is the name of a curve, but also of the polarisation.
    if _CURVE_NAME.search(line) and not quantities & set(RATIOS):
        fields = [text for text, c in known if c.quantity == "H" and not c.by_unit]
        plain = not titled and not re.match(r"\W*[^\s,;]+ [a-z]+$", unmarked(line).strip())
        return len(quantities) > 1 and any(len(text) < 3 or has_unit or plain for text in fields)
    if has_unit or len(set(symbols)) > 1:
        return True
    if len(quantities) > 1 and not quantities <= {"B", "J", "M"}:
        return not titled or len(known) == len(columns)
    if titled or (quantities == {"M"} and not symbols):
        return False
    if re.fullmatch(r"[HB]", headings[0], flags=re.I) or _initials_fit(headings):
        return True
    # Otherwise only single words count, and only if they are written like the rows below.
    words = [re.sub(r"[(\[].*", "", text).split() for text in [t for t, _ in known] or headings]
    like_rows = separator != " " and separator.strip(" ") in line and unmarked(line) == line
    return like_rows and all(len(word) <= 1 for word in words)


def _initials_fit(headings: list[str]) -> bool:
    """As in "Hext Jpol"."""
    initials = {text[0] for text in headings if 0 < len(text) <= 5}
    return "H" in initials and bool(initials & {"J", "M"})


def _in_order_of_values(block: Block, columns: list[Column]) -> list[Column]:
    """A title like "B against H" names the quantities, but not which column comes first."""
    fluxes = [c for c in columns if c.quantity in ("B", "J") and (c.unit or "T") in FLUX_UNITS]
    if len(columns) != 2 or len(fluxes) != 1:
        return columns
    first, second = columns
    fitting = [
        c.index
        for c in columns
        if not any(
            abs(value_of(text)) * fluxes[0].factor() > 10
            for row in block.cells
            for text in row[c.index : c.index + 1]
        )
    ]
    if len(fitting) != 1 or fitting == [fluxes[0].index]:
        return columns
    return [replace(second, index=first.index), replace(first, index=second.index)]


def _merged(near: Column, far: Column) -> Column:
    """Names on one line and units on another, in either order."""
    if near.unit and (far.unit or not near.by_unit):
        return near
    if not near.quantity and not near.unread:
        return far
    named = far if near.unit else near
    fits = (near.quantity == "H") == (far.quantity == "H")
    return Column(near.index, named.quantity, near.unit or far.unit) if fits else near


def unusual_unit(block: Block, taken: list[str]) -> str:
    """A word above the table that suggests other units than A/m, T and those already taken."""
    words = r"\b(k?Oe|[kM]A/m|A ?/ ?(?:cm|mm|in)\w*|A\w* ?/? ?cm|mT|kG|(?<=[(\[])G)\b"
    found = re.findall(words, normalised(" ".join(block.above)))
    return next((word for word in found if word not in taken), "")


def unusual_title(block: Block) -> str:
    """A title that suggests other quantities than B and H."""
    words = (
        r"polari[sz]ation|intrinsic|\b[JM] ?[-–/(] ?H\b|\bH ?[-–/] ?[JM]\b|\bJH\b|"
        r"(?-i:\bJ)(?:pol|max|peak|pk)?\b(?![./-]| [a-z]{3})|reluctiv|\bnu\b|"
        r"\b(?:core|iron|specific) loss|^\s*(?:loss|permeab)"
    )
    for line in map(unmarked, block.above[-5:]):
        states_a_value = re.search(r"[=:]\s*[0-9]|[0-9] ?(?:T|W/kg)\b", line)
        if re.search(words, line, flags=re.I) and not states_a_value:
            return line.strip()
    return ""
