"""The true shapes of a rank's curved cells.

DOLFINx cannot refine a curved mesh, so it holds only a straight skeleton. Each descendant of a
curved cell carries its own part of that cell's map. The domain is then the same on every level,
and the spaces are nested.
"""

from functools import cached_property

from mpi4py import MPI

import numpy as np

from meshes.distributed.exchange import fetch, offset
from meshes.records import frozen
from meshes.simplex.bernstein import basis_of
from meshes.simplex.curves import Curves
from meshes.simplex.mapping import Simplices


@frozen()
class Shapes:
    """Every rank has these if any has a curved cell.

    Attributes:
        places: For each local cell, its row of the other arrays, or -1 if it is straight.
        corners: The true ones, which refinement moves away from the skeleton's.
        bulges: As in `meshes.simplex.curves`.
    """

    places: np.ndarray
    corners: np.ndarray
    bulges: np.ndarray

    @classmethod
    def of(cls, comm: MPI.Comm, corners: np.ndarray, curves: Curves | None) -> "Shapes | None":
        """For this rank's share of an initial mesh, whose cells have these corners. Collective."""
        if not (size := comm.allreduce(curves.bulges.shape[1] if curves else 0, MPI.MAX)):
            return None
        d, places = corners.shape[2], np.full(len(corners), -1)
        if not curves:
            return cls(places, corners[:0], np.zeros((0, size, d)))
        places[curves.cells] = np.arange(len(curves.cells))
        order = basis_of(np.empty((0, size)), d).degree
        bulges = basis_of(curves.bulges, d).elevated(curves.bulges, order)
        return cls(places, corners[curves.cells], bulges)

    @cached_property
    def cells(self) -> Simplices:
        rows = np.arange(len(self.corners))
        return Simplices(MPI.COMM_SELF, rows, self.corners, None, self.bulges, rows)

    def numbers(self, comm: MPI.Comm) -> np.ndarray:
        """`places`, counting through all ranks' rows. Collective."""
        start = offset(comm, len(self.corners))
        return np.where(self.places < 0, -1, self.places + start)

    def fetched(self, comm: MPI.Comm, numbers: np.ndarray) -> "Shapes":
        """The shapes of cells that have these `numbers`. Collective."""
        arrays = (fetch(comm, a, numbers[numbers >= 0]) for a in (self.corners, self.bulges))
        return Shapes(_counted(numbers >= 0), *arrays)

    def refined(self, parents: np.ndarray, placement: np.ndarray) -> "Shapes":
        """`placement` has the barycentric corners of each child of a curved cell in its parent."""
        above = self.places[parents]
        rows, basis = above[above >= 0], basis_of(self.bulges, self.corners.shape[2])
        corners, bulges = self.corners[rows], self.bulges[rows]
        cut = np.flatnonzero((placement != np.eye(placement.shape[1])).any(axis=(1, 2)))
        parts = basis.restricted(bulges[cut], placement[cut])
        moved = parts[:, basis.vertices]
        corners[cut], bulges[cut] = (
            placement[cut] @ corners[cut] + moved,
            parts - basis.lattice @ moved,
        )
        return Shapes(_counted(above >= 0), corners, bulges)


def _counted(curved: np.ndarray) -> np.ndarray:
    return np.where(curved, np.cumsum(curved) - 1, -1)
