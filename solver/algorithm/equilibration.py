"""The global part of the equilibrated flux: one definite system for the facet multipliers."""

from math import factorial

import numpy as np
from petsc4py import PETSc

from forms.bound import reference
from forms.quadrature import barycentric, on_facets, orthonormal, rule
from meshes.exchange import global_numbers
from meshes.facets import FacetSpace
from solver.algorithm.level import Level
from solver.algorithm.linear import LinearSolver, Tolerance
from solver.algorithm.multigrid import embedding
from solver.algorithm.oscillation import Projected

TOLERANCE = Tolerance(0, 1e-8, 1e-8)


class EquilibratedFlux:
    """Creation is collective.

    Attributes:
        coefficients: [cell, basis function of `forms.bound.reference`].
        defect: By how much the flux fails to be equilibrated, relative to its size.
    """

    def __init__(self, level: Level, data: Projected) -> None:
        self._level, self._problem = level, level.problem
        domain, d, volumes = level.domain, level.domain.dimension, level.problem.volumes
        self._reference = ref = reference(d, self._problem.forms.degree)
        self._facets = facets = FacetSpace(domain, barycentric(ref.multiplier.points))
        self._dofs = facets.dofs.reshape(domain.local_cells, ref.fluxes.shape[1])
        self._owned = facets.index_map.size_local * facets.block
        self._fixed = np.zeros(facets.size, bool)
        self._fixed[facets.labelled(level.context.model.is_dirichlet)] = True
        self._neumann = self._neumann_moments(data)

        divergence = -factorial(d) * volumes[:, None] * data.source
        self.coefficients = np.hstack([np.empty((len(volumes), ref.free)), divergence])
        level.context.heed_signals()
        matrix, responses = self._condense()
        level.context.heed_signals()
        multipliers = self._solve(matrix, self._mismatch())
        for cells, response in responses:
            own = multipliers.take(self._dofs[cells])
            self.coefficients[cells, : ref.free] -= np.einsum("cak,ck->ca", response, own)

        imbalance = (self.coefficients @ ref.divergences - divergence) / factorial(d)
        parts = self._mismatch(), imbalance, self.coefficients @ ref.fluxes
        jump, source, size = self._problem.comm.allreduce(np.array([np.vdot(p, p) for p in parts]))
        self.defect = float(np.sqrt((jump + source) / size)) if size else 0.0

    def _neumann_moments(self, data: Projected) -> list[tuple[np.ndarray, np.ndarray]]:
        degree, multiplier = self._problem.forms.degree, self._reference.multiplier
        points, weights = rule(self._problem.forms.dimension - 1, 2 * degree)
        tests = (orthonormal(degree, points) * weights) @ multiplier.tabulate(0, points)[0, :, :, 0]
        return [(pairs.T, moments @ tests) for pairs, moments in data.neumann]

    def _mismatch(self) -> np.ndarray:
        """The flux's jumps, and its departure from the Neumann data, on the owned multipliers."""
        fluxes = (self.coefficients @ self._reference.fluxes).reshape(self._facets.dofs.shape)
        for (cells, facets), moments in self._neumann:
            fluxes[cells, facets] -= moments
        return (self._facets.sum(fluxes) * ~self._fixed)[: self._owned]

    def _condense(self) -> tuple[PETSc.Mat, list[tuple[np.ndarray, np.ndarray]]]:
        """Set the coefficients for zero multipliers, and assemble the multipliers' matrix."""
        problem, ref, block = self._problem, self._reference, self._facets.block
        numbers = block * global_numbers(self._facets.index_map)[:, None] + np.arange(block)
        numbers = numbers.ravel().astype(PETSc.IntType)
        fixed = numbers[: self._owned][self._fixed[: self._owned], None]
        numbers[self._fixed] = -1  # PETSc skips negative rows and columns

        d, comm = problem.forms.dimension, problem.comm
        room = min((2 * d + 1) * block, self._owned), self._remote_room()
        matrix = PETSc.Mat().createAIJ(((self._owned, None),) * 2, nnz=room, comm=comm)
        # Otherwise a rank without rows has another default, and assembly deadlocks.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        matrix.setValuesRCV(fixed, fixed, np.ones(fixed.shape), True)
        responses = []
        for material, cells, values in problem.blocks(32):
            particular = self.coefficients[cells, ref.free :]
            first, response = material.equilibration.condense(
                particular, problem.domain.mesh, cells, values
            )
            self.coefficients[cells, : ref.free] = first
            responses.append((cells, response))
            local = (ref.fluxes[: ref.free].T @ response).reshape(len(cells), -1)
            rows = numbers.take(self._dofs[cells])
            matrix.setValuesRCV(rows, rows, local, True)
        matrix.assemble()
        return matrix, responses

    def _remote_room(self) -> np.ndarray:
        """For each row, room for the columns that other ranks own."""
        d, block = self._problem.forms.dimension, self._facets.block
        near_rim = np.bincount(self._dofs.ravel(), minlength=self._facets.size) == 1
        near_rim[self._dofs[(self._dofs >= self._owned).any(axis=1)]] = True
        room = np.where(near_rim[: self._owned], 2 * d * block, 0)
        elsewhere = self._facets.index_map.size_global * block - self._owned
        return np.minimum(room, elsewhere).astype(PETSc.IntType)

    def _solve(self, matrix: PETSc.Mat, mismatch: np.ndarray) -> np.ndarray:
        problem = self._problem

        def prolongations() -> list[PETSc.Mat]:
            # The multipliers are traces of the error, so the mesh's own multigrid levels serve.
            points = barycentric(on_facets(self._reference.multiplier.points))
            into = embedding(problem.comm, problem.domain, self._dofs, points, self._owned)
            return self._level.hierarchy.prolongations(problem.free_nodes, into)

        multipliers = np.zeros(self._facets.size)
        if problem.dot(mismatch, mismatch):
            solver = LinearSolver(matrix, "auto", prolongations)
            multipliers[: self._owned] = solver.solve(mismatch, TOLERANCE)[0]
        return self._facets.shared(multipliers) * ~self._fixed
