"""The tables in lines of text: their separator, rows and headings, and which way they run."""

import re
from collections import Counter
from itertools import islice, pairwise, zip_longest
from statistics import median

from solver.input.bh.cells import (
    COMMENT_MARK,
    MISSING,
    NUMBER_LIKE,
    is_entry,
    is_number,
    split,
    value_of,
)
from solver.input.bh.columns import MOST_COLUMNS, Column, Table, describe, named_series, pair_among
from solver.runtime.errors import InputError

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", " ": "spaces"}
SEPARATORS |= {",": "commas", ", ": "commas"}
_TITLE_WORD = re.compile(
    r"\b(?:curves?|loop|data|table|test|material|steel|iron|alloy|grade|sample|annealed|measured|"
    r"\w*kurve|\w*kennlinie|stahl|courbe|curva)\b",
    flags=re.I,
)
_CURVE_NAME = re.compile(r"\b(?:[BJM](?: ?[-–/(] ?)?H|H(?: ?[-–/(] ?)?[BJ]|(?-i:H-M))\b", re.I)
_LINK = re.compile(r"\b(?:vs|versus|against|over|and|und|über|function)\b", re.I)
# Where headings of several words may meet, if only spaces separate them.
_GAPS = r"\s{2,}", r"\s+(?=[HBJM]\b)", r"(?<=[)\]])\s+(?=[^\W\d])", r"(?<=^[HBJ]) (?=(?i:[mnrp]))"


def plain_tables(lines: list[str], separator: str = "") -> list[Table]:
    """Those with a point on each line, unless only a quantity on each line makes sense."""
    separator = separator or max(SEPARATORS, key=lambda s: _rows_of_numbers(lines, s))
    tables = [table for table in _in_columns(lines, separator) if len(table.columns) > 1]
    if any(len(table.lines) > 200 or pair_among(table.columns) for table in tables):
        return tables
    return _in_rows(lines, separator) or tables


def _rows_of_numbers(lines: list[str], separator: str) -> tuple[int, int]:
    """How many lines of a sample have several numbers, and how many have only the same count."""
    rows = [split(line[:300], separator) for line in [*filter(str.strip, lines)][:300]]
    counts = [sum(map(is_entry, row)) for row in rows]
    clean = [n for n, row in zip(counts, rows, strict=True) if n == sum(map(bool, row)) > 1]
    return sum(n > 1 for n in counts), max(Counter(clean).values(), default=0)


def _in_columns(lines: list[str], separator: str) -> list[Table]:
    rows = [[], *(split(line, separator) for line in lines), [], []]  # by line number
    runs: list[list[int]] = []
    for n in range(1, len(lines) + 1):
        if _is_row(*rows[n - 1 : n + 3], started=bool(runs)):
            if not runs or _starts_anew(runs[-1], n, rows):
                runs.append([])
            runs[-1].append(n)
    tables, end = [], 0
    for run in (run for run in runs if len(run) > 1):
        above = [line[:2000] for line in lines[end : run[0] - 1] if re.search(r"[^\W\d]", line)]
        last = next((n for n in range(run[0] - 1, end, -1) if any(rows[n])), 0)
        numbered = _numbers_the_columns([rows[n] for n in run])
        run, end = run[1:] if numbered else run, run[-1]
        points = [rows[n] for n in run]
        columns = columns_of(points, above, separator, numbered)
        incomplete = last if _lacks_a_number(rows[last], points, separator) else 0
        tables.append(Table(columns, above[-20:], run, SEPARATORS[separator], incomplete))
    return tables


def _is_row(before: list[str], cells: list[str], *after: list[str], started: bool) -> bool:
    """A damaged row counts too: it must be refused, never skipped or taken for the table's end."""
    filled = [cell for cell in cells if cell]
    alike = [bool(NUMBER_LIKE.match(cell) or MISSING.fullmatch(cell)) for cell in filled]
    if not any(alike):
        return False
    follows, leads = (len(row) == len(cells) and _is_point(row) for row in (before, after[0]))
    if alike[0]:
        short = len(filled) < 3 and (is_entry(filled[0]) or not re.search("[a-z]{3}", filled[0]))
        headed = leads and len(before) == len(cells) and all(before) and not _numbers(before)
        damaged = headed and any(map(str.isdigit, filled[-1]))
        return sum(alike) > 1 or (started and short) or damaged
    # It starts with a word. A title such as "Steel 1010" lines up, but is out of the rows' order.
    if leads and not follows and is_number(next(filter(None, after[0]))):
        title, first, second = ([0, *_numbers(row)][-1] for row in (cells, *after))
        leads = not (title > first < second or _TITLE_WORD.match(filled[0]))
    return (follows or leads) and filled[0][-1] not in ":="


def _is_point(cells: list[str]) -> bool:
    """Unlike a sentence with numbers in it, a point starts with one or has two side by side."""
    kinds = [is_number(cell) for cell in cells if cell]
    return sum(kinds) > 1 and (kinds[0] or any(map(all, pairwise(kinds))))


def _numbers(cells: list[str]) -> list[float]:
    return [value_of(cell) for cell in cells if is_number(cell)]


def _starts_anew(run: list[int], line: int, rows: list[list[str]]) -> bool:
    """A curve goes on after a remark or a page break, unless its values start again."""
    first, last, new = (_numbers(rows[n]) for n in (run[0], run[-1], line))
    if len(run) == 1:  # it may be a title that starts with a number
        return len(first) < sum(map(bool, rows[run[0]])) and len(rows[line]) != len(rows[run[0]])
    pairs = list(zip(new[:2], last[:2], strict=False))
    if line == run[-1] + 1 or len(pairs) < 2 or all(a >= b for a, b in pairs):
        return False
    halved = [abs(a) < abs(b) / 2 for a, b in pairs]
    restarts = any(halved) if any(map(any, rows[run[-1] + 1 : line])) else all(halved)
    return len(new) != len(last) or (restarts and first[:1] < last[:1])


def _lacks_a_number(cells: list[str], points: list[list[str]], separator: str) -> bool:
    """Of the line above a table, unless it holds the origin, the count of rows, or a title."""
    filled, values = [cell for cell in cells if cell], _numbers(cells)
    if len(values) != 1 or len(filled) > 2 or not is_number(filled[0]) or len(points) < 2:
        return False
    first, second = (max(_numbers(row), default=0) for row in points[:2])
    is_title = values[0] > first < second or (separator == " " and filled[-1].isalpha())
    return values[0] not in (0, len(points)) and not is_title


def _in_rows(lines: list[str], separator: str) -> list[Table]:
    """Each row's name stands at its start, or alone on the line above."""
    series, above, title = [], [], ""
    for n, line in enumerate(lines, 1):
        line = re.sub(r"^([^\W\d][^:=]{0,80})[:=] ?", rf"\1{separator}", line.rstrip(" \t,;|"))
        cells = split(line, separator)
        start = next((i for i, cell in enumerate(cells) if is_entry(cell)), len(cells))
        if sum(map(is_entry, cells)) >= max(2, sum(map(bool, cells[start:])) / 2):
            name, title = " ".join(filter(None, cells[:start])) or title, ""
            # The name's cells stay as blanks, so that the rows line up.
            values = cells[start:] if separator == " " else [""] * start + cells[start:]
            label = f"{name!r:.40}" if name else f"line {n}"
            series.append(describe(name)._replace(cells=values, label=label, line=n))
        elif re.search(r"[^\W\d]", line):
            above.append(line := line[:200].strip(" \t,;|#%"))
            title = "" if len(line.split()) > 5 or re.search(r"\w[,;\t|]\s*\w", line) else line
    if len(series) > 2 and _numbers_the_columns([list(one.cells) for one in series]):
        series = [s if s.heading else s._replace(cells=s.cells[1:]) for s in series[1:]]
    unnamed = sum(not one.heading for one in series)
    if unnamed < 2 and (named := named_series(series)):
        series = named
    elif unnamed or not series[1:] or series[0].quantity != "H":  # else H has a row for each grade
        if not runs_across([list(filter(None, one.cells)) for one in series]):
            return []
        series = [one._replace(named="") if unnamed else one for one in series]
    start = min(next(i for i, cell in enumerate(one.cells) if cell) for one in series)
    columns = [one._replace(cells=one.cells[start:]) for one in series]
    return [Table(columns, above[-20:], [series[0].line], "in rows")]


def runs_across(rows: list[list[str]]) -> bool:
    """Whether rows without names are quantities, not points: they are few, long and in order."""
    if not 2 <= len(rows) <= 3 or len(rows[0]) <= len(rows):
        return False
    ordered = [len({b > a for a, b in pairwise(_numbers(row)) if a != b}) < 2 for row in rows[:2]]
    return all(ordered) or (any(ordered) and len(rows[0]) > 5)


def _numbers_the_columns(rows: list[list[str]]) -> list[str]:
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
    if _TITLE_WORD.search(line):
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
