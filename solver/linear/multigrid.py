"""The prolongations that PETSc's multigrid needs, from the history of refinement.

Coarse spaces have degree 1 and only free nodes. A mesh becomes a multigrid level only when it
has RATIO times the nodes of the last one, so memory and work per cycle stay linear however little
each refinement adds. All matrices are in global numbers, and no old mesh is kept.
"""

from functools import cached_property

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from forms.quadrature import barycentric
from meshes.distributed.domain import Domain
from meshes.distributed.exchange import global_numbers, offset
from meshes.records import frozen
from meshes.refine.tracing import Refinement
from solver.discrete.constraints import Constraints, Nodes
from solver.discrete.space import Space
from solver.discrete.sparse import detached, sparse
from solver.discrete.ties import Ties

RATIO = 3
# At a strong singularity few nodes span many scales, which no smoother can bridge.
LEAST_RATIO, DEEP = 1.25, 1 / 8
COARSEST = 400  # nodes; coarser meshes are not worth a level


def _from_rows(comm: MPI.Comm, columns: int, indices: np.ndarray, values: np.ndarray) -> PETSc.Mat:
    """A sparse matrix from rows of equal length, leaving out the zeros."""
    nonzero = np.flatnonzero(values.ravel() != 0)
    starts = np.cumsum(np.bincount(nonzero // values.shape[1] + 1, minlength=len(values) + 1))
    return sparse(comm, columns, starts, indices.ravel()[nonzero], values.ravel()[nonzero])


def embedding(
    comm: MPI.Comm, domain: Domain, dofs: np.ndarray, points: np.ndarray, owned: int
) -> PETSc.Mat:
    """The matrix that interpolates degree 1 at dofs with barycentric `points`. Collective."""
    slot = np.empty(dofs.max(initial=-1) + 1, np.intp)
    slot[dofs.ravel()] = np.arange(dofs.size)
    cells, local = np.divmod(slot[:owned], len(points))
    nodes = global_numbers(domain.node_map).take(domain.nodes)
    order = nodes.argsort(axis=1)
    nodes = np.take_along_axis(nodes, order, axis=1).take(cells, axis=0)
    weights = points.take(local[:, None] * points.shape[1] + order.take(cells, axis=0))
    return _from_rows(comm, domain.node_map.size_local, nodes, weights)


@frozen()
class Hierarchy:
    """Prolongations between levels. Collective.

    Attributes:
        steps: From each kept level to the next, coarsest first.
        top: From the last kept level to all nodes of the current mesh.
    """

    comm: MPI.Comm
    steps: tuple[PETSc.Mat, ...] = ()
    top: PETSc.Mat | None = None

    def refined(self, refinement: Refinement, nodes: Nodes | None) -> "Hierarchy":
        """The coarse mesh can become a level only if its `nodes` are given."""
        count = self.comm.allreduce(int(nodes.free.sum())) if nodes else 0
        steps, top = self.steps, self.top
        if not (nodes and count):
            if top is None:
                return self
        elif top is None or count <= COARSEST:
            steps, top = (), _spread(nodes, self._injection(nodes.free))
        elif self._far(top, count, RATIO):
            injection = self._injection(nodes.free)
            steps = (*steps, detached(injection.transposeMatMult(top)))
            top = _spread(nodes, injection)
        coarse_map = refinement.coarse.node_map
        ends = refinement.ends[:, : refinement.fine.node_map.size_local]
        new = ends[0] != ends[1]
        starts = np.concatenate([[0], np.cumsum(1 + new)])
        indices, values = np.empty(starts[-1], np.int32), np.ones(starts[-1])
        indices[starts[:-1]], indices[starts[1:] - 1] = np.minimum(*ends), np.maximum(*ends)
        values[starts[:-1][new]] = values[starts[:-1][new] + 1] = 0.5
        numbers = global_numbers(coarse_map).take(indices)
        step = sparse(self.comm, coarse_map.size_local, starts, numbers, values)
        return Hierarchy(self.comm, steps, _product(step, top))

    def moved(self, old: Domain, new: Domain) -> "Hierarchy":
        """The hierarchy after repartitioning. Coarser levels stay on the ranks that had them."""
        if self.top is None:
            return self
        origin = new.mesh.geometry.input_global_indices[: new.node_map.size_local, None]
        move = _from_rows(self.comm, old.node_map.size_local, origin, np.ones(origin.shape))
        return Hierarchy(self.comm, self.steps, _product(move, self.top))

    def prolongations(
        self, nodes: Nodes, into: PETSc.Mat | None, ties: Ties | None
    ) -> list[PETSc.Mat]:
        """The prolongations, coarsest first. They end at degree 1, or in the range of `into`.

        `ties` are those of the space in which they end.
        """
        count = self.comm.allreduce(int(nodes.free.sum()))
        chain = [*self.steps, self.top] if self.top else []
        if self.top and self.steps and not self._far(self.top, count, 2):
            chain[-2:] = [_product(self.top, self.steps[-1])]  # too near the top to be of use
        if into is not None and count:
            injection = self._injection(nodes.free)
            chain[-1:] = [detached(injection.transposeMatMult(top)) for top in chain[-1:]]
            chain.append(_product(into, _spread(nodes, injection)))
        return [*chain[:-1], ties.zero_follower_rows(chain[-1])] if ties and chain else chain

    def _far(self, top: PETSc.Mat, count: int, ratio: float) -> bool:
        """Whether a mesh with `count` free nodes is fine enough to be a new multigrid level."""
        growth = count / top.getSize()[1]
        if growth >= ratio or growth < LEAST_RATIO:
            return growth >= ratio
        return self._least_weight <= DEEP

    @cached_property
    def _least_weight(self) -> float:
        """A node that lies k halvings below the last kept level has a weight of about 2^-k."""
        assert self.top
        weights = abs(self.top.getValuesCSR()[2])
        return self.comm.allreduce(weights[weights > 0].min(initial=1), MPI.MIN)

    def _injection(self, free: np.ndarray) -> PETSc.Mat:
        count = int(free.sum())
        starts = np.concatenate([[0], np.cumsum(free)])
        numbers = offset(self.comm, count) + np.arange(count)
        return sparse(self.comm, count, starts, numbers, np.ones(count))


def prolongations(space: Space, constraints: Constraints, hierarchy: Hierarchy) -> list[PETSc.Mat]:
    """The prolongations from the coarsest level, through degree 1, to the space. Collective."""
    into = None
    if space.degree > 1:
        points = barycentric(space.element.points)
        into = embedding(space.comm, space.domain, space.dofs, points, space.owned)
    return hierarchy.prolongations(constraints.nodes, into, constraints.ties)


def _spread(nodes: Nodes, injection: PETSc.Mat) -> PETSc.Mat:
    """From the free nodes to all."""
    return _product(nodes.ties.matrix, injection) if nodes.ties else injection


def _product(a: PETSc.Mat, b: PETSc.Mat) -> PETSc.Mat:
    return detached(a.matMult(b))
