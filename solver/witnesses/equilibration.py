"""The global part of the equilibrated flux: one definite system for the facet multipliers."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from forms.equilibration import Equilibration
from forms.quadrature import barycentric, on_facets
from solver.certificate.equilibrium import FluxSpace
from solver.certificate.loads import PolynomialLoads
from solver.discrete.equilibration import on_cells
from solver.discrete.pattern import Pattern
from solver.discrete.solution import Solution
from solver.discrete.sparse import grounded
from solver.discrete.state import floors
from solver.discrete.terms import Spring
from solver.linear.multigrid import Hierarchy, embedding
from solver.linear.recipes import THOROUGH
from solver.linear.solver import LinearSolver, Tolerance

TOLERANCE = Tolerance(0, 1e-8, 1e-8)

# For some cells, the target and the pull of `Equilibration.right_side`.
type Aims = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class _Block(NamedTuple):
    """Some cells of one material, with their systems."""

    local: Equilibration
    cells: np.ndarray
    metric: np.ndarray
    target: np.ndarray
    inverse: np.ndarray


class Equilibrator:
    """Finds fluxes that balance given loads, in the metric of the tangent at u. Collective."""

    def __init__(
        self, u: Solution, fluxes: FluxSpace, hierarchy: Hierarchy, loads: PolynomialLoads
    ) -> None:
        self._u, self._fluxes, self._hierarchy, self._loads = u, fluxes, hierarchy, loads
        self._springs = [term.spring(u, with_data=True) for term in u.space.terms]
        self._blocks: list[_Block] = []
        self._broken = self._particular(loads)  # the flux if the multipliers are zero
        numbering = fluxes.owned, fluxes.numbers, fluxes.dofs, fluxes.free, fluxes.ties
        sizes = [fluxes.facets.block] * (u.space.dimension + 1)
        self._matrix = Pattern(u.space.comm, *numbering, sizes).matrix(self._condensed())
        if u.space.model.floats:
            followers = fluxes.ties.followers if fluxes.ties else []
            self._matrix = grounded(self._matrix, np.delete(np.arange(fluxes.owned), followers))

    @cached_property
    def flux(self) -> np.ndarray:
        """The one that is nearest to the flux of u."""
        return self._joined(self._broken, self._loads, self._springs)

    @property
    def distances(self) -> np.ndarray:
        """By cell, half its squared distance from that."""
        distances = np.empty(len(self.flux))
        for local, cells, metric, target, _ in self._blocks:
            distances[cells] = local.distance(self.flux[cells], metric, target)
        return distances

    def carrier(self, loads: PolynomialLoads) -> np.ndarray:
        """Any one for these loads."""
        return self._joined(self._particular(loads), loads, [])

    def dual(self, z: Solution, loads: PolynomialLoads, aims: Aims) -> np.ndarray:
        """The one that goes with a dual solution."""
        u, free, flux = self._u, self._fluxes.reference.free, self._particular(loads)
        for local, cells, metric, _, inverse in self._blocks:
            right = local.right_side(metric, flux[cells, free:], *aims(cells))
            flux[cells, :free] = np.einsum("cab,cb->ca", inverse, right)
        return self._joined(flux, loads, [t.spring(z, with_data=False) for t in u.space.terms])

    def _particular(self, loads: PolynomialLoads) -> np.ndarray:
        """A field with the right divergence on each cell."""
        divergences = self._fluxes.divergences(loads)
        return np.hstack([np.zeros((len(divergences), self._fluxes.reference.free)), divergences])

    def _joined(
        self, flux: np.ndarray, loads: PolynomialLoads, springs: Sequence[Spring]
    ) -> np.ndarray:
        """Change the divergence-free part in place, so that the field has no jumps."""
        fluxes, ref = self._fluxes, self._fluxes.reference
        jumps = fluxes.jumps(flux, [*loads.neumann, *((s.pairs, s.targets) for s in springs)])
        multipliers = np.zeros(fluxes.facets.size)
        if fluxes.space.dot(jumps, jumps):
            multipliers[: fluxes.owned] = self._solver.solve(jumps, TOLERANCE)[0]
        if fluxes.ties:
            fluxes.ties.prolonged(multipliers[: fluxes.owned])
        multipliers = fluxes.facets.shared(multipliers) * ~fluxes.free
        for _, cells, _, _, inverse in self._blocks:
            forces = multipliers.take(fluxes.dofs[cells]) @ ref.fluxes[: ref.free].T
            flux[cells, : ref.free] -= np.einsum("cab,cb->ca", inverse, forces)
        return flux

    def _condensed(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The multipliers' matrix on each cell. On the way, solve the cells' own systems."""
        u, fluxes, ref = self._u, self._fluxes, self._fluxes.reference
        outflows = ref.fluxes[: ref.free]
        for material, cells, given in u.blocks(32, floors(u)):
            local, state = material.cached(on_cells), (u.space.domain, cells, given)
            inverse = local.inverse(metric := local.metric(*state))
            target = local.target(*state)
            right = local.right_side(metric, self._broken[cells, ref.free :], target)
            self._broken[cells, : ref.free] = np.einsum("cab,cb->ca", inverse, right)
            self._blocks.append(_Block(local, cells, metric, target, inverse))
            response = (inverse.reshape(-1, ref.free) @ outflows).reshape(len(cells), ref.free, -1)
            yield cells, (outflows.T @ response).reshape(len(cells), -1)
        for pairs, _, masses in self._springs:
            matrices = np.zeros((len(pairs), *fluxes.facets.dofs.shape[1:] * 2))
            diagonal_block = np.arange(len(pairs)), pairs[:, 1], slice(None), pairs[:, 1]
            matrices[diagonal_block] = fluxes.tests.T @ masses @ fluxes.tests
            yield pairs[:, 0], matrices.reshape(len(pairs), fluxes.dofs.shape[1] ** 2)

    @cached_property
    def _solver(self) -> LinearSolver:
        fluxes, space, hierarchy = self._fluxes, self._fluxes.space, self._hierarchy
        points = barycentric(on_facets(fluxes.reference.multiplier.points))

        def prolongations() -> list[PETSc.Mat]:
            # The multipliers are traces of the error, so the mesh's own multigrid levels serve.
            into = embedding(space.comm, space.domain, fluxes.dofs, points, fluxes.owned)
            return hierarchy.prolongations(space.constraints.nodes, into, fluxes.ties)

        return LinearSolver(
            self._matrix, THOROUGH, prolongations, planar=space.prefers_direct_solver
        )
