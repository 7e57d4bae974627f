"""Whether a table's values, as they were read, are those of a real material."""

import numpy as np

from solver.input.bh.columns import KEYS, RATIOS
from solver.physics.curve import MU0
from solver.runtime.errors import InputError


def saturates(h: np.ndarray, b: np.ndarray) -> bool:
    """Whether the curve ends with about the slope mu0, as it does only in A/m and T."""
    before, last = np.argsort(h)[-2:]
    vacuum = MU0 * (h[last] - h[before])
    return bool(0.8 * vacuum < b[last] - b[before] < 2 * vacuum and b[last] < 5 + 2 * MU0 * h[last])


def check_iron(h: np.ndarray, b: np.ndarray, assumed: bool, quantity: str) -> list[str]:
    """Refuse values that no material has, and return warnings of unlikely ones."""
    permeability = b[1:] / h[1:] / MU0
    # J gets the slope mu0 by its conversion, whatever its unit.
    assumed = assumed and not (quantity == "B" and saturates(h, b))
    low, high = permeability.min(), permeability.max()
    if low < 0.9 or high > (1e6 if assumed else 1e8) or (assumed and b[-1] > 10):
        raise InputError(
            f"Its units are in doubt: as read, B reaches {b[-1]:.4g} T and the relative "
            f"permeability runs from {low:.3g} to {high:.3g}. Set units, {KEYS}."
        )
    if quantity == "B" and b[-1] - b[-2] < 0.5 * MU0 * (h[-1] - h[-2]):
        return [
            "Its last slope is far below mu0, which B never has. If the column holds the "
            "polarisation J, say so with columns."
        ]
    if assumed and quantity == "M" and high < 1.1:
        return ["M is very small for A/m. If it is in T, say so with units."]
    ends_early = quantity in RATIOS and b[-1] < 0.1
    if assumed and (high > 5e4 or (b[-1] > 1.7 and h[-1] < 1000) or ends_early):
        return ["H is very small for A/m. If it is in Oe, A/cm or kA/m, say so with units."]
    return []


def check_magnet(h: np.ndarray, b: np.ndarray, assumed: bool) -> list[str]:
    """Likewise for a demagnetisation curve."""
    permeability = (b[-1] - b[0]) / (h[-1] - h[0]) / MU0
    if b[-1] > 5 or (assumed and permeability > 500):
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
    if assumed and permeability > 50:
        return ["H is very small for A/m. If it is in Oe, A/cm or kA/m, say so with units."]
    return []
