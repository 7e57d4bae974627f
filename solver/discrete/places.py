"""Where the entries of the cells' matrices lie in one rank's compressed rows.

They are found once for a mesh, by sorting. That is several times quicker than DOLFINx's or PETSc's
search at every insertion. The dofs of one edge, face or cell have consecutive numbers and the same
neighbours, so only the first of each such group, its head, is sorted.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from petsc4py import PETSc

from forms.compile.kernels import chunks
from solver.runtime.errors import SolverError

SORTED_AT_ONCE = 1 << 15  # entries; they stay in the cache, and their keys within 64 bits
MOST_ENTRIES = 2**31 - 1  # on one rank, since their places are numbered in 32 bits


class Places:
    """Entries in a fixed row or column, or in another rank's row, go to a spare last place.

    Attributes:
        starts, indices: The compressed rows.
    """

    def __init__(
        self,
        columns: np.ndarray,
        sizes: Sequence[int],
        idle: np.ndarray,
        first: int,
        shape: tuple[int, int],
    ) -> None:
        """
        Args:
            columns: Each cell's global numbers, or minus their count where a dof is fixed.
            sizes: Those of the groups in a cell.
            idle: The local rows that no cell has. They get their diagonal alone.
            first: The global number of the first local row.
        """
        (count, n), heads = columns.shape, columns
        self._groups = np.repeat(np.arange(len(sizes)), sizes)
        if len(sizes) < n:
            heads = np.minimum.reduceat(columns.T.copy(), np.cumsum(sizes) - sizes).T.copy()
            offsets = columns - heads.take(self._groups, axis=1)
            if (offsets >= np.take(sizes, self._groups)).any():  # constraints tear a group apart
                heads, self._groups = columns, np.arange(n)
        m = heads.shape[1]

        # A strip is one row of a cell's matrix of groups.
        strips = np.concatenate([heads.ravel() - first, idle], dtype=np.int64) << 32
        strips |= np.arange(len(strips))
        slots = np.full((len(strips), m), -1, np.int32)
        strips.sort()
        strips = strips[slice(*np.searchsorted(strips, [0, shape[0] << 32]))]
        heads = np.vstack([heads, np.repeat(first + idle[:, None], m, axis=1)], dtype=heads.dtype)
        cells, fixed = np.divmod(np.flatnonzero(heads < 0), m)
        heads[cells, fixed] = heads[cells].max(axis=1)
        self.starts, self.indices = _compressed(strips, heads, count, slots, shape)
        _require_room(len(slots))
        self._shifts: np.ndarray | None = None
        self._slots = slots[: count * m].reshape(count, m, m)
        self._slots[cells, :, fixed] = -1
        if m < n:
            rows = np.where((columns < first) | (columns >= first + shape[0]), -1, columns - first)
            self._expand(rows, offsets, sizes)

    def _expand(self, rows: np.ndarray, offsets: np.ndarray, sizes: Sequence[int]) -> None:
        """From groups to dofs: first the columns, and then the rows, which repeat their head's."""
        widths, heads = np.ones(len(self.indices) + 1, np.int8), np.arange(len(self.starts))
        widths[self._slots.ravel()] = np.tile(np.array(sizes, np.int8), self._slots[..., 0].size)
        heads[rows.ravel()] = (rows - offsets).ravel()
        before = np.cumsum(widths, dtype=np.int64) - widths
        begins = before.take(self.starts.take(heads[:-1]))
        lengths = before.take(self.starts.take(heads[:-1] + 1)) - begins
        starts = np.concatenate([[0], np.cumsum(lengths)])
        _require_room(starts[-1])
        columns = _ranges(self.indices, widths[:-1])
        self.starts, self.indices = (
            starts.astype(PETSc.IntType),
            np.empty(starts[-1], columns.dtype),
        )
        for some in chunks(len(lengths), 4 * len(self._groups)):
            part = self.indices[starts[some.start] : starts[1:][some][-1]]
            columns.take(_ranges(begins[some], lengths[some]), out=part, mode="clip")
        before[-1] = -(2**31)  # no shift brings it into range
        self._slots = before.astype(np.int32).take(self._slots).take(self._groups, axis=2)
        self._slots += offsets[:, None]
        self._shifts = np.append(starts[:-1] - begins, 0).take(rows)

    def add(self, values: np.ndarray, cells: np.ndarray, local: np.ndarray) -> None:
        """Add some cells' flattened matrices."""
        for some in chunks(len(cells), 4 * local.shape[1]):
            places = self._slots.take(cells[some], axis=0)
            if self._shifts is not None:
                places = places.take(self._groups, axis=1) + self._shifts[cells[some], :, None]
                np.maximum(places, -1, out=places)
            np.add.at(values, places.ravel(), local[some].ravel())


def _ranges(begins: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Runs of consecutive numbers, one after another."""
    ends = np.cumsum(lengths, dtype=begins.dtype)
    numbers = np.repeat(begins - (ends - lengths), lengths)
    numbers += np.arange(len(numbers), dtype=numbers.dtype)
    return numbers


def _require_room(entries: int) -> None:
    if entries > MOST_ENTRIES:
        raise SolverError(
            f"The matrix has more than {MOST_ENTRIES} entries on one rank, which 32-bit indices "
            "cannot number. Use more ranks, or lower the degree or max_dofs."
        )


def _compressed(
    strips: np.ndarray, columns: np.ndarray, cells: int, slots: np.ndarray, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """The rows' starts and the column indices. Enters in `slots` where each strip's entries go.

    Args:
        strips: Ascending, with the row in the upper 32 bits and the strip's number in the lower.
        columns: A row for all strips of each of the `cells`, and then one for each further strip.
    """
    n, width = columns.shape[1], shape[1].bit_length()
    whole = f"V{slots.itemsize * n}"  # NumPy places single items far more quickly than rows
    cuts = np.searchsorted(strips, strips[:: max(1, SORTED_AT_ONCE // n)] >> 32 << 32)
    starts, indices, count = np.zeros(shape[0] + 1, PETSc.IntType), [np.zeros(0, PETSc.IntType)], 0
    for begin, end in pairwise([*np.unique(cuts).tolist(), len(strips)]):
        rows, numbers = strips[begin:end] >> 32, strips[begin:end] & 0xFFFFFFFF
        low, high, bits = rows[0], rows[-1] + 1, (len(numbers) * n).bit_length()
        keys = columns.take(np.maximum(numbers // n, numbers - cells * (n - 1)), axis=0).ravel()
        keys = np.repeat((rows - low) << width, n) | keys
        keys <<= bits
        keys |= np.arange(len(keys))
        keys.sort()
        origins = keys & ((1 << bits) - 1)
        keys >>= bits
        fresh, places = np.ones(len(keys), bool), np.empty(len(keys), np.int32)
        np.not_equal(keys[1:], keys[:-1], out=fresh[1:])
        _require_room(count + int(np.count_nonzero(fresh)))
        places[origins] = np.cumsum(fresh, dtype=np.int32) + (count - 1)
        slots.view(whole).put(numbers, places.view(whole))
        keys = keys.compress(fresh)
        ends = np.searchsorted(keys, np.arange(1, high - low + 1) << width)
        starts[low + 1 : high + 1], count = count + ends, count + len(keys)
        indices.append((keys & ((1 << width) - 1)).astype(PETSc.IntType))
    return np.maximum.accumulate(starts), np.concatenate(indices)
