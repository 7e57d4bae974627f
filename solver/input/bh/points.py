"""From the values of two columns to the points of a magnetisation or demagnetisation curve."""

from collections.abc import Callable

import numpy as np

from solver.input.bh.columns import RATIOS, Column
from solver.physics.curve import MU0
from solver.runtime.errors import InputError


def curve_points(
    first: Column, second: Column, values: np.ndarray, row: Callable[[int], str]
) -> tuple[np.ndarray, np.ndarray]:
    """H in A/m and B in T, in rising order without repeats. `row` names a row of the values."""
    x, y = values[:, 0] * first.factor(), values[:, 1] * second.factor()
    if second.quantity in RATIOS:
        h, b = _from_ratio(first.quantity, x, _permeability(second, y, row), row)
    else:
        h = -x if _sign_left_out(x, y) else x
        b = y + MU0 * h * (second.quantity != "B")
    if not max(abs(h).max(), abs(b).max()) <= 1e15:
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


def _sign_left_out(h: np.ndarray, flux: np.ndarray) -> bool:
    """Data sheets often list a magnet's curve against -H, so that B falls as the values rise."""
    steps = np.diff(flux[np.argsort(h, kind="stable")])
    return bool(h.min() >= 0 and (steps <= 0).all() and steps.any() and flux.max() > 0)


def _permeability(column: Column, values: np.ndarray, row: Callable[[int], str]) -> np.ndarray:
    """In H/m. Absolute and relative values lie too far apart to be confused."""
    if len(bad := np.flatnonzero(values <= 0)):
        raise InputError(f"The {row(bad[0])} has {column.quantity} <= 0. It must be positive.")
    if column.quantity.startswith("mu"):
        relative = column.quantity == "mu_r" or (not column.unit and values.max() > 0.9)
        return values * (MU0 if relative else 1)
    relative = column.quantity == "nu_r" or (not column.unit and values.max() < 1.2)
    return (MU0 if relative else 1) / values


def _from_ratio(
    quantity: str, x: np.ndarray, mu: np.ndarray, row: Callable[[int], str]
) -> tuple[np.ndarray, np.ndarray]:
    if quantity == "H":
        return x, mu * x
    if quantity == "B2":
        if x.min() < 0:
            raise InputError(f"The {row(int(x.argmin()))} has a negative B². Check its columns.")
        x = np.sqrt(x)
    h = x / (mu - MU0 * (quantity in ("J", "M")))
    return h, mu * h if quantity in ("J", "M") else x
