"""From the values of two columns to the points of a curve, if they are those of a real material."""

from collections.abc import Callable

import numpy as np

from meshes.slips import Remark, Slip
from solver.input.bh.cells import IN_WORDS, number
from solver.input.bh.columns import KEYS, MAX_ROWS, RATIOS, Column, Table
from solver.physics.curve import MU0
from solver.runtime.errors import InputError

GREATEST_POLARISATION = 2.5  # T; cobalt iron has 2.45
_IF_B = 'If it does hold B, write "B" there.'
_SMALL_MAGNETISATION = Slip(
    "table_units",
    'M is very small for A/m. If it is in T, set units, as in bh_curve = { file = "...", '
    'columns = ["H", "M"], units = ["A/m", "T"] }.',
)
_SMALL_FIELD = Slip(
    "table_units",
    f"H is very small for A/m. Say with units whether it is in A/m, Oe, A/cm or kA/m, {KEYS}.",
)


def numbers_of(table: Table, first: Column, second: Column) -> tuple[str, np.ndarray]:
    """The decimal mark that suits the most cells of two columns, and their values."""
    sizes, cells = (len(first.cells), len(second.cells)), [*first.cells, *second.cells]
    if sizes[0] != sizes[1]:
        counts = f"{first.label} has {sizes[0]} values, but {second.label} has {sizes[1]}"
        raise InputError(f"In the table from {table.line()}, {counts}. Each point needs both.")
    if sizes[0] > MAX_ROWS:
        raise InputError(f"The table has more than the limit of {MAX_ROWS} points.")
    marks = [mark for mark in ".," if mark in "".join(cells)] or ["."]
    readings = {mark: np.reshape([number(c, mark) for c in cells], (2, -1)) for mark in marks}
    if marks[1:] and not np.isnan([*readings.values()]).any():  # as for 1.500 beside 2,000
        raise InputError("Its decimal mark is in doubt. Save it without thousands separators.")
    mark, values = min(readings.items(), key=lambda item: np.isnan(item[1]).sum())
    if second.quantity in RATIOS:  # at the origin a ratio is 0/0, so its cell may hold anything
        values[1, values[0] == 0] = next(iter(values[1, (values[0] != 0) & (values[1] > 0)]), 1)
    for row, k in np.argwhere(np.isnan(values.T)):
        cell, label = cells[row + k * sizes[0]], (first, second)[k].label
        raise InputError(
            f"The {table.row(row)} has {IN_WORDS.get(cell, repr(cell[:40]))} in {label}, where a "
            "plain number like the others is needed. Correct it, or remove the point."
        )
    return mark, values


def curve_points(
    first: Column, second: Column, values: np.ndarray, row: Callable[[int], str]
) -> tuple[np.ndarray, np.ndarray]:
    """H in A/m and B in T, in rising order without repeats. `row` names a row of the values."""
    x, y = values[0] * first.factor, values[1] * second.factor
    if second.quantity in RATIOS:
        h, b = _from_ratio(first.quantity, x, second, y, row)
    else:
        # Data sheets often list a magnet's curve against -H, so that B falls as the values rise.
        steps = np.diff(y[np.argsort(x, kind="stable")])
        h = -x if x.min() >= 0 and (steps <= 0).all() and steps.any() and y.max() > 0 else x
        b = y if second.quantity == "B" else y + MU0 * h
    if not abs(np.array([h, b])).max() <= 1e15:
        raise InputError("Its values are far too large. Check its columns and units.")

    def point(i: int) -> str:
        return f"The {row(i)} (H = {h[i] + 0:.6g} A/m, B = {b[i]:.6g} T)"

    magnet = ((h < 0) & (b >= 0)).any() and b.max() > 0 and (h.max() <= 0 or b[h == 0].any())
    if not magnet and len(off := np.flatnonzero(np.sign(h) != np.sign(b))):
        raise InputError(
            f"{point(off[0])} belongs to a hysteresis branch. Give the initial magnetisation "
            "curve, which passes through the origin; or a magnet's second quadrant, up to H = 0."
        )
    order = np.arange(len(h))[:: -1 if (np.diff(h) <= 0).all() else 1]
    points = np.column_stack([h, b])[order] + 0.0
    order = order[np.sort(np.unique(points, axis=0, return_index=True)[1])]
    rises = (np.diff(h[order]) > 0) & (np.diff(b[order]) > 1e-12 * abs(b[order[1:]]))
    if len(falls := np.flatnonzero(~rises)):
        raise InputError(
            f"{point(order[falls[0] + 1])} does not rise above the {row(order[falls[0]])}. H and B "
            "must both increase: a curve that decreases, or a hysteresis loop, cannot be used."
        )
    h, b = h[order] + 0.0, b[order]
    if magnet and (h <= 0).sum() > 1:
        return h[h <= 0], b[h <= 0]
    if magnet or not (h > 0).any():
        raise InputError("It has no point with positive H and B, nor two in the second quadrant.")
    return np.append(0, h[h > 0]), np.append(0, b[h > 0])


def _from_ratio(
    quantity: str, x: np.ndarray, ratio: Column, y: np.ndarray, row: Callable[[int], str]
) -> tuple[np.ndarray, np.ndarray]:
    if len(bad := np.flatnonzero(y <= 0)):
        raise InputError(f"The {row(bad[0])} has {ratio.quantity} <= 0. It must be positive.")
    mu = y if ratio.quantity.startswith("mu") else 1 / y
    if not ratio.unit and mu.max() > 0.85:  # absolute and relative values lie far apart
        mu = mu if ratio.quantity.endswith("_r") else mu * MU0
    if quantity in ("B", "B2"):
        b = x if quantity == "B" else np.sign(x) * np.sqrt(abs(x))
        return b / mu, b
    h = x if quantity == "H" else x / (mu - MU0)
    return h, mu * h


def measured(h: np.ndarray, b: np.ndarray) -> int:
    """How many points come before those far ones that only serve to extrapolate iron's curve."""
    slopes = np.diff(b) / np.diff(h) / MU0
    far = (h[1:] >= np.maximum(3 * h[:-1], 1e5)) & (slopes < 10) & (h[:-1] > 0)
    return len(h) - int(np.cumprod(far[::-1]).sum()) if slopes.max() > 10 else len(h)


def saturates(h: np.ndarray, b: np.ndarray) -> bool:
    """Whether the curve ends with about the slope mu0, as it does only in A/m and T."""
    vacuum = MU0 * (h[-1] - h[-2])
    return bool(0.8 * vacuum < b[-1] - b[-2] < 2 * vacuum and b[-1] < 5 + 2 * MU0 * h[-1])


def straightened(h: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With one more point on the line to a far point, since one cubic would bulge by teslas."""
    slopes = np.diff(b) / np.diff(h)
    far = (b[2:] > 1.3 * b[1:-1]) & (h[2:] > 3 * h[1:-1]) & (slopes[1:] < 3 * MU0)
    ends = 2 + np.flatnonzero(far & (slopes[:-1] > 1.2 * slopes[1:]))
    added = 1.1 * b[ends - 1]
    return np.insert(h, ends, np.interp(added, b, h)), np.insert(b, ends, added)


def check_iron(h: np.ndarray, b: np.ndarray, first: Column, second: Column) -> list[Remark]:
    """Refuse values that no material has, and remark on unlikely ones."""
    # J gets the slope mu0 by its conversion, whatever its unit.
    settled, end = second.quantity == "B" and saturates(h, b), measured(h, b)
    assumed = (first.unit_assumed or second.unit_assumed) and not settled
    permeability = b[1:end] / h[1:end] / MU0
    low, high = permeability.min(), permeability.max()
    if low < 0.9 or high > (1e6 if assumed else 1e8) or (assumed and b[end - 1] > 10):
        raise InputError(
            f"Its units are in doubt: as read, B reaches {b[-1]:.4g} T and the relative "
            f"permeability runs from {low:.3g} to {high:.3g}. Set units, {KEYS}."
        )
    remarks: list[Remark] = []
    if second.quantity == "B" and b[-1] - b[-2] < 0.5 * MU0 * (h[-1] - h[-2]):
        text = (
            "Its last slope is far below mu0, which B never has. If the column holds the "
            'polarisation J, say so, as in bh_curve = { file = "...", columns = ["H", "J"] }.'
        )
        could_be_j = not second.named and b[-1] < GREATEST_POLARISATION
        remarks.append(Slip("table_columns", f"{text} {_IF_B}") if could_be_j else text)
    if second.unit_assumed and second.quantity == "M" and high < 1.1:
        remarks.append(_SMALL_MAGNETISATION)
    ends_early = (b[-1] > 1.7 and h[-1] < 1000) or (second.quantity in RATIOS and b[-1] < 0.1)
    if assumed and first.unit_assumed and (high > 5e4 or ends_early):
        remarks.append(_SMALL_FIELD)
    return remarks


def check_magnet(h: np.ndarray, b: np.ndarray, first: Column, second: Column) -> list[Remark]:
    """Likewise for a demagnetisation curve."""
    permeability = (b[-1] - b[0]) / (h[-1] - h[0]) / MU0
    if b[-1] > 5 or ((first.unit_assumed or second.unit_assumed) and permeability > 500):
        raise InputError(
            f"B is {b[-1]:.4g} T at its end, and falls to {b[0]:.4g} T at {h[0]:.6g} A/m, as in no "
            f"magnet. Its columns or units are in doubt; set them, {KEYS}."
        )
    # Data sheets round B to about a hundredth of the remanence.
    if (b[-1] - b + 0.01 * b[-1] < 0.9 * MU0 * (h[-1] - h)).any():
        raise InputError(
            "Its slope is below mu0, which B never has. If the column holds a magnet's "
            f"polarisation J, say so with columns; else set units, {KEYS}."
        )
    return [_SMALL_FIELD] if first.unit_assumed and permeability > 50 else []
