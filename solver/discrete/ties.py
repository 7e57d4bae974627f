"""Dofs that seams tie to one another."""

from collections.abc import Callable, Sequence

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from meshes.distributed.exchange import offset
from meshes.distributed.seams import Links
from meshes.simplex.graphs import signed_components
from solver.discrete.sparse import sparse


class Ties:
    """In each class of tied dofs, all follow the first. Creation and methods are collective.

    Vectors hold the owned entries, and keep their length.

    Attributes:
        names: The global numbers of all tied dofs, ascending. The next three go with them.
        leaders: The position of each one's leader in `names`.
        signs: Its value over its leader's.
        vanishing: Whether it is tied to minus itself, as a sector's centre can be.
        followers: The local numbers of the owned dofs that follow another.
    """

    def __init__(self, comm: MPI.Comm, owned: int, links: Links) -> None:
        self.names, ends = np.unique([links.first, links.second], return_inverse=True)
        first, second = ends.reshape(2, -1)
        self.leaders, self.signs, self.vanishing = signed_components(
            len(self.names), first, second, links.signs
        )
        self._comm, self._owned, self._start = comm, owned, offset(comm, owned)
        self.release([])

    def release(self, held: Sequence[bool] | np.ndarray) -> None:
        """Untie the dofs that are `held` by other means: all of a class, or none."""
        local = self.names - self._start
        self._follows = follows = self.leaders != np.arange(len(local))
        follows[np.flatnonzero(held)] = False
        owned_followers = follows & (local >= 0) & (local < self._owned)
        self.followers, columns = local[owned_followers], self._start + np.arange(self._owned)
        starts, values = np.arange(self._owned + 1), np.ones(self._owned)
        columns[self.followers] = self.names[self.leaders[owned_followers]]
        values[self.followers] = self.signs[owned_followers]
        self.matrix = sparse(self._comm, self._owned, starts, columns, values)

    def restricted(self, residual: np.ndarray) -> np.ndarray:
        """Add each follower's entry to its leader's, in place."""
        return self._in_place(self.matrix.multTranspose, residual)

    def prolonged(self, values: np.ndarray) -> np.ndarray:
        """Give each follower its leader's value, in place."""
        return self._in_place(self.matrix.mult, values)

    def _in_place(
        self, product: Callable[[PETSc.Vec, PETSc.Vec], None], values: np.ndarray
    ) -> np.ndarray:
        given, result = self.matrix.createVecs()
        given.array[:] = values
        product(given, result)
        values[:] = result.array
        return values

    def mapped_to_leaders(
        self, numbers: np.ndarray, signs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Copies, with its leader's global number for each follower, and its sign multiplied in."""
        numbers, signs, names = numbers.copy(), signs.copy(), self.names[self._follows]
        rows = np.flatnonzero(np.isin(numbers, names))
        at = np.flatnonzero(self._follows)[np.searchsorted(names, numbers[rows])]
        numbers[rows], signs[rows] = self.names[self.leaders[at]], signs[rows] * self.signs[at]
        return numbers, signs

    def zero_follower_rows(self, prolongation: PETSc.Mat) -> PETSc.Mat:
        """A copy of a matrix into this space, with zeros in the followers' rows."""
        result, factors = prolongation.copy(), self.matrix.createVecLeft()
        factors.array[:] = 1
        factors.array[self.followers] = 0
        result.diagonalScale(factors)
        return result
