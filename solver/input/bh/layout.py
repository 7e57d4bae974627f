"""The tables in lines of text: their separator, their rows, and which way they run."""

import re
from collections import Counter
from itertools import pairwise

from solver.input.bh.cells import MISSING, NUMBER_LIKE, is_entry, is_number, split, value_of
from solver.input.bh.columns import Table, describe, named_series, pair_among
from solver.input.bh.header import TITLE_WORD, columns_of, numbers_the_columns

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", " ": "spaces"}
SEPARATORS |= {",": "commas", ", ": "commas"}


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
        numbered = numbers_the_columns([rows[n] for n in run])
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
        leads = not (title > first < second or TITLE_WORD.match(filled[0]))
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
    if len(series) > 2 and numbers_the_columns([list(one.cells) for one in series]):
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
