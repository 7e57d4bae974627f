"""Adding the cells' matrices up to a constrained PETSc matrix. Everything is collective."""

from collections.abc import Iterable, Sequence
from functools import reduce

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from solver.discrete.places import Places
from solver.discrete.sparse import sparse
from solver.discrete.ties import Ties
from solver.runtime.collective import together
from solver.runtime.errors import SolverError

MOST_ROWS = np.iinfo(PETSc.IntType).max

type Blocks = Iterable[tuple[np.ndarray, np.ndarray]]
type Sums = tuple[np.ndarray, np.ndarray]  # the entries so far, and the cells for other ranks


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
        sizes: Sequence[int] | None = None,
    ) -> None:
        """`numbers` and `fixed` go by local dof. `dofs` has a row for each cell, which consists of
        groups of these `sizes`."""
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
        self.active = reduce(np.logical_or, self._signs.T)
        self._signed = np.zeros(len(dofs), bool)
        self._signed[np.flatnonzero(self._signs < 0) // n] = True

        # A cell is also sent to the other ranks that own some of its rows.
        columns = np.where(signs, numbers, -n).astype(PETSc.IntType).take(dofs)
        foreign = signs * ((numbers < first) | (numbers >= first + owned)) != 0
        cells, at = np.divmod(np.flatnonzero(foreign.take(dofs)), n)
        owners = np.searchsorted(firsts, columns[cells, at], "right") - 1
        owners, cells = np.divmod(np.unique(owners << 32 | cells), 1 << 32)
        self._cuts, self._leaving = np.searchsorted(owners, range(1, comm.size)), np.unique(cells)
        self._sent = np.searchsorted(self._leaving, cells)
        columns = np.vstack([columns, *comm.alltoall(np.split(columns[cells], self._cuts))])
        with together(comm):
            self._places = Places(columns, sizes or [1] * n, idle, first, (owned, int(firsts[-1])))
        self._diagonal = self._places.starts[idle]

    def summed(self, blocks: Blocks, start: Sums | None = None) -> Sums:
        """Of pairs of cells and their flattened matrices, which are overwritten. Local."""
        places, n = self._places, self._signs.shape[1]
        if start:
            values, leaving = (part.copy() for part in start)
        else:  # the pages of `np.zeros` would each fault twice: when read, and when written
            values = np.full(len(places.indices) + 1, 0.0)
            leaving = np.zeros((len(self._leaving), n * n))
        for cells, local in blocks:
            rows = np.flatnonzero(self._signed[cells])
            signs = self._signs[cells[rows]]
            local[rows] *= (signs[:, :, None] * signs[:, None]).reshape(len(rows), n * n)
            places.add(values, cells, local)
            if len(leaving):
                rows = np.flatnonzero(np.isin(cells, self._leaving))
                np.add.at(leaving, np.searchsorted(self._leaving, cells[rows]), local[rows])
        return values, leaving

    def matrix(self, blocks: Blocks, start: Sums | None = None) -> PETSc.Mat:
        values, leaving = self.summed(blocks, start)
        places, count = self._places, len(self._signs)
        received = np.vstack(self._comm.alltoall(np.split(leaving[self._sent], self._cuts)))
        places.add(values, count + np.arange(len(received)), received)
        values[self._diagonal] = 1
        return sparse(self._comm, self._owned, places.starts, places.indices, values[:-1])
