"""Gmsh's first-order mesh as arrays."""

from itertools import combinations
from typing import NamedTuple

import gmsh
import numpy as np

from meshes.drawings import cad
from meshes.drawings.cad import NOUNS, copies, norm, tags_of
from meshes.initial.data import MeshError
from meshes.initial.sides import set_numbers

TARGET = {2: 1e-12, 3: 1e-7}  # the deviation, relative to the drawing's extent
_TYPES = {1: 1, 2: 2, 3: 4}  # Gmsh's numbers for the simplices, by dimension
_ZERO = 1e-13  # of the extent; Boolean operations leave points this far off an axis
_EXACT = 1e-15  # of the extent


class Elements(NamedTuple):
    """Rows of vertex numbers, and the tag of the drawing's entity that each lies on."""

    vertices: np.ndarray
    entities: np.ndarray

    def on(self, tags: int | list[int]) -> np.ndarray:
        return self.vertices[np.isin(self.entities, tags)]


class Edges(NamedTuple):
    """On curves: their vertices, the tag of each one's curve, and its parameter at both ends."""

    vertices: np.ndarray
    tags: np.ndarray
    spans: np.ndarray

    def taken(self, rows: np.ndarray) -> "Edges":
        return Edges(*(column[rows] for column in self))

    def parameters(self, s: np.ndarray | list[float]) -> np.ndarray:
        """[edge, point] at these fractions of the spans."""
        return self.spans[:, :1] + np.asarray(s) * np.diff(self.spans)


class Wireframe:
    """The vertices that Gmsh holds at present, and its edges on curves.

    Attributes:
        points, nodes: Three coordinates for each vertex, and Gmsh's numbers, which ascend.
    """

    def __init__(self, extent: float) -> None:
        nodes, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
        order, self.extent = np.argsort(nodes), extent
        self.nodes, self.points = nodes[order], coordinates.reshape(-1, 3)[order]
        self.points[abs(self.points) < _ZERO * extent] = 0
        self.lines = _elements(1, self.nodes)

    def edges(self, rows: np.ndarray) -> Edges:
        """Those rows of `lines`."""
        vertices, tags = (column[rows] for column in self.lines)
        curves, which, counts = np.unique(tags, return_inverse=True, return_counts=True)
        asked = [gmsh.model.getParametrizationBounds(1, tag) for tag in curves.tolist()]
        bounds, known = np.reshape(asked, (-1, 2)), self._parameters(curves[counts > 1])
        spans, ends = known[vertices], cad.values(1, curves, bounds)[which]
        sides = norm(self.points[vertices][:, :, None] - ends[:, None]).argmin(axis=2)
        # If a curve is closed, only the edge's other end tells which bound is meant.
        closed, first = norm(ends[:, 1] - ends[:, 0]) <= 1e-7 * self.extent, bounds[:, 1].copy()
        np.fmin.at(first, which, np.fmin(*spans.T))
        sides[closed] = (spans[:, ::-1] != first[which, None])[closed]
        spans = np.where(np.isnan(spans), bounds[which[:, None], sides], spans)
        return Edges(vertices, tags, spans)

    def _parameters(self, curves: np.ndarray) -> np.ndarray:
        """For each vertex inside one of these curves, its parameter; otherwise NaN."""
        known, tags = np.full(len(self.points), np.nan), np.zeros(len(self.points), int)
        for tag in curves.tolist():
            nodes, _, t = gmsh.model.mesh.getNodes(1, tag)
            inner = np.searchsorted(self.nodes, nodes)
            tags[inner], known[inner] = tag, t if len(t) == len(inner) else 0
        inner = np.argsort(tags, kind="stable")[np.count_nonzero(tags == 0) :]
        tags, t, points = tags[inner], known[inner], self.points[inner]
        # Nodes that were copied or extruded have rough parameters, or none.
        misses = norm(cad.values(1, tags, t) - points)
        for tag in set(tags[~(misses <= 1e-6 * self.extent)].tolist()):
            t[tags == tag] = cad.nearest_parameters(1, tag, points[tags == tag])[:, 0]
        rough = np.flatnonzero(~(misses <= _EXACT * self.extent))
        for _ in range(2):
            t[rough] = cad.towards(tags[rough], t[rough], points[rough])
        known[inner] = t
        return known


class StraightMesh(Wireframe):
    """The one that Gmsh holds at present.

    Attributes:
        sharing: For each facet, how many cells have it.
        ties: For each periodic copy among the facets' entities, rows of two tied vertices.
        tolerance: The deviation aimed at. Far from the origin, rounding sets it.
    """

    def __init__(self, dimension: int, extent: float) -> None:
        super().__init__(extent)
        d = self.dimension = dimension
        self.elements = {1: self.lines} | {k: _elements(k, self.nodes) for k in range(2, d + 1)}
        self.cells, self.facets = self.elements[d], self.elements[d - 1]
        self.sharing = occurrences(self.facets.vertices, faces_of(self.cells.vertices, d))
        self.ties = {}
        for tag in copies(d - 1):
            tied = np.column_stack(gmsh.model.mesh.getPeriodicNodes(d - 1, tag)[1:3])
            tied = tied[np.isin(tied, self.nodes).all(axis=1)]
            self.ties[tag] = np.searchsorted(self.nodes, tied)
        self.corners = self.points[:, :d][self.cells.vertices]
        used = self.points[self.cells.vertices.ravel()]
        self.extent = float(np.ptp(used, axis=0).max()) if len(used) else extent
        self.tolerance = max(TARGET[d] * self.extent, 2e-15 * abs(self.corners).max(initial=0))


def _elements(dimension: int, nodes: np.ndarray) -> Elements:
    kind, tags = _TYPES[dimension], tags_of(dimension)
    if dimension > 1 and set(gmsh.model.mesh.getElementTypes(dimension)) - {kind}:
        tag = next(t for t in tags if set(gmsh.model.mesh.getElementTypes(dimension, t)) - {kind})
        raise MeshError(
            f"the drawing asks for cells other than triangles and tetrahedra in "
            f"{NOUNS[dimension]} {tag}. Remove that request, such as Quads in a field."
        )
    listed = [gmsh.model.mesh.getElementsByType(kind, tag)[1] for tag in tags]
    rows = np.searchsorted(nodes, np.concatenate([nodes[:0], *listed])).reshape(-1, dimension + 1)
    counts = np.array([len(part) for part in listed], int) // (dimension + 1)
    return Elements(rows, np.repeat(np.array(tags, int), counts))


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
