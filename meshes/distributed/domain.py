"""A distributed simplex mesh with its labels."""

from dataclasses import replace
from functools import cached_property

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import common, cpp, graph, mesh

from meshes.distributed.exchange import fetch
from meshes.distributed.shapes import Shapes
from meshes.records import frozen
from meshes.simplex.bernstein import basis_of
from meshes.simplex.geometry import facet_normals, facet_vertices, outward_normals
from meshes.simplex.mapping import Rows, Simplices


@frozen()
class Domain:
    """A mesh without ghost cells. "Node" means a vertex, in the geometry's numbering.

    `mesh`, `points` and the methods that give corners and normals are those of the straight
    skeleton. `cells`, `facets` and `faces` give the true geometry.

    Attributes:
        comm: The one that the mesh was built on. Never send Python objects over `mesh.comm`:
            mpi4py then deadlocks if the mesh is freed while an exception is on its way.
        cell_labels: One per local cell.
        facet_labels: Shape (cells, dimension + 1), for the facet opposite each vertex; 0 for
            none. Both cells at an interior facet carry its label.
    """

    comm: MPI.Intracomm
    mesh: mesh.Mesh
    cell_labels: np.ndarray
    facet_labels: np.ndarray
    shapes: Shapes | None = None

    @property
    def dimension(self) -> int:
        return self.facet_labels.shape[1] - 1

    @property
    def local_cells(self) -> int:
        return len(self.cell_labels)

    @property
    def total_cells(self) -> int:
        return self.mesh.topology.index_map(self.dimension).size_global

    @cached_property
    def nodes(self) -> np.ndarray:
        """Each cell's nodes."""
        return self.mesh.geometry.dofmaps[0].reshape(-1, self.dimension + 1)

    @property
    def points(self) -> np.ndarray:
        return self.mesh.geometry.x[:, : self.dimension]

    @property
    def node_map(self) -> common.IndexMap:
        return self.mesh.geometry.index_map()

    @cached_property
    def bent(self) -> np.ndarray:
        """Which local cells are curved."""
        return self.shapes.places >= 0 if self.shapes else np.zeros(self.local_cells, bool)

    def cells(self, cells: np.ndarray | None = None) -> Simplices:
        """Some local cells, or all, as they lie in space."""
        corners = self.corners() if cells is None else self.corners(cells)
        cells = np.arange(self.local_cells) if cells is None else cells
        if not self.shapes:
            return Simplices(self.comm, cells, corners)
        places = self.shapes.places[cells]
        corners[places >= 0] = self.shapes.corners[places[places >= 0]]
        bulges = self.shapes.bulges
        return Simplices(self.comm, cells, corners, None, bulges, places, {}, self.shapes.cells)

    def faces(self, cells: np.ndarray, vertices: np.ndarray) -> Simplices:
        """Likewise for an edge or a facet of each cell, given as a row of its local vertices."""
        whole = self.cells(cells)
        corners = whole.polynomials("x", slice(None))[0][np.arange(len(cells))[:, None], vertices]
        if not whole.curved:
            return Simplices(self.comm, cells, corners)
        bulges = basis_of(whole.bulges(slice(0)), self.dimension).on_faces(whole.bulges(), vertices)
        places = np.where(bulges.any(axis=(1, 2)), np.arange(len(cells)), -1)
        return Simplices(self.comm, cells, corners, None, bulges, places)

    def facets(self, pairs: np.ndarray) -> Simplices:
        """Likewise for facets, given as rows of (cell, local facet)."""
        facets = self.faces(pairs[:, 0], facet_vertices(pairs[:, 1], self.dimension))
        along = (facet_normals(self.facet_corners(pairs)) * self.normals(pairs)).sum(axis=1)
        return replace(facets, outward=np.sign(along))

    def corners(self, cells: Rows = slice(None)) -> np.ndarray:
        """Shape (cells, dimension + 1, dimension)."""
        return self.mesh.geometry.x.take(self.nodes[cells], axis=0)[..., : self.dimension]

    def entities(self, dimension: int) -> np.ndarray:
        """Each cell's edges or facets. Collective the first time."""
        topology = self.mesh.topology
        topology.create_entities(dimension)
        count = len(basix.topology(self.mesh.basix_cell())[dimension])
        return topology.connectivity(self.dimension, dimension).array.reshape(-1, count)

    @cached_property
    def labelled(self) -> np.ndarray:
        """Rows of (cell, local facet, label) for the facets that have a label."""
        where = np.flatnonzero(self.facet_labels.ravel() != 0)
        columns = [*np.divmod(where, self.dimension + 1), self.facet_labels.ravel()[where]]
        return np.column_stack(columns).astype(np.int32)

    def facet_nodes(self, pairs: np.ndarray) -> np.ndarray:
        """The nodes of facets, given as rows of (cell, local facet), in local vertex order."""
        return self.nodes[pairs[:, :1], facet_vertices(pairs[:, 1], self.dimension)]

    def facet_corners(self, pairs: np.ndarray) -> np.ndarray:
        return self.points[self.facet_nodes(pairs)]

    def normals(self, pairs: np.ndarray) -> np.ndarray:
        """The facets' outward unit normals."""
        apexes = self.points[self.nodes[pairs[:, 0], pairs[:, 1]]]
        return outward_normals(self.facet_corners(pairs), apexes)


def build(
    comm: MPI.Intracomm,
    points: np.ndarray,
    cells: np.ndarray,
    cell_labels: np.ndarray,
    facet_labels: np.ndarray,
    ranks: np.ndarray | None = None,
    shapes: Shapes | None = None,
) -> Domain:
    """Make a domain of each rank's share of the arrays. Collective.

    `cells` counts through all ranks' `points` in rank order. Each cell goes to its entry of
    `ranks`, or stays where it is, and keeps its vertex order.
    """
    msh = created(comm, points, cells, ranks)
    origin = msh.topology.original_cell_index
    labels = [fetch(comm, a.astype(np.int32), origin) for a in (cell_labels, facet_labels)]
    shapes = shapes and shapes.fetched(comm, fetch(comm, shapes.numbers(comm), origin))
    return Domain(comm, msh, labels[0], labels[1], shapes)


def created(
    comm: MPI.Intracomm, points: np.ndarray, cells: np.ndarray, ranks: np.ndarray | None = None
) -> mesh.Mesh:
    """A DOLFINx mesh as in `build`. Rows of `cells` may hold the nodes of any order."""
    d = points.shape[1]
    shape, order = "triangle" if d == 2 else "tetrahedron", basis_of(cells, d).degree
    element = basix.ufl.element("Lagrange", shape, order, shape=(d,))
    targets = np.full(len(cells), comm.rank) if ranks is None else ranks

    def partitioner(*_: object) -> cpp.graph.AdjacencyList_int32:
        count = np.arange(len(cells) + 1, dtype=np.int32)
        return graph.adjacencylist(targets.astype(np.int32), count)._cpp_object

    return mesh.create_mesh(comm, cells, element, points, partitioner if comm.size > 1 else None)
