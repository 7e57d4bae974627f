"""Finding the blocks of numbers in a text file: separators, decimal marks and headers."""

import csv
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from solver.errors import InputError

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

_SPREADSHEET_ERROR = r"#(?:REF!|N/A|VALUE!|DIV/0!|NUM!|NAME\?|#+(?=[,;\t]|$))"
_NUMBER_LIKE = re.compile(rf"[-+(\[~<>≈*?]*[.,]?[0-9]|{_SPREADSHEET_ERROR}")
_COMMENT = re.compile(
    rf"^\s*(?!{_SPREADSHEET_ERROR}[,;\t].*[0-9])(#+|%+|//|!|\*(?![0-9.])|--(?!\d)|;(?=\s*[^\W\d]))"
)
_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][-+]?[0-9]+)?")
_GROUPED = r"[-+]?[1-9][0-9]{0,2}(?:[%s '’][0-9]{3})+(?:[%s][0-9]*)?"


def number(text: str, decimal: str) -> float:
    """NaN unless the text is a number with this decimal mark and, perhaps, grouped thousands."""
    other = "," if decimal == "." else "."
    if re.fullmatch(_GROUPED % (other, decimal), text):
        text = re.sub(f"[{other} '’]", "", text)
    if other in text or text.endswith(",") or not _PLAIN.fullmatch(text := text.replace(",", ".")):
        return math.nan
    value = float(text.lower().replace("d", "e"))
    return value if math.isfinite(value) else math.nan


def split(line: str, separator: str) -> list[str]:
    if separator == " ":  # a unit in brackets stays with its name
        cells = re.findall(r'"[^"]*"|[^\s(\[]*\s*[(\[][^)\]]*[)\]]|\S+', line)
    elif separator == ", ":
        cells = line.split(separator)
    else:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip().strip("\"'").strip() for cell in cells]


@dataclass
class Block:
    """Rows of numbers that belong together, with the lines of text just above them."""

    separator: str
    above: list[str]
    lines: list[int] = field(default_factory=list)
    cells: list[list[str]] = field(default_factory=list)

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
            found = f"{texts[row][column]!r:.40}" if texts[row][column] else "nothing"
            raise InputError(
                f"The row on line {self.lines[row]} has {found} in column {columns[column] + 1}, "
                "where a number like those of the other rows is needed."
            )

    @property
    def numeric_columns(self) -> list[int]:
        found = [c for row in self.cells for c, text in enumerate(row) if _is_number(text)]
        return np.flatnonzero(np.bincount(found) * 2 >= len(self.cells)).tolist()


def _value(text: str) -> float:
    value = number(text, ".")
    return number(text, ",") if math.isnan(value) else value


def _is_number(text: str) -> bool:
    return not math.isnan(_value(text))


def blocks(text: str) -> list[Block]:
    """Under the separator that makes most lines rows of numbers."""
    text = text.translate({0xA0: " ", 0x202F: " ", 0x2009: " ", 0x2212: "-", 0x200B: None})
    if text.count("\n") > 5 * MAX_ROWS or sum(map(bool, text.split("\n"))) > MAX_ROWS + 100:
        raise InputError(f"The file has more than the limit of {MAX_ROWS} rows.")
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE:
        raise InputError(f"A line is longer than the limit of {MAX_LINE} characters.")
    sample = [_uncommented(line) for line in lines if line.strip()][:300]

    def score(separator: str) -> tuple[int, int]:
        rows = [split(line, separator) for line in sample]
        counts = [sum(map(_is_number, row)) for row in rows]
        clean = [n for n, row in zip(counts, rows, strict=True) if n == sum(map(bool, row)) > 1]
        return sum(n > 1 for n in counts), max(map(clean.count, set(clean)), default=0)

    # Many spaces or a tab between two columns are all the same to the eye.
    return [block for block in _scan(lines, max(SEPARATORS, key=score)) if len(block.lines) > 1]


def _uncommented(line: str) -> str:
    return "" if _COMMENT.match(line) else re.sub(r"\s(#|//|!|%).*", "", line)


def _scan(lines: list[str], separator: str) -> Iterator[Block]:
    rows = [split(_uncommented(line), separator) for line in lines]
    block, above, gap = None, [], False
    for index, (line, cells) in enumerate(zip(lines, rows, strict=True)):
        if not _is_row(cells, rows[max(0, index - 1) : index] + rows[index + 1 : index + 2], block):
            gap = True
            if re.search(r"[^\W\d]", line):
                above.append(_COMMENT.sub("", line))
            continue
        if block is None or _starts_anew(block, cells, above, gap):
            if block and len(block.lines) == 1:  # a title that starts with a number
                above = block.above + above
            elif block:
                yield block
            block = Block(separator, above[-20:])
        block.lines.append(index + 1)
        block.cells.append(cells)
        above, gap = [], False
    if block:
        yield block


def _is_row(cells: list[str], neighbours: list[list[str]], block: Block | None) -> bool:
    """A damaged row counts too: it must be refused, never skipped or taken for the table's end."""
    filled = [cell for cell in cells if cell]
    alike = [bool(_NUMBER_LIKE.match(cell)) for cell in filled]
    if not any(alike):
        return False
    if alike[0]:
        short = len(filled) < 3 and len(re.findall(r"[^\W\d]", filled[0])) < 3
        return sum(alike) > 1 or (block is not None and short)
    # It starts with a word: a title or a footer, unless it lines up with a row next to it.
    lined_up = any(len(row) == len(cells) and sum(map(_is_number, row)) > 1 for row in neighbours)
    return lined_up and filled[0][-1] not in ":="


def _starts_anew(block: Block, cells: list[str], above: list[str], gap: bool) -> bool:
    last, new = ([_value(c) for c in row if _is_number(c)] for row in (block.cells[-1], cells))
    if len(block.lines) == 1:
        return len(cells) != len(block.cells[0]) and len(last) < sum(map(bool, block.cells[0]))
    if not gap or len(new) < 2 or len(last) < 2:
        return False
    if new[0] >= last[0] and new[1] >= last[1]:  # the curve goes on after a remark or a page break
        return False
    restarts = abs(new[0]) < abs(last[0]) / 2 and abs(new[1]) < abs(last[1]) / 2
    rising = _value(block.cells[0][0]) < last[0] or math.isnan(_value(block.cells[0][0]))
    headed = any(sum(map(bool, split(line, block.separator))) == len(new) for line in above[-2:])
    close = all(abs(a - b) <= 0.5 * abs(b) for a, b in zip(new[:2], last[:2], strict=True))
    return (restarts and rising) or len(new) != len(last) or (headed and rising and not close)
