"""How cells and facets lie in space: the map from the reference simplex, in arrays.

All cells are straight. The solver asks this class for every position, measure, normal and
derivative, and never works with corners itself. Refinement and partitioning do.
"""

from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np

from meshes.geometry import edge_lengths, measures, signed_measures

type Rows = np.ndarray | slice


@dataclass(frozen=True, eq=False)
class Simplices:
    """Some of this rank's cells, or one facet of each of them. `Domain` makes these.

    Attributes:
        cells: The local number of each cell.
        normals: Of facets, the outward unit normals.
    """

    comm: MPI.Comm
    cells: np.ndarray
    _corners: np.ndarray
    normals: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, rows: Rows) -> "Simplices":
        normals = None if self.normals is None else self.normals[rows]
        return Simplices(self.comm, self.cells[rows], self._corners[rows], normals)

    @property
    def dimension(self) -> int:
        """Of the space."""
        return self._corners.shape[2]

    @property
    def vertices(self) -> int:
        """Of each simplex."""
        return self._corners.shape[1]

    def points(self, barycentric: np.ndarray, rows: Rows = slice(None)) -> np.ndarray:
        """x [simplex, point, coordinate], at the same points of each or at points of its own."""
        return barycentric @ self._corners[rows]

    @cached_property
    def measures(self) -> np.ndarray:
        return measures(self._corners)

    @cached_property
    def diameters(self) -> np.ndarray:
        return edge_lengths(self._corners).max(axis=1)

    @property
    def centres(self) -> np.ndarray:
        """Their round-off does not depend on the order of the vertices."""
        return np.sort(self._corners, axis=1).sum(axis=1) / self.vertices

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest corner of a box around each simplex."""
        return self._corners.min(axis=1), self._corners.max(axis=1)

    @property
    def mirrored(self) -> np.ndarray:
        """Which cells have their vertices in clockwise order."""
        return signed_measures(self._corners) < 0

    def gradients(self, slopes: np.ndarray) -> np.ndarray:
        """Gradients [cell, point, component], from derivatives on the reference cell."""
        return slopes @ np.linalg.inv(self._edges).swapaxes(1, 2)

    def fluxes(self, values: np.ndarray) -> np.ndarray:
        """Fluxes [cell, point, component] from those on the reference cell, by the Piola map."""
        return values @ (self._edges / abs(np.linalg.det(self._edges))[:, None, None])

    @property
    def _edges(self) -> np.ndarray:
        """The transposed Jacobians."""
        return self._corners[:, 1:] - self._corners[:, :1]
