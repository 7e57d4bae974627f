"""The blocks of numbers in a text: their separator, their rows and the text above them."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from solver.input.bh.cells import (
    MISSING,
    NUMBER_LIKE,
    UNSAVED,
    is_entry,
    is_number,
    number,
    split,
    uncommented,
    unmarked,
    value_of,
)
from solver.runtime.errors import InputError

MAX_ROWS = 20_000
MAX_LINE = 5_000
SEPARATORS = {
    "\t": "tabs",
    ";": "semicolons",
    "|": "bars",
    " ": "spaces",
    ",": "commas",
    ", ": "commas",
}

TITLE_WORD = re.compile(
    r"\b(?:curves?|loop|data|table|test|material|steel|iron|alloy|grade|sample|annealed|measured|"
    r"\w*kurve|\w*kennlinie|stahl|courbe|curva)\b",
    flags=re.I,
)


@dataclass
class Block:
    """Rows of numbers that belong together, with the lines of text just above them.

    Attributes:
        names: Of the columns, where the file gives each its name and so has no header.
        layout: How the points are written, if not one on each line.
        skipped: A line just above that may be a damaged row, with its first number.
    """

    separator: str
    above: list[str]
    lines: list[int] = field(default_factory=list)
    cells: list[list[str]] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    layout: str = ""
    sheet: str = ""
    skipped: tuple[int, float] | None = None

    def line(self, index: int) -> str:
        return f"line {self.lines[index]}" + f" of sheet '{self.sheet}'" * bool(self.sheet)

    def row(self, index: int) -> str:
        if self.layout:
            return f"point number {index + 1} of the table from {self.line(0)}"
        return f"row on {self.line(index)}"

    def column(self, index: int) -> str:
        if self.names:
            return f"{self.names[index]!r:.40}" if self.names[index] else f"series {index + 1}"
        return f"column {index + 1}"

    @property
    def lost_line(self) -> int | None:
        """The skipped line, unless its number is the origin, the count of rows, or a title."""
        if not self.skipped or self.skipped[1] in (0, len(self.lines)):
            return None
        first, second = (
            max(map(value_of, filter(is_number, r)), default=0) for r in self.cells[:2]
        )
        return None if self.skipped[1] > first < second else self.skipped[0]

    def without_first_row(self) -> "Block":
        return replace(self, lines=self.lines[1:], cells=self.cells[1:])

    def readings(self, columns: list[int]) -> Iterator[tuple[str, np.ndarray]]:
        """The columns' values under each decimal mark that all of them allow."""
        texts = [[row[c] if c < len(row) else "" for c in columns] for row in self.cells]
        marks = [mark for mark in ".," if any(mark in text for row in texts for text in row)]
        failures = []
        for mark in marks or ["."]:
            values = np.array([[number(text, mark) for text in row] for row in texts])
            if len(bad := np.argwhere(np.isnan(values))):
                failures.append((len(bad), *bad[0]))
            else:
                yield mark, values
        if len(failures) == len(marks or "."):
            _, row, column = min(failures)
            text, where = texts[row][column], self.column(columns[column])
            if text == UNSAVED:
                raise InputError(
                    f"The {self.row(row)} has a formula without a stored value in {where}. Open "
                    "the workbook in a spreadsheet program, and save it again."
                )
            raise InputError(
                f"The {self.row(row)} has {f'{text!r:.40}' if text else 'nothing'} in {where}, "
                "where a number like the others is needed. Correct it, or remove the point."
            )

    @cached_property
    def numeric_columns(self) -> list[int]:
        """A column of numbers stays one however many of them are nan or #N/A."""
        entries = [(c, text) for row in self.cells for c, text in enumerate(row) if is_entry(text)]
        counts = Counter(c for c, _ in entries)
        meant = {c for c, text in entries if text[0] == "#" or not MISSING.fullmatch(text)}
        return sorted(c for c in meant if counts[c] * 2 >= len(self.cells))


def tidied(text: str) -> str:
    if text.count("\n") > 5 * MAX_ROWS or sum(map(bool, text.split("\n"))) > MAX_ROWS + 100:
        raise InputError(f"The file has more than the limit of {MAX_ROWS} rows.")
    plain = {0xA0: " ", 0x202F: " ", 0x2009: " ", 0x2212: "-", 0x200B: ""}
    return text.translate(plain | {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)})


def check_length(series: str) -> None:
    """Of a list or a long row, which may hold both quantities."""
    if len(re.findall(r"[^\s,;|\[\]{}()]+", series)) > 2 * MAX_ROWS:
        raise InputError(f"The table has more than the limit of {MAX_ROWS} points.")


def lines_of(text: str) -> list[str]:
    """Only a line of numbers may be long, as when a table runs in rows."""
    lines, numbers = text.split("\n"), r'(?:[-+.0-9eE]{0,40}+[ \t,;|"]{1,40}+)*+'
    for line in (line for line in lines if len(line) > MAX_LINE):
        if len(line) > 40 * MAX_ROWS or not re.fullmatch(numbers, line[200:] + ","):
            raise InputError(f"A line is longer than the limit of {MAX_LINE} characters.")
        check_length(line)
    return lines


def separator_of(lines: list[str]) -> str:
    """The separator that makes most lines rows of numbers."""
    sample = [uncommented(line[:MAX_LINE]) for line in lines if line.strip()][:300]

    def score(separator: str) -> tuple[int, int]:
        rows = [split(line, separator) for line in sample]
        counts = [sum(map(is_entry, row)) for row in rows]
        clean = [n for n, row in zip(counts, rows, strict=True) if n == sum(map(bool, row)) > 1]
        return sum(n > 1 for n in counts), max(map(clean.count, set(clean)), default=0)

    # Many spaces or a tab between two columns are all the same to the eye.
    return max(SEPARATORS, key=score)


def column_blocks(lines: list[str], separator: str) -> list[Block]:
    """The tables with one point on each line."""
    found = (_without_title(block) for block in _scan(lines, separator))
    return [block for block in found if len(block.lines) > 1]


def _scan(lines: list[str], separator: str) -> Iterator[Block]:
    rows = [split(uncommented(line), separator) for line in lines]
    block, above, gap, skipped = None, [], False, None
    for index, (line, cells) in enumerate(zip(lines, rows, strict=True)):
        if not _is_row(cells, rows[max(0, index - 1) : index] + rows[index + 1 : index + 2], block):
            gap, filled = True, [cell for cell in cells if cell]
            if re.search(r"[^\W\d]", line):
                above.append(line)
            if filled:
                words = separator == " " and len(filled[-1]) > 2 and filled[-1].isalpha()
                doubtful = len(filled) < 3 and is_number(filled[0]) and not words
                skipped = (index + 1, value_of(filled[0])) if doubtful else None
            continue
        if block is None or _starts_anew(block, cells, above, gap):
            if block and len(block.lines) == 1:  # a title that starts with a number
                above = block.above + above
            elif block:
                yield block
            block = Block(separator, above[-20:], skipped=skipped)
        block.lines.append(index + 1)
        block.cells.append(cells)
        above, gap, skipped = [], False, None
    if block:
        yield block


def _without_title(block: Block) -> Block:
    """A title such as "Steel 1010" lines up with the rows, but its number is not in their order."""
    rows = [[cell for cell in row if cell] for row in block.cells[:3]]
    if len(rows) < 3 or not rows[0][0][0].isalpha() or is_entry(rows[0][0]):
        return block
    title, first, second = (value_of(row[-1]) for row in rows)
    if is_number(rows[1][0]) and (title > first < second or TITLE_WORD.match(rows[0][0])):
        return replace(block.without_first_row(), above=[*block.above, " ".join(rows[0])])
    return block


def _is_row(cells: list[str], neighbours: list[list[str]], block: Block | None) -> bool:
    """A damaged row counts too: it must be refused, never skipped or taken for the table's end."""
    filled = [cell for cell in cells if cell]
    alike = [bool(NUMBER_LIKE.match(cell)) for cell in filled]
    if filled and all(map(is_entry, filled)):
        return len(filled) > 1 or block is not None or _below_header(cells, neighbours)
    if not any(alike):
        return False
    if alike[0]:
        short = len(filled) < 3 and len(re.findall(r"[^\W\d]", filled[0])) < 3
        damaged = _below_header(cells, neighbours) and re.search(r"\d", filled[-1])
        return sum(alike) > 1 or (block is not None and short) or bool(damaged)
    # It starts with a word: a title or a footer, unless it lines up with a row next to it.
    lined_up = any(len(row) == len(cells) and sum(map(is_number, row)) > 1 for row in neighbours)
    return lined_up and filled[0][-1] not in ":="


def _below_header(cells: list[str], neighbours: list[list[str]]) -> bool:
    """Whether the line stands between headings and numbers, and has as many cells as both."""
    if [len(row) for row in neighbours] != [len(cells)] * 2 or len(cells) < 2:
        return False
    before, after = neighbours
    return all(before) and not any(map(is_number, before)) and sum(map(is_number, after)) > 1


def _starts_anew(block: Block, cells: list[str], above: list[str], gap: bool) -> bool:
    last, new = ([value_of(c) for c in row if is_number(c)] for row in (block.cells[-1], cells))
    if len(block.lines) == 1:
        return len(cells) != len(block.cells[0]) and len(last) < sum(map(bool, block.cells[0]))
    if not gap or len(new) < 2 or len(last) < 2:
        return False
    if new[0] >= last[0] and new[1] >= last[1]:  # the curve goes on after a remark or a page break
        return False
    restarts = abs(new[0]) < abs(last[0]) / 2 and abs(new[1]) < abs(last[1]) / 2
    rising = value_of(block.cells[0][0]) < last[0] or math.isnan(value_of(block.cells[0][0]))
    headed = any(
        sum(map(bool, split(unmarked(line), block.separator))) == len(new) for line in above[-2:]
    )
    close = all(abs(a - b) <= 0.5 * abs(b) for a, b in zip(new[:2], last[:2], strict=True))
    return (restarts and rising) or len(new) != len(last) or (headed and rising and not close)
