"""A B-H table, read as people keep them and checked to be a magnetisation curve."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from solver.input.bh.cells import value_of
from solver.input.bh.columns import KEYS, RATIOS, Column, pair_among, with_keys
from solver.input.bh.header import from_header, unusual_title, unusual_unit
from solver.input.bh.layout import SEPARATORS, Block
from solver.input.bh.likelihood import check_iron, check_magnet, saturates
from solver.input.bh.points import curve_points
from solver.input.bh.search import first_table, tables_in
from solver.input.bh.workbook import is_workbook, sheets
from solver.input.text import decode, read_bytes
from solver.physics.bh_table import BHTable
from solver.runtime.errors import InputError

MAX_MEGABYTES = 5


def read_table(path: Path, *keys: Any) -> BHTable:
    entry = dict(zip(("columns", "units", "sheet"), keys, strict=False))
    return table_of(read_bytes(path, MAX_MEGABYTES), entry)


def table_of(data: bytes, entry: Mapping[str, Any]) -> BHTable:
    """The table in a file's bytes. `entry` has the keys of `bh_curve`."""
    columns, units, sheet = map(entry.get, ("columns", "units", "sheet"))
    if not is_workbook(data):
        if sheet is not None:
            raise InputError("This is a text file, so it has no sheets. Remove sheet.")
        return parse_table(decode(data), columns, units)
    found = [
        replace(block, sheet=name)
        for name, text in sheets(data, sheet).items()
        for block in tables_in(text, "\t") or tables_in(text)
    ]
    return _read(found, columns, units)


def parse_table(
    text: str, columns: list[str] | None = None, units: list[str] | None = None
) -> BHTable:
    return _read(tables_in(text), columns, units)


def _read(found: list[Block], columns: list[str] | None, units: list[str] | None) -> BHTable:
    block, warnings = first_table(found)
    first, second = _choose(block, with_keys(from_header(block), columns, units), warnings)
    if block.lost_line:
        warnings.append(
            f"Line {block.lost_line} was skipped, as it holds only one number. If it is a point, "
            "complete it."
        )
    if second.quantity in RATIOS:
        block = _with_ratio_at_origin(block, first.index, second.index)

    # 1.500 beside 2,000 reads in two ways. It is rare that both make a magnetisation curve.
    tables, errors, assumed = [], [], first.unit_assumed or second.unit_assumed
    for mark, values in block.readings([first.index, second.index]):
        try:
            with np.errstate(all="ignore"):
                h, b = curve_points(first, second, values, block.row)
                if h[0] < 0:
                    doubts = check_magnet(h, b, assumed)
                else:
                    doubts = check_iron(h, b, assumed, second.quantity)
            reading = _reading(block, first, second, mark, h, b)
            tables.append(BHTable(b, h, reading, (*warnings, *doubts)))
        except InputError as error:
            errors.append(error)
    if not tables:
        raise errors[0]
    if len(tables) > 1:
        raise InputError("Its decimal mark is in doubt. Save it without thousands separators.")
    return tables[0]


def _with_ratio_at_origin(block: Block, other: int, ratio: int) -> Block:
    """At the origin a ratio is 0/0, so its cell may hold anything. Put a harmless number there."""
    rows = [row + [""] * (max(other, ratio) + 1 - len(row)) for row in block.cells]
    if inside := [row for row in rows if value_of(row[other]) and value_of(row[ratio]) > 0]:
        for row in rows:
            row[ratio] = inside[0][ratio] if value_of(row[other]) == 0 else row[ratio]
    return replace(block, cells=rows)


def _choose(block: Block, columns: list[Column], warnings: list[str]) -> tuple[Column, Column]:
    """The two columns that give the curve, in the order of `pair_among`."""
    named = pair_among(columns)
    pair = named or _guess(block, columns, warnings)
    warnings += [
        f"The heading {c.unread!r:.40} was taken to mean {c.quantity}. Set columns to confirm it."
        for c in pair
        if c.unread
    ]
    word = unusual_unit(block, [column.unit for column in pair])
    if word and any(column.unit_assumed for column in pair):
        raise InputError(f"Its units are in doubt: '{word}' stands above it. Set units, {KEYS}.")
    rivals = [c.quantity for c in pair] + [""] * (not named)
    if any(c.quantity in rivals for c in columns if c.index not in [p.index for p in pair]):
        warnings.append(
            f"Several columns could be meant; {pair[0].index + 1} and {pair[1].index + 1} are "
            "used, and the rest ignored. Set columns to choose."
        )
    return pair


def _guess(block: Block, columns: list[Column], warnings: list[str]) -> tuple[Column, Column]:
    """The columns of H and B, where the header names at most one of them."""
    fields = [c for c in columns if c.quantity == "H"]
    fluxes = [c for q in "BJM" for c in columns if c.quantity == q]
    unknown = [c for c in columns if not c.quantity]
    if len(unknown) > 2 and (np.diff(next(block.readings([unknown[0].index]))[1].T) == 1).all():
        columns.remove(unknown.pop(0))  # row numbers are no data
    missing = (not fields) + (not fluxes)
    if missing > len(unknown):
        raise InputError(
            "Its header names other quantities than two of H, B, J, M, the permeability and the "
            f"reluctivity. Convert the table; or, if it does hold these, set columns, {KEYS}."
        )
    if missing == 2:
        readings = ([v[:, 0] for _, v in block.readings([c.index])] for c in unknown[:2])
        one, other = (min(values, key=lambda v: abs(v).max()) for values in readings)
        if abs(one).max() < abs(other).max():
            one, other, unknown[:2] = other, one, unknown[1::-1]
        if not (abs(other).max() <= 5 < abs(one).max() or saturates(one, other)):
            raise InputError(
                "Its columns are in doubt: it has no header that names them, and the values do "
                f"not look like A/m and T. Set columns and units, {KEYS}."
            )
    if not fluxes and (title := unusual_title(block)):
        warnings.append(
            f"It was read as H and B, although {title!r:.60} stands above it. Set columns to "
            "confirm that, or to say that it holds the polarisation J or another quantity."
        )
    field = fields[0] if fields else replace(unknown.pop(0), quantity="H")
    return field, fluxes[0] if fluxes else replace(unknown.pop(0), quantity="B")


def _reading(
    block: Block, first: Column, second: Column, mark: str, h: np.ndarray, b: np.ndarray
) -> str:
    place = f"lines {block.lines[0]} to {block.lines[-1]}"
    if block.layout:
        place = f"from {block.line(0)}, {block.layout}"
    elif block.sheet:
        place += f" of sheet '{block.sheet}'"
    else:
        place += f", separated by {SEPARATORS[block.separator]}"
    parts, assumed = [], first.unit_assumed or second.unit_assumed
    for column in (first, second):
        unit = f"{column.usual_unit} (assumed)" if column.unit_assumed else column.unit
        parts.append(
            f"{column.quantity}{f' in {unit}' * bool(unit)} from {block.column(column.index)}"
        )
    start = f"of a magnet, from {b[0]:.5g} T at {h[0]:.6g} A/m" if h[0] < 0 else "from the origin"
    return (
        f"{place}{', with decimal commas' * (mark == ',')}; {' and '.join(parts)}; {len(b)} points "
        f"{start} to {b[-1]:.5g} T at {h[-1]:.6g} A/m."
        f"{' Set columns and units if that is wrong.' * assumed}"
    )
