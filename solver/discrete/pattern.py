"""Adding the cells' matrices up to a constrained PETSc matrix. Everything is collective.

Each entry's place is found once for a mesh, by sorting. That is several times quicker than
DOLFINx's or PETSc's search at every insertion.
"""

import sys
from collections.abc import Iterable
from itertools import pairwise

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from solver.discrete.sparse import sparse
from solver.discrete.ties import Ties
from solver.runtime.collective import together
from solver.runtime.errors import SolverError

SORTED_AT_ONCE = 1 << 15  # entries; they stay in the cache, and their keys within 64 bits
MOST_ENTRIES = 2**31 - 1  # on one rank, since their places are numbered in 32 bits
MOST_ROWS = np.iinfo(PETSc.IntType).max


class Pattern:
    """The places in P^T A P, which has the identity on the fixed dofs and on the followers.

    Attributes:
        active: Which cells have a dof that is not fixed. The others add nothing.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        owned: int,
        numbers: np.ndarray,
        dofs: np.ndarray,
        fixed: np.ndarray,
        ties: Ties | None,
    ) -> None:
        """`numbers` and `fixed` go by local dof. `dofs` has a row for each cell."""
        self._comm, self._owned, n = comm, owned, dofs.shape[1]
        firsts = np.cumsum([0, *comm.allgather(owned)])
        if firsts[-1] > MOST_ROWS:
            raise SolverError(
                f"There are {firsts[-1]} unknowns, and this PETSc can number only {MOST_ROWS}. "
                "Lower the degree or max_dofs, or use a PETSc with 64-bit indices."
            )
        first, signs = int(firsts[comm.rank]), (~fixed).astype(np.int8)
        idle = np.flatnonzero(fixed[:owned])
        if ties:
            numbers, signs = ties.mapped_to_leaders(numbers, signs)
            idle = np.union1d(idle, ties.followers)
        self._signs = signs.take(dofs)
        self._signed = np.zeros(len(dofs), bool)
        self._signed[np.flatnonzero(self._signs != 1) // n] = True
        self.active = ~self._signed
        self.active[self._signed] = self._signs[self._signed].any(axis=1)

        # A strip is one row of a cell's matrix. Those of other ranks' rows are sent there.
        columns = numbers.astype(PETSc.IntType).take(dofs)
        rows = columns.ravel()
        foreign = np.flatnonzero((rows < first) | (rows >= first + owned))
        foreign = foreign[np.argsort(rows[foreign], kind="stable")]
        cuts = np.searchsorted(rows[foreign], firsts[1:-1])
        sent = np.column_stack([rows[foreign], columns[foreign // n]])
        diagonal = np.repeat(first + idle[:, None], n + 1, axis=1)
        more = np.vstack([*comm.alltoall(np.split(sent, cuts)), diagonal], dtype=rows.dtype)
        strips = np.arange(len(rows) + len(more))
        halves = strips.view(np.int32)[int(sys.byteorder == "little") :: 2]  # the upper ones
        halves[: len(rows)], halves[len(rows) :] = rows - first, more[:, 0] - first
        halves[(n * np.flatnonzero(~self.active)[:, None] + np.arange(n)).ravel()] = -1
        slots = np.zeros((len(strips), n), np.int32)
        strips.sort()
        strips = strips[slice(*np.searchsorted(strips, [0, owned << 32]))]
        columns, shape = np.vstack([columns, more[:, 1:]]), (owned, int(firsts[-1]))
        with together(comm):
            self._starts, self._indices = _compressed(strips, columns, len(dofs), slots, shape)
            self._cuts, self._length = cuts * n, len(self._indices) + len(foreign) * n
            _require_room(max(self._length, len(slots)))
        slots[foreign] = np.arange(len(self._indices), self._length).reshape(-1, n)
        self._slots = slots[: len(rows)].reshape(len(dofs), n * n)
        self._received, self._diagonal = np.split(slots[len(rows) :], [len(more) - len(idle)])

    def matrix(self, blocks: Iterable[tuple[np.ndarray, np.ndarray]]) -> PETSc.Mat:
        """From pairs of cells and their flattened matrices, which are overwritten."""
        values, n = np.zeros(max(self._length, 1)), self._signs.shape[1]
        for cells, local in blocks:
            rows = np.flatnonzero(self._signed[cells])
            signs = self._signs[cells[rows]]
            local[rows] *= (signs[:, :, None] * signs[:, None]).reshape(len(rows), n * n)
            np.add.at(values, self._slots.take(cells, axis=0).ravel(), local.ravel())
        entries, foreign = np.split(values[: self._length], [len(self._indices)])
        received = np.concatenate(self._comm.alltoall(np.split(foreign, self._cuts)))
        np.add.at(entries, self._received.ravel(), received)
        entries[self._diagonal[:, 0]] = 1
        return sparse(self._comm, self._owned, self._starts, self._indices, entries)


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
