"""A symmetric matrix that is kept as its cells' matrices. Everything is collective.

On tetrahedra of high degree, adding them up costs more than all the products that a step needs.
"""

import numpy as np
from petsc4py import PETSc

from forms.quadrature import barycentric
from solver.discrete.pattern import Blocks
from solver.discrete.space import Space
from solver.linear.multigrid import Hierarchy, embedding
from solver.linear.recipes import DIRECT_UP_TO
from solver.linear.solver import LinearSolver, Tolerance

COARSE = Tolerance(0, 1e-4, 1e-4)  # near enough to one linear map for conjugate gradients


def suits(space: Space) -> bool:
    large = space.degree > 1 and space.dof_map.size_global > DIRECT_UP_TO
    return large and space.discretisation.symmetric and not space.model.floats


class Unassembled:
    """Stands in for the `Pattern` of a space that it `suits`."""

    def __init__(self, space: Space, hierarchy: Hierarchy) -> None:
        self.space, self.active = space, np.ones(len(space.dofs), bool)
        self.points = barycentric(space.element.points)
        self.embedding = embedding(space.comm, space.domain, space.dofs, self.points, space.owned)
        self.coarse = coarse = space.constraints.at_degree_1()
        self.pattern = coarse.pattern()
        self.chain = hierarchy.prolongations(coarse.nodes, None, coarse.ties)

    def summed(self, blocks: Blocks) -> Blocks:
        return list(blocks)

    def matrix(self, blocks: Blocks, start: Blocks | None = None) -> PETSc.Mat:
        sizes, operator = [(self.space.owned, None)] * 2, _Operator(self, [*(start or []), *blocks])
        return PETSc.Mat().createPython(sizes, operator, self.space.comm)


class _Operator:
    """PETSc's context of the matrix, and of its preconditioner: Jacobi's plus a degree-1 solve."""

    def __init__(self, on: Unassembled, blocks: Blocks) -> None:
        space, n = on.space, len(on.points)
        self._on, self._blocks, coarse = on, [], []
        diagonal, to_nodes = np.zeros(space.local_dofs), np.kron(on.points, on.points)
        for cells, local in blocks:
            dofs = space.dofs.take(cells, axis=0).astype(np.intp)
            self._blocks.append((dofs, local.reshape(-1, n, n)))
            np.add.at(diagonal, dofs.ravel(), local[:, :: n + 1].ravel())
            coarse.append((cells, local @ to_nodes))
        self._diagonal = space.summed(diagonal)
        self._coarse = LinearSolver(on.pattern.matrix(coarse), "auto", lambda: on.chain)

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        space = self._on.space
        given = space.scattered(space.constraints.prolonged(x.array_r.copy()))
        sums = np.zeros(space.local_dofs)
        for dofs, local in self._blocks:
            np.add.at(sums, dofs.ravel(), (local @ given.take(dofs)[..., None]).ravel())
        y.array[:] = space.constraints.restricted(space.summed(sums))

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, z: PETSc.Vec) -> None:
        on, nodal = self._on, self._on.embedding.createVecRight()
        on.embedding.multTranspose(residual, nodal)
        correction = self._coarse.solve(on.coarse.restricted(nodal.array), COARSE)[0]
        nodal.array[:] = on.coarse.prolonged(correction)
        on.embedding.mult(nodal, z)
        z.array[:] += residual.array_r / self._diagonal
