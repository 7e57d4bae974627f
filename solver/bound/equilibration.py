"""The global part of the equilibrated flux: one definite system for the facet multipliers."""

from collections.abc import Callable, Iterator
from functools import cached_property
from math import factorial

import numpy as np
from petsc4py import PETSc

from forms.equilibration import Equilibration, reference
from forms.quadrature import barycentric, on_facets, orthonormal, rule
from meshes.distributed.exchange import global_numbers
from meshes.distributed.facets import FacetSpace
from meshes.simplex.bernstein import bernstein
from solver.bound.oscillation import PolynomialLoads
from solver.bound.robin import Spring, springs
from solver.discrete.discretisation import DiscreteMaterial
from solver.discrete.pattern import Pattern
from solver.discrete.problem import DiscreteProblem
from solver.discrete.sparse import grounded
from solver.discrete.state import floors
from solver.discrete.ties import Ties
from solver.linear.multigrid import Hierarchy, embedding
from solver.linear.recipes import THOROUGH
from solver.linear.solver import LinearSolver, Tolerance

TOLERANCE = Tolerance(0, 1e-8, 1e-8)


def control_points(problem: DiscreteProblem, coefficients: np.ndarray) -> np.ndarray:
    """Bernstein's, of Raviart-Thomas fields on the reference cell."""
    basis = bernstein(problem.dimension, problem.degree + 1)
    samples = reference(problem.dimension, problem.degree).tabulate(basis.lattice[:, 1:])
    return np.tensordot(coefficients, basis.from_lattice @ samples, 1)


def on_cells(material: DiscreteMaterial) -> Equilibration:
    return Equilibration(material.law, material.functions)


class EquilibratedFlux:
    """Creation is collective.

    Attributes:
        coefficients: [cell, basis function of `forms.equilibration.reference`].
        carrier: The coefficients of a second flux, in equilibrium with the loads `more`, or None.
        defect: By how much the flux fails to be equilibrated, relative to its size.
    """

    def __init__(
        self,
        problem: DiscreteProblem,
        hierarchy: Hierarchy,
        loads: PolynomialLoads,
        more: PolynomialLoads | None,
        heed: Callable[[], None],
    ) -> None:
        self._problem, self._hierarchy = problem, hierarchy
        domain, d = problem.domain, problem.domain.dimension
        self._reference = ref = reference(d, problem.degree)
        self._facets = facets = FacetSpace(domain, barycentric(ref.multiplier.points))
        self._dofs = facets.dofs.reshape(domain.local_cells, ref.fluxes.shape[1])
        self._owned = facets.index_map.size_local * facets.block
        self._fixed = np.zeros(facets.size, bool)
        self._fixed[facets.labelled(problem.model.fixes_value)] = True  # the flux is free there
        self._numbers = facets.block * global_numbers(facets.index_map)[:, None]
        self._numbers = (self._numbers + np.arange(facets.block)).ravel().astype(PETSc.IntType)
        self._ties, own = None, list(springs(problem))
        if seams := problem.seams:
            numbers = self._numbers[facets.dofs[*seams.pairs.T]]
            links = seams.links(numbers, barycentric(ref.multiplier.points))
            self._ties = Ties(problem.comm, self._owned, links)

        self.coefficients = self._particular(loads)
        self._matrix, self._inverses = self._condense(own)
        heed()
        self.defect = self._join(self.coefficients, loads, own)
        self.carrier = None
        if more:
            heed()
            self.carrier = self._particular(more)
            self._join(self.carrier, more, [])

    def dual(
        self,
        loads: PolynomialLoads,
        values: np.ndarray,
        aims: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
        least: float,
    ) -> tuple[np.ndarray, float]:
        """The coefficients and the defect of a flux for other loads, by the same matrices.

        Args:
            values: The dofs of the function that it goes with, for Robin boundaries.
            aims: Gives, for some cells, the target and the pull of `Equilibration.right_side`.
            least: The sum of the local cells' squared loads, before any of them cancel.
        """
        problem, free, coefficients = self._problem, self._reference.free, self._particular(loads)
        # The flux may be nearly zero, as a difference of terms of this size.
        terms = least
        blocks = zip(problem.blocks(32, floors(problem)), self._inverses, strict=True)
        for (material, cells, given), (_, inverse) in blocks:
            local = material.kept(on_cells)
            metric = local.metric(problem.domain, cells, given)
            target, pull = aims(cells)
            right = local.right_side(metric, coefficients[cells, free:], target, pull)
            terms += np.vdot(target, target) / target.shape[1]
            coefficients[cells, :free] = np.einsum("cab,cb->ca", inverse, right)
        return coefficients, self._join(coefficients, loads, list(springs(problem, values)), terms)

    def outflows(self, pairs: np.ndarray, coefficients: np.ndarray | None = None) -> np.ndarray:
        """On facets, the moments of this or another outward flux, times the facet's measure."""
        own = self.coefficients if coefficients is None else coefficients
        fluxes = own[pairs[:, 0]] @ self._reference.fluxes
        fluxes = fluxes.reshape(len(pairs), *self._facets.dofs.shape[1:])
        return fluxes[np.arange(len(pairs)), pairs[:, 1]] @ np.linalg.inv(self._tests)

    @cached_property
    def _tests(self) -> np.ndarray:
        """[orthonormal polynomial, multiplier]: their mean products."""
        degree, multiplier = self._problem.degree, self._reference.multiplier
        points, weights = rule(self._problem.dimension - 1, 2 * degree)
        return (orthonormal(degree, points) * weights) @ multiplier.tabulate(0, points)[0, :, :, 0]

    def _particular(self, loads: PolynomialLoads) -> np.ndarray:
        """A field with the right divergence on each cell."""
        volumes, d = self._problem.volumes, self._problem.dimension
        divergence = -factorial(d) * volumes[:, None] * loads.source
        return np.hstack([np.zeros((len(volumes), self._reference.free)), divergence])

    def _join(
        self,
        coefficients: np.ndarray,
        loads: PolynomialLoads,
        elastic: list[Spring],
        terms: float = 0,
    ) -> float:
        """Change the divergence-free part so that the field has no jumps. Returns the defect."""
        problem, ref = self._problem, self._reference
        outflows = [*loads.neumann, *(spring[:2] for spring in elastic)]
        multipliers, mismatch = np.zeros(self._facets.size), self._mismatch(coefficients, outflows)
        divergence = coefficients[:, ref.free :].copy()
        if self._problem.dot(mismatch, mismatch):
            multipliers[: self._owned] = self._solver.solve(mismatch, TOLERANCE)[0]
        if self._ties:
            self._ties.prolonged(multipliers[: self._owned])
        multipliers = self._facets.shared(multipliers) * ~self._fixed
        for cells, inverse in self._inverses:
            forces = multipliers.take(self._dofs[cells]) @ ref.fluxes[: ref.free].T
            coefficients[cells, : ref.free] -= np.einsum("cab,cb->ca", inverse, forces)
        imbalance = (coefficients @ ref.divergences - divergence) / factorial(problem.dimension)
        jumps, free = (
            self._mismatch(coefficients, outflows),
            self._facets.labelled(problem.model.anchors),
        )
        jumps[free[free < self._owned]] = 0
        parts = jumps, imbalance, coefficients @ ref.fluxes
        jump, source, size = problem.comm.allreduce(
            np.array([np.vdot(p, p) for p in parts]) + np.array([0, 0, terms])
        )
        return float(np.sqrt((jump + source) / size)) if size else 0.0

    def _mismatch(
        self, coefficients: np.ndarray, outflows: list[tuple[np.ndarray, np.ndarray]]
    ) -> np.ndarray:
        """The flux's jumps, and its departure from given outflows, on the owned multipliers."""
        fluxes = (coefficients @ self._reference.fluxes).reshape(self._facets.dofs.shape)
        for pairs, moments in outflows:
            fluxes[*pairs.T] -= moments @ self._tests
        jumps = (self._facets.sum(fluxes) * ~self._fixed)[: self._owned]
        return self._ties.restricted(jumps) if self._ties else jumps

    def _condense(
        self, elastic: list[Spring]
    ) -> tuple[PETSc.Mat, list[tuple[np.ndarray, np.ndarray]]]:
        """Set the coefficients for zero multipliers, and assemble the multipliers' matrix."""
        problem, ref, inverses = self._problem, self._reference, []

        def on_all_cells() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            fluxes = ref.fluxes[: ref.free]
            for material, cells, given in problem.blocks(32, floors(problem)):
                own, state = material.kept(on_cells), (problem.domain, cells, given)
                inverse = own.inverse(metric := own.metric(*state))
                particular = self.coefficients[cells, ref.free :]
                right = own.right_side(metric, particular, own.target(*state))
                self.coefficients[cells, : ref.free] = np.einsum("cab,cb->ca", inverse, right)
                inverses.append((cells, inverse))
                response = (inverse.reshape(-1, ref.free) @ fluxes).reshape(
                    len(cells), ref.free, -1
                )
                yield cells, (fluxes.T @ response).reshape(len(cells), -1)
            for pairs, _, masses in elastic:
                local = np.zeros((len(pairs), *self._facets.dofs.shape[1:] * 2))
                own_facet = np.arange(len(pairs)), pairs[:, 1], slice(None), pairs[:, 1]
                local[own_facet] = self._tests.T @ masses @ self._tests
                yield pairs[:, 0], local.reshape(len(pairs), self._dofs.shape[1] ** 2)

        numbering = self._owned, self._numbers, self._dofs, self._fixed, self._ties
        matrix = Pattern(problem.comm, *numbering).matrix(on_all_cells())
        if problem.model.floats:
            rows = np.delete(np.arange(self._owned), self._ties.followers if self._ties else [])
            matrix = grounded(matrix, rows)
        return matrix, inverses

    @cached_property
    def _solver(self) -> LinearSolver:
        problem, hierarchy, dofs, owned = self._problem, self._hierarchy, self._dofs, self._owned
        points = barycentric(on_facets(self._reference.multiplier.points))

        def prolongations() -> list[PETSc.Mat]:
            # The multipliers are traces of the error, so the mesh's own multigrid levels serve.
            into = embedding(problem.comm, problem.domain, dofs, points, owned)
            return hierarchy.prolongations(problem.constraints.nodes, into, self._ties)

        return LinearSolver(self._matrix, THOROUGH, prolongations, planar=problem.planar)
