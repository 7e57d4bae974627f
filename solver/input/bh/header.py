"""What the lines above a table say about its columns."""

import re
from itertools import islice, pairwise, zip_longest
from statistics import median

from solver.input.bh.cells import COMMENT_MARK, MISSING, is_entry, is_number, split, value_of
from solver.input.bh.columns import MOST_COLUMNS, Column, describe
from solver.runtime.errors import InputError

TITLE_WORD = re.compile(
    r"\b(?:curves?|loop|data|table|test|material|steel|iron|alloy|grade|sample|annealed|measured|"
    r"\w*kurve|\w*kennlinie|stahl|courbe|curva)\b",
    flags=re.I,
)
_CURVE_NAME = re.compile(r"\b(?:[BJM](?: ?[-–/(] ?)?H|H(?: ?[-–/(] ?)?[BJ]|(?-i:H-M))\b", re.I)
_LINK = re.compile(r"\b(?:vs|versus|against|over|and|und|über|function)\b", re.I)
# Where headings of several words may meet, if only spaces separate them.
_GAPS = r"\s{2,}", r"\s+(?=[HBJM]\b)", r"(?<=[)\]])\s+(?=[^\W\d])", r"(?<=^[HBJ]) (?=(?i:[mnrp]))"


def numbers_the_columns(rows: list[list[str]]) -> list[str]:
    """The first row as headings, if it counts the columns as pandas does. An index has a blank."""
    numbers = [cell for cell in rows[0] if cell]
    if len(numbers) < 2 or numbers != list(map(str, range(len(numbers)))):
        return []
    # Without an index, 0,1 may also be the first point of a magnet whose remanence is 1 T.
    points = [(abs(value_of(row[0])), value_of(row[1])) for row in rows if len(row) == 2]
    is_magnet = all(p[0] < q[0] and p[1] > q[1] for p, q in pairwise(points))
    return [] if is_magnet and points[1:] else [""] * (len(rows[1]) - len(numbers)) + numbers


def columns_of(
    rows: list[list[str]], above: list[str], separator: str, numbered: list[str]
) -> list[Column]:
    """Those of numbers. The nearest header names them, and the lines above it fill its gaps."""
    if sum(len(row) > MOST_COLUMNS for row in rows) > MOST_COLUMNS:
        raise InputError(f"The table has more than the limit of {MOST_COLUMNS} columns.")
    grid = list(islice(zip_longest(*rows, fillvalue=""), MOST_COLUMNS))
    numeric = [c for c, cells in enumerate(grid) if _holds_numbers(cells)]
    columns = [Column(label=f"column {c + 1}", cells=grid[c]) for c in numeric]
    for line in reversed(above[-5:] if numeric[1:] else []):
        headings = _headings(line, separator, numeric, len(grid))
        if not _is_header(line, headings, separator) or any(map(_LINK.fullmatch, headings)):
            continue
        if _LINK.search(line) and any(map(_too_large_for_flux, headings, columns)):
            headings.reverse()  # a title like "B against H" does not say which comes first
        numbered = numbered or headings
        for k, (near, far) in enumerate(zip(columns, map(describe, headings), strict=True)):
            if not near.quantity or (near.quantity == "H") == (far.quantity == "H"):
                named, unit = near.named or far.named, near.unit or far.unit
                heading = near.heading if near.quantity else far.heading
                columns[k] = near._replace(named=named, unit=unit, heading=heading)
    for k, column in enumerate(columns[:-2] if all(numbered[-2:]) else []):
        if numbered[k : k + 1] == [""] and all(map(str.isdigit, column.cells)):
            columns[k] = column._replace(named="index")
    return columns


def _holds_numbers(cells: tuple[str, ...]) -> bool:
    """A column of numbers stays one however many of them are nan or #N/A."""
    entries = list(filter(is_entry, cells))
    meant = any(text[0] == "#" or not MISSING.fullmatch(text) for text in entries)
    return meant and 2 * len(entries) >= len(cells)


def _headings(line: str, separator: str, numeric: list[int], width: int) -> list[str]:
    """A line's cells, if it has one for each numeric column."""
    indented = line.startswith(separator)
    line = re.sub(r"(?i)^\s*(?:columns?|units?)\s*:", "", COMMENT_MARK.sub("", line))
    candidates = [split(line, s) for s in dict.fromkeys([separator, "\t", ";", ",", " "])]
    if indented and len(candidates[0]) == width - 1 > 1:
        candidates[0].insert(0, "")  # for an index
    for cells in candidates + [re.split(gap, line.strip()) for gap in _GAPS]:
        filled = [cell for cell in cells if cell]
        if len(filled) == len(numeric):
            return filled
        aligned = cells is candidates[0] and (separator != " " or len(cells) == width)
        if aligned and numeric[-1] < len(cells) <= width + 1 and len(filled) > 1:
            return [cells[c] for c in numeric]
    return []


def _is_header(line: str, headings: list[str], separator: str) -> bool:
    """A title may have as many words as there are columns, and one of them may be B or M."""
    known = [column for column in map(describe, headings) if column.quantity]
    kinds = {"B" if column.quantity in ("J", "M") else column.quantity for column in known}
    # B - H is the name of a curve, but also a heading of the polarisation.
    rest = describe(_CURVE_NAME.sub("", line))
    if not headings or (_CURVE_NAME.search(line) and rest.named in ("", "J", "M")):
        return False
    if any(column.unit and re.search(r"[(\[/]", column.heading) for column in known):
        return True
    if TITLE_WORD.search(line):
        return len(kinds) > 1 and len(known) == len(headings)
    if len(kinds) > 1 or headings[0].upper() in ("H", "B", "-"):
        return True
    # Otherwise only single words count, and only if they are written like the rows below.
    like_rows = separator[0] in line.replace(" ", "") and not COMMENT_MARK.match(line.strip(";"))
    words = [column.heading for column in known] or headings
    return like_rows and all(re.fullmatch(r"(?i)(?!magneti)\S*( ?[(\[].*)?", h) for h in words)


def _too_large_for_flux(heading: str, column: Column) -> bool:
    meant, sizes = describe(heading), [abs(value_of(c)) for c in column.cells if is_number(c)]
    return meant.quantity in ("B", "J") and median(sizes or [0]) * meant.factor > 10
