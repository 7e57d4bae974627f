"""A B-H table, read as people keep them and checked to be a magnetisation curve."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from forms.curve import MU0
from solver.errors import InputError
from solver.input.bh_columns import Column, from_header, unusual_unit, with_keys
from solver.input.bh_layout import SEPARATORS, Block, blocks
from solver.input.text import read_text

MAX_MEGABYTES = 5
_KEYS = 'as in bh_curve = { file = "...", columns = ["H", "B"], units = ["A/m", "T"] }'


@dataclass(frozen=True, eq=False)
class BHTable:
    """B in T and H in A/m, both rising. `reading` says how the file was understood.

    They start at the origin; or, for a magnet's demagnetisation curve, H stays at or below zero.
    """

    b: np.ndarray
    h: np.ndarray
    reading: str
    warnings: tuple[str, ...] = ()

    @property
    def demagnetising(self) -> bool:
        return bool(self.h[0] < 0)


def read_table(
    path: Path, columns: list[str] | None = None, units: list[str] | None = None
) -> BHTable:
    return parse_table(read_text(path, MAX_MEGABYTES), columns, units)


def parse_table(
    text: str, columns: list[str] | None = None, units: list[str] | None = None
) -> BHTable:
    found = [block for block in blocks(text) if len(block.numeric_columns) > 1]
    if not found:
        raise InputError(
            "It holds no table: two rows of two plain numbers, without units, are needed."
        )
    headers = [{column.quantity for column in from_header(block)} for block in found]
    labelled = [b for b, q in zip(found, headers, strict=True) if "H" in q and q & {"B", "J", "M"}]
    unlabelled = [b for b, q in zip(found, headers, strict=True) if q == {""}]
    unlabelled = [b for b in unlabelled if not b.cells[0][0][:1].isalpha()]  # not lines of a title
    # A table with no header comes first only if the file starts with it.
    block = found[0] if not labelled or found[0] in unlabelled else labelled[0]
    warnings = [
        f"Another table starts on line {other.lines[0]}; only the first is used."
        for other in labelled + unlabelled
        if other is not block
    ][:1]
    field, flux = _choose(block, with_keys(from_header(block), columns, units), warnings)

    # 1.500 beside 2,000 reads in two ways. It is rare that both make a magnetisation curve.
    tables, errors = [], []
    for mark, values in block.readings([field.index, flux.index]):
        try:
            tables.append(_table(block, field, flux, values, mark, warnings))
        except InputError as error:
            errors.append(error)
    if not tables:
        raise errors[0]
    if len(tables) > 1:
        raise InputError("Its decimal mark is in doubt. Save it without thousands separators.")
    return tables[0]


def _choose(block: Block, columns: list[Column], warnings: list[str]) -> tuple[Column, Column]:
    """The column of H, and that of B, J or M."""
    fields = [c for c in columns if c.quantity == "H"]
    fluxes = [c for q in "BJM" for c in columns if c.quantity == q]
    unknown = [c for c in columns if not c.quantity]
    if len(unknown) > 2 and not (fields and fluxes):  # row numbers are no data
        counted = np.diff(next(block.readings([unknown[0].index]))[1][:, 0]) == 1
        unknown = unknown[1:] if counted.all() else unknown
    missing = (not fields) + (not fluxes)
    if missing > len(unknown):
        raise InputError(
            "Its header names other quantities than H and one of B, J or M. Convert the table; "
            f"or, if it does hold these, set columns, {_KEYS}."
        )
    if missing == 2:
        sizes = [min(abs(v).max() for _, v in block.readings([c.index])) for c in unknown[:2]]
        if not min(sizes) <= 5 < max(sizes):
            raise InputError(
                "Its columns are in doubt: it has no header that names them, and the values do "
                f"not look like A/m and T. Set columns and units, {_KEYS}."
            )
        unknown[:2] = unknown[:2] if sizes[0] > sizes[1] else unknown[1::-1]
    field = fields[0] if fields else replace(unknown.pop(0), quantity="H")
    flux = fluxes[0] if fluxes else replace(unknown.pop(0), quantity="B")
    warnings += [
        f"The heading {c.unread!r:.40} was taken to mean {c.quantity}. Set columns to confirm it."
        for c in (field, flux)
        if c.unread
    ]
    if not (field.unit and flux.unit) and (word := unusual_unit(block)):
        raise InputError(f"Its units are in doubt: '{word}' stands above it. Set units, {_KEYS}.")
    if (
        len(fields) > 1
        or [c.quantity for c in fluxes].count(flux.quantity) > 1
        or (missing and unknown)
    ):
        warnings.append(
            f"Several columns could be meant; {field.index + 1} and {flux.index + 1} are used, and "
            "the rest ignored. Set columns to choose."
        )
    return field, flux


def _table(
    block: Block, field: Column, flux: Column, values: np.ndarray, mark: str, warnings: list[str]
) -> BHTable:
    with np.errstate(all="ignore"):
        h, b = values[:, 0] * field.factor(), values[:, 1] * flux.factor()
        if max(abs(h).max(), abs(b).max()) > 1e15:
            raise InputError(f"Its values are far too large. Check columns and units, {_KEYS}.")
        h, b = _magnetisation_curve(h, b + MU0 * h * (flux.quantity != "B"), np.array(block.lines))
        permeability = b[1:] / h[1:] / MU0
    assumed = not (field.unit and flux.unit)
    if (
        permeability.min() < 0.9
        or permeability.max() > (1e6 if assumed else 1e8)
        or (assumed and b[-1] > 10)
    ):
        raise InputError(
            f"Its units are in doubt: as read, B reaches {b[-1]:.4g} T and the relative "
            f"permeability runs from {permeability.min():.3g} to {permeability.max():.3g}. "
            f"Set units, {_KEYS}."
        )
    doubts = []
    if flux.quantity == "B" and b[-1] - b[-2] < 0.5 * MU0 * (h[-1] - h[-2]):
        doubts.append(
            "Its last slope is far below mu0, which B never has. If the column holds the "
            "polarisation J, say so with columns."
        )
    elif assumed and (permeability.max() > 5e4 or (b[-1] > 1.7 and h[-1] < 1000)):
        doubts.append("H is very small for A/m. If it is in Oe, A/cm or kA/m, say so with units.")
    parts = [
        f"{c.quantity} in {c.unit or c.usual_unit + ' (assumed)'} from column {c.index + 1}"
        for c in (field, flux)
    ]
    reading = (
        f"lines {block.lines[0]} to {block.lines[-1]}, separated by {SEPARATORS[block.separator]}"
        f"{', with decimal commas' * (mark == ',')}; {' and '.join(parts)}; {len(b)} points from "
        f"the origin to {b[-1]:.5g} T at {h[-1]:.6g} A/m."
        f"{' Set columns and units if that is wrong.' * assumed}"
    )
    return BHTable(b, h, reading, (*warnings, *doubts))


def _magnetisation_curve(
    h: np.ndarray, b: np.ndarray, lines: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The points in rising order from the origin, without repeats."""

    def row(i: int) -> str:
        return f"The row on line {lines[i]} (H = {h[i]:.6g} A/m, B = {b[i]:.6g} T)"

    if len(off := np.flatnonzero(np.sign(h) != np.sign(b))):
        raise InputError(
            f"{row(off[0])} belongs to a hysteresis branch. Give the initial magnetisation curve, "
            "which passes through the origin; for a magnet, give remanence."
        )
    if (np.diff(h) <= 0).all():
        h, b, lines = h[::-1], b[::-1], lines[::-1]
    first = np.sort(np.unique(np.column_stack([h, b]) + 0.0, axis=0, return_index=True)[1])
    h, b, lines = h[first], b[first], lines[first]
    if len(falls := np.flatnonzero((np.diff(h) <= 0) | (np.diff(b) <= 1e-12 * abs(b[1:])))):
        raise InputError(
            f"{row(falls[0] + 1)} does not rise above the row on line {lines[falls[0]]}. H and B "
            "must both increase: a curve that decreases, or a hysteresis loop, cannot be used."
        )
    if not (h > 0).any():
        raise InputError("It has no point with positive H and B.")
    return np.append(0, h[h > 0]), np.append(0, b[h > 0])
