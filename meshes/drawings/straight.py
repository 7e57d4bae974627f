"""Gmsh's first-order mesh as arrays."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import gmsh
import numpy as np

from meshes.drawings.cad import NOUNS, copies, tags_of
from meshes.initial.data import MeshError
from meshes.initial.sides import set_numbers

_TYPES = {1: 1, 2: 2, 3: 4}  # Gmsh's numbers for the simplices, by dimension
_ZERO = 1e-13  # of the extent; Boolean operations leave points this far off an axis


class Elements(NamedTuple):
    """Rows of vertex numbers, and the tag of the drawing's entity that each lies on."""

    vertices: np.ndarray
    entities: np.ndarray

    def on(self, tag: int) -> np.ndarray:
        return self.vertices[self.entities == tag]


@dataclass(frozen=True)
class StraightMesh:
    """Points have three coordinates. `nodes` are Gmsh's numbers for them, ascending.

    `ties` has, for each periodic copy among the facets' entities, rows of two tied vertices.
    """

    dimension: int
    points: np.ndarray
    nodes: np.ndarray
    elements: dict[int, Elements]
    ties: dict[int, np.ndarray]

    @property
    def cells(self) -> Elements:
        return self.elements[self.dimension]

    @property
    def facets(self) -> Elements:
        return self.elements[self.dimension - 1]

    @cached_property
    def corners(self) -> np.ndarray:
        return self.points[:, : self.dimension][self.cells.vertices]

    @cached_property
    def extent(self) -> float:
        return float(np.ptp(self.points[np.unique(self.cells.vertices)], axis=0).max())

    @property
    def is_shell(self) -> bool:
        """Whether these are triangles that do not lie in a plane z = const."""
        heights = self.points[self.cells.vertices, 2]
        return self.dimension == 2 and np.ptp(heights) > 1e-6 * self.extent


def current_mesh(dimension: int, extent: float) -> StraightMesh:
    nodes, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(nodes)
    nodes, points = nodes[order], coordinates.reshape(-1, 3)[order]
    points[abs(points) < _ZERO * extent] = 0
    elements = {d: _elements(d, nodes) for d in range(1, dimension + 1)}
    ties = {}
    for tag in copies(dimension - 1):
        tied = np.column_stack(gmsh.model.mesh.getPeriodicNodes(dimension - 1, tag)[1:3])
        ties[tag] = np.searchsorted(nodes, tied[np.isin(tied, nodes).all(axis=1)])
    return StraightMesh(dimension, points, nodes, elements, ties)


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


def numbered(*arrays: np.ndarray) -> list[np.ndarray]:
    """For arrays of rows of vertices, numbers that are equal where the sets of vertices are."""
    keys = set_numbers(np.vstack([a.reshape(-1, a.shape[-1]) for a in arrays]))
    parts = np.split(keys, np.cumsum([a.size // a.shape[-1] for a in arrays])[:-1])
    return [part.reshape(a.shape[:-1]) for part, a in zip(parts, arrays, strict=True)]


def among(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Which rows have the vertices of one of the others."""
    wanted, known = numbered(rows, others)
    return np.isin(wanted, known)
