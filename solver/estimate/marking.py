"""Dörfler marking of minimal cardinality, in linear time, without gathering."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

TIE = 1e-8  # indicators this close differ by round-off, which depends on the partition
BITS = 11


def mark(
    comm: MPI.Comm,
    squares: np.ndarray,
    theta: float,
    centres_of: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """The fewest cells with theta * eta <= eta(marked), as local numbers. Collective.

    Args:
        squares: The squared indicators.
        centres_of: Maps cells to their centres. Among ties, the greatest x, then y, then z win.
    """
    if theta == 1:
        return np.arange(len(squares))
    # The slack keeps round-off from deciding when some cells meet the target exactly.
    target = theta**2 * comm.allreduce(squares.sum()) * (1 - 1e-11)
    if target == 0:
        return np.arange(0)
    level = _threshold(comm, squares, squares, target)
    near = np.flatnonzero(squares >= level * (1 - TIE))
    clear = squares[near] > level * (1 + TIE)
    chosen, tied = [near[clear]], near[~clear]
    centres = centres_of(tied)
    for axis in range(centres.shape[1]):
        if comm.allreduce(len(tied)) == 1:
            break
        target -= comm.allreduce(squares[chosen[-1]].sum())
        position = centres[:, axis]
        cut = _threshold(comm, position, squares[tied], target)
        chosen.append(tied[position > cut])
        tied, centres = tied[position == cut], centres[position == cut]
    return np.sort(np.concatenate([*chosen, tied]))


def _threshold(comm: MPI.Comm, values: np.ndarray, weights: np.ndarray, target: float) -> float:
    """The greatest value such that the entries from it upwards weigh at least the target.

    A radix selection: each round sums the weights by the next few bits of the values, and keeps
    only the bin in which the target is reached.
    """
    bits = (values + 0.0).view(np.int64)  # adding zero turns -0.0 into 0.0
    keys = bits ^ ((bits >> 63) & np.iinfo(np.int64).max)  # integers in the order of the floats
    while True:
        extremes = np.array([keys.max(initial=-(2**63)), ~keys.min(initial=2**63 - 1)])
        comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        high, low = int(extremes[0]), ~int(extremes[1])
        if low == high:
            return float(np.int64(low if low >= 0 else low ^ (2**63 - 1)).view(float))
        shift = max(0, (high - low).bit_length() - BITS)
        bins = (high >> shift) - (keys >> shift)
        sums = np.bincount(bins, weights, (high >> shift) - (low >> shift) + 1).astype(float)
        comm.Allreduce(MPI.IN_PLACE, sums)
        above = np.cumsum(sums)
        decisive = np.searchsorted(above, min(target, above[-1]))
        target -= above[decisive - 1] if decisive else 0
        inside = np.flatnonzero(bins == decisive)
        keys, weights = keys[inside], weights[inside]
