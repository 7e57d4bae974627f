"""The constraints on a space, as one prolongation P from the free dofs.

Every admissible function is one that meets the constraints, plus P times free values. Vectors keep
the length of the whole space, with zeros on the constrained dofs. P drops the dofs with Dirichlet
data, copies those on seams to their partners, and may take out a free constant.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from forms.quadrature import barycentric, facet_vertices
from meshes.distributed.domain import Domain
from meshes.distributed.exchange import SharedSum, global_numbers
from meshes.distributed.seams import Seams
from meshes.refine.transfer import lagrange
from solver.discrete.parts import BoundaryPart, require_finite
from solver.discrete.pattern import Pattern
from solver.discrete.sparse import grounded
from solver.discrete.ties import Ties
from solver.runtime.collective import together
from solver.runtime.errors import InputError, place


class Gauge(NamedTuple):
    """Where nothing holds u: the function that has no energy, and the weights of a mean that is to
    be zero. Both have the owned entries."""

    null: np.ndarray
    weights: np.ndarray


class Nodes(NamedTuple):
    """The constraints on functions of degree 1, for the coarse spaces of multigrid."""

    free: np.ndarray
    ties: Ties | None


class Constraints:
    """Creation and all methods are collective.

    Attributes:
        ties: None without seams.
    """

    def __init__(
        self,
        domain: Domain,
        space: fem.FunctionSpace,
        fixed: np.ndarray,
        values: np.ndarray,
        seams: Seams | None = None,
        gauge: Gauge | None = None,
    ) -> None:
        """`fixed` masks the local dofs that have these `values`."""
        self._domain, self._space, self._seams, self._gauge = domain, space, seams, gauge
        index_map = space.dofmap.index_map
        self._size = index_map.size_local + index_map.num_ghosts
        self.ties = self._tied(seams, fixed, values) if seams else None
        self._dofs = np.flatnonzero(fixed).astype(np.int32)
        self._values = values[self._dofs]
        self._owned = self._dofs[self._dofs < index_map.size_local]
        if gauge:
            weights = gauge.weights / domain.comm.allreduce(gauge.weights @ gauge.null)
            self._gauge = Gauge(gauge.null, self.ties.restricted(weights) if self.ties else weights)

    def _tied(self, seams: Seams, fixed: np.ndarray, values: np.ndarray) -> Ties:
        """Also hands Dirichlet data on to the dofs that are tied to those that have them."""
        domain, dofmap = self._domain, self._space.dofmap
        dofs, points = facet_dofs(self._space, seams.pairs)
        numbers = global_numbers(dofmap.index_map)
        ties = Ties(domain.comm, dofmap.index_map.size_local, seams.links(numbers[dofs], points))
        rows = np.flatnonzero(np.isin(numbers, ties.names))
        at = np.searchsorted(ties.names, numbers[rows])
        known = np.column_stack([ties.leaders[at], ties.signs[at] * values[rows]])[fixed[rows]]
        leaders, given = np.concatenate(domain.comm.allgather(known)).T
        held, level = np.zeros(len(ties.names), bool), np.zeros(len(ties.names))
        held[leaders.astype(int)], level[leaders.astype(int)] = True, given
        held, level = held[ties.leaders] | ties.vanishing, level[ties.leaders] * ties.signs
        level[ties.vanishing], before = 0, values.copy()
        values[rows] = level[at]
        scale = max(domain.comm.allgather(abs(before).max(initial=0)))
        with together(domain.comm):
            for row, point in np.argwhere((fixed & (abs(values - before) > 1e-9 * scale))[dofs])[
                :1
            ]:
                x = domain.facets(seams.pairs[[row]]).points(points[[point]])[0, 0]
                raise InputError(
                    f"The Dirichlet data contradict a periodic boundary at {place(x)}. They must "
                    "be equal at paired points, and opposite if the pair is antiperiodic."
                )
        fixed[rows] = held[at]
        ties.release(held)
        return ties

    def imposed(self, owned: np.ndarray) -> np.ndarray:
        """The owned entries of a function that meets them, in place."""
        owned[self._owned] = self._values[: len(self._owned)]
        return self.ties.prolonged(owned) if self.ties else owned

    def restricted(self, residual: np.ndarray) -> np.ndarray:
        """P^T times the owned entries of a residual, in place."""
        if self.ties:
            self.ties.restricted(residual)
        if gauge := self._gauge:
            residual -= gauge.weights * self._domain.comm.allreduce(gauge.null @ residual)
        residual[self._owned] = 0
        return residual

    def prolonged(self, correction: np.ndarray) -> np.ndarray:
        """P times the solution of a restricted system, in place."""
        correction[self._owned] = 0  # an iterative solve leaves these rows inexact
        if gauge := self._gauge:
            correction -= gauge.null * self._domain.comm.allreduce(gauge.weights @ correction)
        return self.ties.prolonged(correction) if self.ties else correction

    def pattern(self) -> Pattern:
        dofmap, fixed = self._space.dofmap, np.zeros(self._size, bool)
        fixed[self._dofs], index_map = True, dofmap.index_map
        owned, numbers = index_map.size_local, global_numbers(index_map)
        entities = self._space.element.basix_element.num_entity_dofs
        sizes = [size for alike in entities for size in alike if size]
        return Pattern(self._domain.comm, owned, numbers, dofmap.list, fixed, self.ties, sizes)

    def gauged(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """P^T A P; or with a gauge, as good a matrix that is definite."""
        if not self._gauge:
            return matrix
        rows = np.arange(len(self._gauge.null))
        return grounded(matrix, np.delete(rows, self.ties.followers) if self.ties else rows)

    def at_degree_1(self) -> "Constraints":
        """Those on a correction of degree 1, without a gauge."""
        domain, fixed = self._domain, np.zeros(self._size, bool)
        fixed[self._dofs], at_nodes = True, np.empty(len(domain.points), bool)
        at_nodes[domain.nodes] = fixed[self._space.dofmap.list[:, : domain.dimension + 1]]
        zeros = np.zeros(len(at_nodes))
        return Constraints(domain, lagrange(domain, 1), at_nodes, zeros, self._seams)

    @cached_property
    def nodes(self) -> Nodes:
        if self._space.element.basix_element.degree > 1:
            return self.at_degree_1().nodes
        free = np.ones(self._domain.node_map.size_local, bool)
        free[self._owned] = False
        if self.ties:
            free[self.ties.followers] = False
        return Nodes(free, self.ties)


def dirichlet_values(
    domain: Domain, space: fem.FunctionSpace, boundaries: Sequence[BoundaryPart]
) -> tuple[np.ndarray, np.ndarray]:
    """Which local dofs have Dirichlet data, and their values. Collective."""
    index_map = space.dofmap.index_map
    size = index_map.size_local + index_map.num_ghosts
    shared, fixed, values = SharedSum(index_map), np.zeros(size, bool), np.zeros(size)
    parts = [part for part in boundaries if part.boundary.condition.fixes_value]
    for label in sorted({part.label for part in parts}):  # at shared dofs the last label wins
        # A rank may share a boundary dof without having a boundary facet.
        count, total = np.zeros(size), np.zeros(size)
        with together(domain.comm):
            for part in (part for part in parts if part.label == label):
                boundary, (dofs, points) = part.boundary, facet_dofs(space, part.pairs)
                data = boundary.evaluate(boundary.data, part.facets, points)
                require_finite(domain, data, part.facets.cells, boundary.datum.what)
                count[dofs], total[dofs] = 1, data
        dofs = np.flatnonzero(shared(count) > 0)
        fixed[dofs], values[dofs] = True, shared(total)[dofs] / count[dofs]
    return fixed, values


def facet_dofs(space: fem.FunctionSpace, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The dofs on facets, given as rows of (cell, local facet), and their barycentric points."""
    nodes = barycentric(space.element.basix_element.points)
    points = nodes[nodes[:, 0] == 0][:, 1:]
    misses = abs(points[:, None, None] - nodes[:, facet_vertices(nodes.shape[1] - 1)]).sum(axis=3)
    return space.dofmap.list[pairs[:, :1], misses.argmin(axis=1).T[pairs[:, 1]]], points
