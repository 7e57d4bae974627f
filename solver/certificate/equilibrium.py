"""Raviart-Thomas fields on one mesh, and how far one is from equilibrium."""

from collections.abc import Sequence
from functools import cache
from math import factorial

import numpy as np
from petsc4py import PETSc

from forms.equilibration import reference
from forms.quadrature import barycentric, orthonormal, rule
from meshes.distributed.exchange import global_numbers
from meshes.distributed.facets import FacetSpace
from meshes.simplex.bernstein import bernstein
from solver.certificate.loads import PolynomialLoads
from solver.discrete.space import Space
from solver.discrete.ties import Ties


def control_points(space: Space, flux: np.ndarray) -> np.ndarray:
    """Bernstein's, of Raviart-Thomas fields on the reference cell."""
    return (flux @ _to_control_points(space.dimension, space.degree)).transpose(1, 2, 0)


@cache
def _to_control_points(d: int, degree: int) -> np.ndarray:
    """[component, basis function, control point]."""
    basis = bernstein(d, degree + 1)
    control = basis.from_lattice @ reference(d, degree).tabulate(basis.lattice[:, 1:])
    return np.ascontiguousarray(control.transpose(2, 0, 1))


class FluxSpace:
    """Fields that may jump. Jumps are tested by polynomials on the facets, the multipliers.

    Creation, `jumps` and `defect` are collective.

    Attributes:
        dofs, numbers: The local multipliers of each cell, and each one's global number.
        free: The multipliers of Dirichlet facets, through which any flux may pass.
        ties: Those of paired facets, or None.
        tests: [orthonormal polynomial, multiplier]: their mean products.
    """

    def __init__(self, space: Space) -> None:
        self.space, self.reference = space, reference(space.dimension, space.degree)
        multiplier = self.reference.multiplier
        self.facets = facets = FacetSpace(space.domain, barycentric(multiplier.points))
        self.dofs = facets.dofs.reshape(space.domain.local_cells, self.reference.fluxes.shape[1])
        self.owned = facets.index_map.size_local * facets.block
        self.free = np.zeros(facets.size, bool)
        self.free[facets.labelled(space.model.fixes_value)] = True
        numbers = facets.block * global_numbers(facets.index_map)[:, None] + np.arange(facets.block)
        self.numbers, self.ties = numbers.ravel().astype(PETSc.IntType), None
        if seams := space.seams:
            paired = self.numbers[facets.dofs[*seams.pairs.T]]
            links = seams.links(paired, barycentric(multiplier.points))
            self.ties = Ties(space.comm, self.owned, links)
        points, weights = rule(space.dimension - 1, 2 * space.degree)
        on_facet = multiplier.tabulate(0, points)[0, :, :, 0]
        self.tests = (orthonormal(space.degree, points) * weights) @ on_facet

    def divergences(self, loads: PolynomialLoads) -> np.ndarray:
        """The moments that the divergence must have on the reference cell."""
        return -factorial(self.space.dimension) * self.space.volumes[:, None] * loads.source

    def outflows(self, flux: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """On facets, the moments of the outward flux, times the facet's measure."""
        tested = flux[pairs[:, 0]] @ self.reference.fluxes
        tested = tested.reshape(len(pairs), *self.facets.dofs.shape[1:])
        return tested[np.arange(len(pairs)), pairs[:, 1]] @ np.linalg.inv(self.tests)

    def jumps(
        self, flux: np.ndarray, outflows: Sequence[tuple[np.ndarray, np.ndarray]]
    ) -> np.ndarray:
        """On the owned multipliers. On the boundary, the departure from the given outflows."""
        tested = (flux @ self.reference.fluxes).reshape(self.facets.dofs.shape)
        for pairs, moments in outflows:
            tested[*pairs.T] -= moments @ self.tests
        jumps = np.where(self.free, 0, self.facets.sum(tested))[: self.owned]
        return self.ties.restricted(jumps) if self.ties else jumps

    def defect(
        self,
        flux: np.ndarray,
        loads: PolynomialLoads,
        mu: np.ndarray,
        cancelled: np.ndarray | float = 0,
    ) -> float:
        """By how much the flux misses the loads, relative to its size.

        It is also measured with the weight 1 / mu, so that a large flux in a stiff region cannot
        hide a jump in a soft one. `cancelled` has the squares by cell of terms of which the flux
        may be a small difference.
        """
        space, jumps = self.space, self.jumps(flux, loads.neumann)
        unasked = self.facets.labelled(space.model.anchors)  # a Robin misfit is part of the gap
        jumps[unasked[unasked < self.owned]] = 0
        imbalance = flux @ self.reference.divergences - self.divergences(loads)
        on_cells = np.square(imbalance / factorial(space.dimension)).sum(axis=1)
        sizes = np.square(flux @ self.reference.fluxes).sum(axis=1) + cancelled
        on_facets = self.facets.sum(np.broadcast_to(mu[:, None, None], self.facets.dofs.shape))
        unweighted = jumps @ jumps + on_cells.sum(), sizes.sum()
        weighted = jumps @ (jumps / on_facets[: self.owned]) + on_cells @ (1 / mu), sizes @ (1 / mu)
        missed, size = space.comm.allreduce(np.array([unweighted, weighted])).T
        return float(np.sqrt(np.where(missed == 0, 0, missed / size).max()))
