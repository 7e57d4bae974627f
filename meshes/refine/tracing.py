"""Where each cell and node of a refined mesh came from."""

from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
from dolfinx import mesh

from meshes.distributed.domain import Domain
from meshes.records import frozen


@frozen()
class Refinement:
    """Children stay on their parent's rank, so all numbers are local.

    Attributes:
        parents: The coarse cell of each fine cell.
        ends: Shape (2, fine nodes): the coarse nodes whose mean each is; twice the same if old.
    """

    coarse: Domain
    fine: Domain
    parents: np.ndarray
    ends: np.ndarray

    def placement(self, children: np.ndarray | slice) -> np.ndarray:
        """Twice the barycentric coordinates [child, its vertex, parent's vertex]."""
        above = self.coarse.nodes[self.parents[children]][:, None, :]
        first, second = self.ends[:, self.fine.nodes[children], None]
        return (first == above).astype(np.int8) + (second == above)

    @cached_property
    def cut(self) -> np.ndarray:
        """The fine cells that are not their parents, vertex for vertex."""
        old = np.where(self.ends[0] == self.ends[1], self.ends[0], -1)
        differs = old.take(self.fine.nodes) != self.coarse.nodes.take(self.parents, axis=0)
        return np.flatnonzero(reduce(np.logical_or, differs.T))

    @cached_property
    def cut_placement(self) -> np.ndarray:
        return self.placement(self.cut)


def trace(
    coarse: Domain, fine_mesh: mesh.Mesh, parents: np.ndarray, moved: bool = False
) -> Refinement:
    """Find where each new node came from, and hand the labels and shapes down.

    If the coarse nodes were `moved` slightly while the mesh was cut, the new ones are put right.
    """
    ends = _ends(coarse, fine_mesh, parents)
    if moved:
        fine_mesh.geometry.x[:] = coarse.mesh.geometry.x[ends].sum(axis=0) / 2
    return handed_down(coarse, fine_mesh, parents, ends)


def handed_down(
    coarse: Domain, fine_mesh: mesh.Mesh, parents: np.ndarray, ends: np.ndarray
) -> Refinement:
    """The refinement, with the labels and shapes that the new cells inherit."""
    labels = np.zeros((len(parents), coarse.dimension + 1), np.int32)
    fine = Domain(coarse.comm, fine_mesh, coarse.cell_labels.take(parents), labels)
    refinement = Refinement(coarse, fine, parents, ends)
    touching = np.zeros(coarse.local_cells, bool)
    touching[coarse.labelled[:, 0]] = True
    children = np.flatnonzero(touching.take(parents))
    # A child's facet lies in a parent's facet if none of its vertices leaves that facet.
    leaves = refinement.placement(children) > 0
    inside = leaves.sum(axis=1, keepdims=True) == leaves
    labels[children] = (inside * coarse.facet_labels[parents[children], None, :]).max(axis=2)
    if not coarse.shapes:
        return refinement
    placement = refinement.placement(np.flatnonzero(coarse.bent[parents])) / 2
    return replace(refinement, fine=replace(fine, shapes=coarse.shapes.refined(parents, placement)))


def _ends(coarse: Domain, fine: mesh.Mesh, parents: np.ndarray) -> np.ndarray:
    """Match each fine node with the nearest vertex or edge midpoint of a parent cell."""
    d, points = coarse.dimension, fine.geometry.x
    count = len(points)
    holder = np.empty(count, np.int32)
    for column in fine.geometry.dofmaps[0].reshape(-1, d + 1).T:
        holder[column] = parents
    first, second = np.triu_indices(d + 1)
    old = np.ascontiguousarray(coarse.points.T)
    ends = np.empty((2, count), np.int32)
    for start in range(0, count, 8192):  # in pieces that fit the processor's cache
        piece = slice(start, start + 8192)
        above = np.ascontiguousarray(coarse.nodes.take(holder[piece], axis=0).T)
        distance = np.zeros((len(first), above.shape[1]))
        for axis in range(d):
            relative = old[axis].take(above) - points[piece, axis]
            distance += abs(relative[first] + relative[second])
        best, columns = distance.argmin(axis=0), np.arange(above.shape[1])
        ends[:, piece] = above[first[best], columns], above[second[best], columns]
    return ends
