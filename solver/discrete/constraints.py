"""The constraints on a space, as one prolongation P from the free dofs.

Every admissible function is one that meets the constraints, plus P times free values. Vectors keep
the length of the whole space, with zeros on the constrained dofs.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from dolfinx import fem, la

from forms.compile.kernels import add_identity
from forms.quadrature import barycentric, facet_vertices
from meshes.domain import Domain
from meshes.exchange import SharedSum
from solver.collective import together
from solver.discrete.parts import BoundaryPart, require_finite


class Constraints:
    """Dirichlet data, for which P only drops dofs. Creation is collective."""

    def __init__(
        self, domain: Domain, space: fem.FunctionSpace, boundaries: Sequence[BoundaryPart]
    ) -> None:
        self._domain, self._space = domain, space
        index_map = space.dofmap.index_map
        self._size = size = index_map.size_local + index_map.num_ghosts
        shared, fixed, values = SharedSum(index_map), np.zeros(size, bool), np.zeros(size)
        parts = [part for part in boundaries if part.boundary.condition.fixes_value]
        for label in sorted({part.label for part in parts}):  # at shared dofs the last label wins
            # A rank may share a boundary dof without having a boundary facet.
            count, total = np.zeros(size), np.zeros(size)
            with together(domain.comm):
                for part in (part for part in parts if part.label == label):
                    self._interpolate(part, count, total)
            dofs = np.flatnonzero(shared(count) > 0)
            fixed[dofs], values[dofs] = True, shared(total)[dofs] / count[dofs]
        self._dofs = np.flatnonzero(fixed).astype(np.int32)
        self._values, self._owned = (
            values[self._dofs],
            self._dofs[self._dofs < index_map.size_local],
        )

    def _interpolate(self, part: BoundaryPart, count: np.ndarray, total: np.ndarray) -> None:
        boundary, nodes = part.boundary, barycentric(self._space.element.basix_element.points)
        for facet, vertices in enumerate(facet_vertices(self._domain.dimension)):
            facets, on = part.facets[part.pairs[:, 1] == facet], nodes[:, facet] == 0
            data = boundary.evaluate(boundary.data, facets, nodes[on][:, vertices])
            require_finite(self._domain, data, facets.cells, boundary.datum.what)
            dofs = self._space.dofmap.list[facets.cells][:, on]
            count[dofs], total[dofs] = 1, data

    def impose(self, u: fem.Function) -> None:
        u.x.array[self._dofs] = self._values

    def restricted(self, residual: np.ndarray) -> np.ndarray:
        """P^T times the owned entries of a residual, in place."""
        residual[self._owned] = 0
        return residual

    def prolonged(self, correction: np.ndarray) -> np.ndarray:
        """P times the solution of a restricted system, in place."""
        correction[self._owned] = 0  # an iterative solve leaves these rows inexact
        return correction

    def reduce(self, matrix: la.MatrixCSR, assemble: Callable[[fem.DirichletBC], None]) -> None:
        """Fill an empty matrix with P^T A P, and the identity on the constrained dofs. Collective.

        `assemble` adds A to it, but for the rows and columns that it is told to leave out.
        """
        assemble(fem.dirichletbc(np.float64(0), self._dofs, self._space))
        matrix.scatter_reverse()
        add_identity(matrix, self._owned)

    @cached_property
    def free_nodes(self) -> np.ndarray:
        """Which of the mesh's owned nodes are free, for the coarse spaces of multigrid."""
        domain, free = self._domain, np.ones(self._size, bool)
        free[self._dofs] = False
        if self._space.element.basix_element.degree > 1:
            by_dof, free = free, np.empty(len(domain.points), bool)
            free[domain.nodes] = by_dof[self._space.dofmap.list[:, : domain.dimension + 1]]
        return free[: domain.node_map.size_local]
