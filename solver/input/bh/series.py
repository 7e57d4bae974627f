"""Tables that run along the lines, with all values of H in one and those of B in the next."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from solver.input.bh.cells import is_entry, split, uncommented, value_of
from solver.input.bh.columns import describe, pair_among
from solver.input.bh.layout import SEPARATORS, Block
from solver.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class Series:
    """The values of one quantity, and the line on which they start."""

    name: str
    line: int
    cells: list[str]

    @cached_property
    def quantity(self) -> str:
        return describe(0, self.name).quantity


def joined(series: list[Series], above: list[str], layout: str) -> Block:
    """The block that has these series as its columns."""
    first = series[0]
    for other in series[1:]:
        if len(other.cells) != len(first.cells):
            raise InputError(
                f"The series on line {first.line} has {len(first.cells)} values, but that on line "
                f"{other.line} has {len(other.cells)}. Each point needs a value in both."
            )
    cells = [list(row) for row in zip(*(s.cells for s in series), strict=True)]
    names = [s.name for s in series]
    return Block(" ", above, [first.line] * len(cells), cells, names, layout)


def named_tables(series: list[Series]) -> list[list[Series]]:
    """The runs of series whose names make a table. Another starts where the first name recurs."""
    runs: list[list[Series]] = []
    direct = [s for s in series if s.quantity in ("H", "B", "J", "M")]
    known = [s for s in series if s.quantity not in ("", "other")]
    for one in direct if _make_a_table(direct) else known:
        if not runs or (one.quantity == runs[-1][0].quantity and _make_a_table(runs[-1])):
            runs.append([])
        if len(one.cells) == len((runs[-1] or [one])[0].cells) or not _make_a_table(runs[-1]):
            runs[-1].append(one)
    return [run for run in runs if _make_a_table(run)]


def _make_a_table(series: list[Series]) -> bool:
    return bool(pair_among([describe(0, s.name) for s in series]))


def run_across(rows: list[list[str]]) -> bool:
    """Whether rows without names are quantities, not points: they are few, long and in order."""
    if not 2 <= len(rows) <= 3 or len(rows[0]) <= len(rows):
        return False
    steps = [[value_of(b) - value_of(a) for a, b in pairwise(row)] for row in rows[:2]]
    ordered = [not (any(s < 0 for s in row) and any(s > 0 for s in row)) for row in steps]
    return all(ordered) or (any(ordered) and len(rows[0]) > 5)


def row_blocks(lines: list[str], separator: str) -> list[Block]:
    """The tables in rows. Each row's name stands at its start, or alone on the line above."""
    series, above, previous = [], [], ""
    for number, line in enumerate(lines, 1):
        name, cells = _name_and_values(uncommented(line), separator)
        if sum(map(is_entry, cells)) >= max(2, sum(map(bool, cells)) / 2):
            alone = len(previous.split()) < 6 and not re.search(r"\w[,;\t|]\s*\w", previous)
            series.append((name, Series(name or previous * alone, number, cells)))
            previous = ""
        elif re.search(r"[^\W\d]", line):
            above.append(line)
            previous = line.strip(" \t,;|#%")
    layout = f"in rows, separated by {SEPARATORS[separator]}"
    rows = [one for _, one in series]
    if sum(not one.name for one in rows) < 2 and (tables := named_tables(rows)):
        return [joined(_aligned(table), above, layout) for table in tables]
    own = [Series(name, one.line, one.cells) for name, one in series]
    # A data sheet has a row of H, and below it a row for each grade.
    by_grade = len(own) > 1 and own[0].quantity == "H" and all(one.name for one in own)
    if by_grade or run_across([[cell for cell in one.cells if cell] for one in own]):
        return [joined(_aligned(own), above, layout)]
    return []


def _name_and_values(line: str, separator: str) -> tuple[str, list[str]]:
    """The name's cells stay in the row as blanks, so that rows line up."""
    cells = split(line, separator)
    start = next((i for i, cell in enumerate(cells) if is_entry(cell)), len(cells))
    name, values = " ".join(filter(None, cells[:start])), cells[start:]
    if found := re.fullmatch(r"(.{1,80})[:=] ?([-+]?[0-9.,]+)", name):  # as in "H: 0, 50"
        name, values, start = found[1], [found[2], *values], start - 1
    while values and not values[-1]:
        values.pop()
    return name.rstrip(" :="), [""] * start * (separator != " ") + values


def _aligned(series: list[Series]) -> list[Series]:
    start = min(next(i for i, cell in enumerate(s.cells) if cell) for s in series)
    return [Series(s.name, s.line, s.cells[start:]) for s in series]
