"""Finding the B-H table in a file, whichever way it runs and whatever else the file holds."""

from solver.input.bh.code import elmer_curves, list_blocks
from solver.input.bh.columns import RATIOS, pair_among
from solver.input.bh.header import from_header, unusual_title
from solver.input.bh.layout import Block, column_blocks, lines_of, separator_of, tidied
from solver.input.bh.series import row_blocks
from solver.runtime.errors import InputError


def tables_in(text: str, separator: str = "") -> list[Block]:
    """The blocks with at least two columns of numbers. The separator is found if not given."""
    text = elmer_curves(tidied(text))
    if not separator and (found := _wide(list_blocks(text))):
        return found
    lines = lines_of(text)
    separator = separator or separator_of(lines)
    found = _wide(column_blocks(lines, separator))
    if any(len(block.lines) > 200 or pair_among(from_header(block)) for block in found):
        return found
    return _wide(row_blocks(lines, separator)) or found


def _wide(blocks: list[Block]) -> list[Block]:
    return [block for block in blocks if len(block.numeric_columns) > 1]


def first_table(found: list[Block]) -> tuple[Block, list[str]]:
    """The block to read, and a warning if another could be meant."""
    if not found:
        raise InputError(
            "It holds no table: two rows of two plain numbers, without units, are needed."
        )
    direct: list[Block] = []
    by_ratio: list[Block] = []
    unlabelled = []
    for block in found:
        header = from_header(block)
        if pair := pair_among(header):
            (by_ratio if pair[1].quantity in RATIOS else direct).append(block)
        elif not any(column.quantity for column in header) and not unusual_title(block):
            unlabelled += [block] * (not block.cells[0][0][:1].isalpha())  # not lines of a title
    labelled = direct or by_ratio
    # A table with no header comes first only if the file, or the sheet, starts with it.
    if not labelled or (found[0] in unlabelled and found[0].sheet == labelled[0].sheet):
        block = found[0]
    else:
        block = labelled[0]
    others = labelled + [
        other for other in unlabelled if not labelled or other.sheet == block.sheet
    ]
    return block, [
        f"Another table starts on {other.line(0)}; only the first is used."
        + " Set sheet to choose." * (other.sheet != block.sheet)
        for other in others
        if other is not block
    ][:1]
