"""Gmsh's first-order mesh as arrays."""

from itertools import combinations
from typing import NamedTuple

import gmsh
import numpy as np

from meshes.drawings.cad import NOUNS, copies, tags_of
from meshes.initial.data import MeshError
from meshes.initial.sides import set_numbers

TARGET = {2: 1e-12, 3: 1e-7}  # the deviation, relative to the drawing's extent
_TYPES = {1: 1, 2: 2, 3: 4}  # Gmsh's numbers for the simplices, by dimension
_ZERO = 1e-13  # of the extent; Boolean operations leave points this far off an axis


class Elements(NamedTuple):
    """Rows of vertex numbers, and the tag of the drawing's entity that each lies on."""

    vertices: np.ndarray
    entities: np.ndarray

    def on(self, tags: int | list[int]) -> np.ndarray:
        return self.vertices[np.isin(self.entities, tags)]


class StraightMesh:
    """The one that Gmsh holds at present.

    Attributes:
        points, nodes: Three coordinates for each vertex, and Gmsh's numbers, which ascend.
        sharing: For each facet, how many cells have it.
        ties: For each periodic copy among the facets' entities, rows of two tied vertices.
        tolerance: The deviation aimed at. Far from the origin, rounding sets it.
    """

    def __init__(self, dimension: int, extent: float) -> None:
        nodes, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
        d, order = dimension, np.argsort(nodes)
        self.dimension, self.nodes, self.points = d, nodes[order], coordinates.reshape(-1, 3)[order]
        self.points[abs(self.points) < _ZERO * extent] = 0
        self.elements = {k: _elements(k, self.nodes) for k in range(1, d + 1)}
        self.cells, self.facets = self.elements[d], self.elements[d - 1]
        self.sharing = occurrences(self.facets.vertices, faces_of(self.cells.vertices, d))
        self.ties = {}
        for tag in copies(d - 1):
            tied = np.column_stack(gmsh.model.mesh.getPeriodicNodes(d - 1, tag)[1:3])
            self.ties[tag] = np.searchsorted(self.nodes, tied[np.isin(tied, nodes).all(axis=1)])
        self.corners = self.points[:, :d][self.cells.vertices]
        used = self.points[np.unique(self.cells.vertices)]
        self.extent = float(np.ptp(used, axis=0).max()) if len(used) else extent
        self.tolerance = max(TARGET[d] * self.extent, 2e-15 * abs(self.corners).max(initial=0))


def _elements(dimension: int, nodes: np.ndarray) -> Elements:
    rows, entities = [np.zeros((0, dimension + 1), np.int64)], [np.zeros(0, np.int64)]
    for tag in tags_of(dimension):
        for kind, _, listed in zip(*gmsh.model.mesh.getElements(dimension, tag), strict=True):
            if kind == _TYPES[dimension]:
                rows.append(np.searchsorted(nodes, listed).reshape(-1, dimension + 1))
                entities.append(np.full(len(rows[-1]), tag))
            elif dimension > 1:
                raise MeshError(
                    f"the drawing asks for cells other than triangles and tetrahedra in "
                    f"{NOUNS[dimension]} {tag}. Remove that request, such as Quads in a field."
                )
    return Elements(np.concatenate(rows), np.concatenate(entities))


def faces_of(simplices: np.ndarray, vertices: int) -> np.ndarray:
    """[simplex, face, vertex], for the faces with that many vertices."""
    return simplices[:, list(combinations(range(simplices.shape[1]), vertices))]


def occurrences(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each row, how many of the others have the same vertices."""
    wanted, known = (array.reshape(-1, rows.shape[-1]) for array in (rows, others))
    numbers = set_numbers(np.vstack([wanted, known]))
    counts = np.bincount(numbers[len(wanted) :], minlength=len(numbers))
    return counts[numbers[: len(wanted)]].reshape(rows.shape[:-1])


def among(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    return occurrences(rows, others) > 0
