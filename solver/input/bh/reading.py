"""A B-H table, read as people keep them and checked to be a magnetisation curve.

A file becomes tables of columns (`workbook`, `code`, `layout`). One table and two of its columns
are chosen here, with a slip where that is in doubt, and `points` makes a curve of their values.
"""

import re
from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np

from meshes.slips import Remark, Slip
from solver.input.bh import points, workbook
from solver.input.bh.cells import COMMENT_MARK, value_of
from solver.input.bh.code import elmer_curves, listed_tables
from solver.input.bh.columns import (
    KEYS,
    MAX_ROWS,
    RATIOS,
    UNITS,
    Column,
    Table,
    describe,
    normalised,
    pair_among,
)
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
_OTHER_UNIT = r"\b(k?Oe|[kM]A/m|A ?/ ?(?:cm|mm|in)\w*|A\w* ?/? ?cm|mT|kG|(?<=[(\[])G)\b"
_OTHER_QUANTITY = (
    r"(?i)polari[sz]ation|intrinsic|\b[JM] ?[-–/(] ?H\b|\bH ?[-–/] ?[JM]\b|\bJH\b|"
    r"(?-i:\bJ)(?:pol|max|peak|pk)?\b(?![./-]| [a-z]{3})|reluctiv|\bnu\b|"
    r"\b(?:core|iron|specific) loss|^\s*(?:loss|permeab)"
)


def table_of(data: bytes, entry: Mapping[str, Any]) -> BHTable:
    """The table in a file's bytes. `entry` has the keys of `bh_curve`."""
    table, remarks = _first_table(_tables(data, entry.get("sheet")))
    columns = _with_keys(table.columns, entry.get("columns") or [], entry.get("units") or [])
    with np.errstate(all="ignore"):
        first, second, unclear = _pair_of(table._replace(columns=columns))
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
        its_tables = plain_tables(lines, "\t") if name else []
        its_tables = its_tables or [t for t in listed_tables(text) if t.columns[1:]]
        tables += [table._replace(sheet=name) for table in its_tables or plain_tables(lines)]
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


def _first_table(tables: list[Table]) -> tuple[Table, list[Remark]]:
    """The first whose header names H and B, or else a ratio; unless the file starts without one."""
    if not tables:
        raise InputError("It holds no table: two rows of two numbers, without units, are needed.")
    pairs = [(table, pair) for table in tables if (pair := pair_among(table.columns))]
    named = [t for t, pair in pairs if pair[1].quantity not in RATIOS] or [t for t, _ in pairs]
    bare = [t for t in tables if not any(c.quantity for c in t.columns[-2:]) and not _title(t)]
    bare = [table for table in bare if not named or table.sheet == named[0].sheet]
    table = named[0] if named and tables[0] not in bare else tables[0]
    remarks: list[Remark] = []
    if other := next((other for other in named + bare if other is not table), None):
        remedy = "Keep only one in the file." if other.sheet == table.sheet else "Set sheet."
        text = f"Another table starts on {other.line()}, besides that on {table.line()}. {remedy}"
        remarks.append(Slip("table_columns", text))
    if table.incomplete:
        text = f"Line {table.incomplete} holds only one number. Complete the point, or remove it."
        remarks.append(Slip("table_rows", text))
    return table, remarks


def _title(table: Table) -> str:
    """One that suggests other quantities than B and H, and does not just state a value."""
    lines = [COMMENT_MARK.sub("", line).strip() for line in table.above[-5:]]
    lines = [line for line in lines if not re.search(r"[=:]\s*[0-9]|[0-9] ?(?:T|W/kg)\b", line)]
    return next((line for line in lines if re.search(_OTHER_QUANTITY, line)), "")


def _with_keys(columns: list[Column], names: list[str], units: list[str]) -> list[Column]:
    """Apply `columns` and `units`. They pass over an index, unless they have an entry for it."""
    if (count := max(len(names), len(units))) > len(columns):
        key = "columns" if count == len(names) else "units"
        raise InputError(f"{key} has {count} entries for {len(columns)} numeric columns.")
    data = [column for column in columns if column.named != "index"]
    columns = data if "".join((names or units)[:1]).strip() and count <= len(data) else [*columns]
    for k, unit in enumerate(units):
        if unit.strip() not in ("", "-", "1"):
            columns[k] = columns[k]._replace(unit=describe(unit).unit or unit, heading="")
    for k, name in enumerate([*names, *[""] * (len(columns) - len(names))] if names else []):
        quantity = chosen(name, UNITS) or (describe(name).named if name.strip(" -") else "other")
        if not quantity:
            listed = ", ".join(UNITS)
            raise InputError(f'columns takes {listed}, or "" to skip one; not {name!r:.40}.')
        if {columns[k].quantity, quantity} in ({"H", "B"}, {"H", "J"}) and not units:
            raise InputError(
                f"columns makes {columns[k].label} {quantity}, but the header says "
                f"{columns[k].quantity}. Correct columns; or set units too, to overrule the header."
            )
        columns[k] = columns[k]._replace(named=quantity)
    return columns


def _pair_of(table: Table) -> tuple[Column, Column, list[Remark]]:
    """The two columns that give the curve, in the order of `pair_among`."""
    columns, named = table.columns, pair_among(table.columns)
    if sum(not column.quantity for column in columns) > 2 and _counts_rows(columns[0]):
        columns = columns[1:]
    first, second = pair = named or _guess(table, columns)
    words = re.findall(_OTHER_UNIT, normalised(" ".join(table.above)))
    for word in words if first.unit_assumed or second.unit_assumed else []:
        if word not in (first.unit, second.unit):
            raise InputError(f"Its units are in doubt: '{word}' stands above. Set units, {KEYS}.")
    remarks: list[Remark] = [
        f"The heading {c.heading!r:.40} was taken to mean {c.quantity}. Set columns to confirm it."
        for c in pair
        if not c.named and normalised(c.heading).strip("()[]-") not in ("", c.unit)
    ]
    if second.quantity == "B" and not second.named and (title := _title(table)):
        text = f"It would be read as H and B, although {title!r:.60} stands above it."
        remarks.append(Slip("table_columns", f"{text} Say what it holds with columns, {KEYS}."))
    others = [c for c in columns if all(c.cells is not used.cells for used in pair)]
    if any(_rivals(c, used) if c.quantity else not named for c in others for used in pair):
        text = f"Several columns could be meant, not only {first.label} and {second.label}."
        example = 'bh_curve = { file = "...", columns = ["H", "", "B"] }, which skips the second'
        remarks.append(Slip("table_columns", f"{text} Set columns, as in {example}."))
    return first, second, remarks


def _counts_rows(column: Column) -> bool:
    """Whether it looks like row numbers, of which some may have been filtered out."""
    numbers = {int(cell) for cell in column.cells if re.fullmatch("[0-9]{1,9}", cell)}
    return len(numbers) == len(column.cells) and max(numbers) <= 4 * len(numbers)


def _rivals(other: Column, used: Column) -> bool:
    """Whether two columns hold the same quantity, and not just the same values in two units."""
    if other.quantity != used.quantity or other.unit == used.unit:
        return other.quantity == used.quantity
    one, two = (np.array([*map(value_of, c.cells)]) * c.factor for c in (other, used))
    return one.shape != two.shape or not np.allclose(one, two, rtol=0.02)


def _guess(table: Table, columns: list[Column]) -> tuple[Column, Column]:
    """The columns of H and B, where the header names at most one of them."""
    fields = [c for c in columns if c.quantity == "H"]
    fluxes = [c for q in "BJM" for c in columns if c.quantity == q]
    unknown = [c for c in columns if not c.quantity]
    if len(fields[:1] + fluxes[:1] + unknown) < 2:
        raise InputError(
            "Its header names other quantities than two of H, B, J, M, the permeability and the "
            f"reluctivity. Convert the table; or, if it does hold these, set columns, {KEYS}."
        )
    if not fields and not fluxes:
        h, b = np.sort(abs(points.numbers_of(table, *unknown[:2])[1]))
        if h[-1] < b[-1]:
            h, b, unknown = b, h, unknown[1::-1]
        if not (b[points.measured(h, b) - 1] <= 5 < h[-1] or points.saturates(h, b)):
            raise InputError(
                "Its columns are in doubt: it has no header that names them, and the values do "
                f"not look like A/m and T. Set columns and units, {KEYS}."
            )
    field = fields[0] if fields else unknown.pop(0)._replace(guessed="H")
    return field, fluxes[0] if fluxes else unknown.pop(0)._replace(guessed="B")
