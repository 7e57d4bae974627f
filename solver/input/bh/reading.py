"""A B-H table, read as people keep them and checked to be a magnetisation curve.

A file becomes tables of columns (`workbook`, `code`, `layout`, `header`). `choice` takes one table
and two of its columns, and `points` makes a curve of their values.
"""

import re
from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np

from solver.input.bh import points, workbook
from solver.input.bh.choice import first_table, pair_of, with_keys
from solver.input.bh.code import elmer_curves, listed_tables
from solver.input.bh.columns import MAX_ROWS, UNITS, Column, Table
from solver.input.bh.layout import plain_tables
from solver.input.text import decode
from solver.physics.bh_table import BHTable
from solver.problem.spelling import chosen
from solver.runtime.errors import InputError

MAX_MEGABYTES = 5
MAX_CELLS = 500_000
_INDEX_HEADING = re.compile(r"\b(?:index|Unnamed: \d+)(?=[,;\t])")  # pandas also leaves it blank
_PLAIN = {0xA0: " ", 0x202F: " ", 0x2009: " ", 0x2212: "-", 0x200B: ""}
_PLAIN |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}


def table_of(data: bytes, entry: Mapping[str, Any]) -> BHTable:
    """The table in a file's bytes. `entry` has the keys of `bh_curve`."""
    table, remarks = first_table(_tables(data, entry.get("sheet")))
    columns = with_keys(table.columns, entry.get("columns") or [], entry.get("units") or [])
    with np.errstate(all="ignore"):
        first, second, unclear = pair_of(table._replace(columns=columns))
        mark, values = points.numbers_of(table, first, second)
        h, b = points.curve_points(first, second, values, table.row)
        unlikely = (points.check_magnet if h[0] < 0 else points.check_iron)(h, b, first, second)
    reading = _reading(table, first, second, mark, h, b)
    if h[0] == 0 and not chosen(entry.get("interpolation"), ["spline"]):
        h, b = points.straightened(h, b)
    return BHTable(b, h, reading, (*remarks, *unclear, *unlikely))


def _tables(data: bytes, sheet: str | None) -> list[Table]:
    is_workbook = data.startswith(workbook.SIGNATURES)
    if sheet is not None and not is_workbook:
        raise InputError("This is a text file, so it has no sheets. Remove sheet.")
    texts = workbook.sheets(data, sheet) if is_workbook else {"": decode(data)}
    for pattern, count, limit in (
        (r"(?m)^.*?[^\s,;]", MAX_ROWS + 100, f"{MAX_ROWS} rows"),
        (r"\n", 5 * MAX_ROWS, f"{MAX_ROWS} rows"),
        (r"[^\s,;|]+", MAX_CELLS, f"{MAX_CELLS} cells. Keep only the columns that you need"),
    ):
        if any(islice(re.finditer(pattern, "\n".join(texts.values())), count, None)):
            raise InputError(f"The file has more than the limit of {limit}.")
    tables = []
    for name, text in texts.items():
        text = elmer_curves(_INDEX_HEADING.sub("", text.translate(_PLAIN)))
        lines = text.split("\n")
        in_cells = plain_tables(lines, "\t") if name else []
        in_text = (
            in_cells or [t for t in listed_tables(text) if t.columns[1:]] or plain_tables(lines)
        )
        tables += [table._replace(sheet=name) for table in in_text]
    return tables


def _reading(
    table: Table, first: Column, second: Column, mark: str, h: np.ndarray, b: np.ndarray
) -> str:
    place = f"from {table.line()}, {table.layout}"
    if table.lines[1:]:
        how = f" of sheet '{table.sheet}'" if table.sheet else f", separated by {table.layout}"
        place = f"lines {table.lines[0]} to {table.lines[-1]}{how}"
    parts, advice = [], ""
    for column in (first, second):
        unit = f" in {column.unit}" if column.unit else ""
        if column.unit_assumed:
            unit = f" in {next(iter(UNITS[column.quantity]))} (assumed)"
            advice = " Set columns and units if that is wrong."
        parts.append(f"{column.quantity}{unit} from {column.label}")
    start = f"of a magnet, from {b[0]:.5g} T at {h[0]:.6g} A/m" if h[0] < 0 else "from the origin"
    return (
        f"{place}{', with decimal commas' if mark == ',' else ''}; {' and '.join(parts)}; "
        f"{len(b)} points {start} to {b[-1]:.5g} T at {h[-1]:.6g} A/m.{advice}"
    )
