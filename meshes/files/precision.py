"""Estimates how far coordinates were rounded.

Only the values can tell, because a converter may store rounded numbers in double precision.
"""

import numpy as np

_SINGLE = 2.0**-23
_FEWEST_DIGITS = 4  # numbers with fewer digits count as exact
_MOST_DIGITS = 13
_SINGLE_DIGITS = 9  # single precision is printed with up to this many


def rounding(coordinates: np.ndarray) -> float:
    """The greatest error of a coordinate; 0 if they are exact or have double precision."""
    values = np.unique(np.abs(coordinates[np.isfinite(coordinates)])).astype(float)
    values = values[values > 1e-20 * values.max(initial=0)]
    if not len(values) or not (np.frexp(values)[0] * 2**12 % 1).any():  # exact, like 15/16
        return 0.0
    single = float(_SINGLE * values[-1])
    if (np.abs(values.astype(np.float32) - values) <= 1e-10 * values).all():
        return single
    exponents = np.floor(np.log10(values))
    digits = np.full(len(values), _MOST_DIGITS + 1)
    for count in range(_MOST_DIGITS, 0, -1):
        scaled = values / 10.0 ** (exponents + 1 - count)
        digits[np.abs(scaled - np.rint(scaled)) <= 1e-15 * scaled] = count
    longest = digits.max()
    if not _FEWEST_DIGITS <= longest <= _MOST_DIGITS:
        return 0.0
    # A rounded number looks a digit shorter if it happens to end in 0.
    last_place = 10.0 ** (exponents[digits >= longest - 1].max() + 1 - longest)
    return max(float(last_place) / 2, single if longest <= _SINGLE_DIGITS else 0.0)
