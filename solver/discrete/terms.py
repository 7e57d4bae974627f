"""Parts of the operator beyond -div sigma(grad u), on one mesh.

A new one is a subclass of `Term`, made in `Space.terms`. Its share of the gap belongs to the proof,
in `solver/certificate`, which gives no guarantee with a term that it does not know.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from forms import terms
from forms.compile.kernels import FormKernel
from forms.quadrature import barycentric, on_facets, orthonormal
from meshes.records import frozen
from solver.discrete.discretisation import DiscreteBoundary
from solver.discrete.parts import BoundaryPart

if TYPE_CHECKING:
    from solver.discrete.solution import Solution


class Spring(NamedTuple):
    """What a term asks of an equilibrated flux on some facets, in the orthonormal basis.

    Attributes:
        pairs: Rows of (cell, local facet).
        targets: The moments of the outflow, times the facet's measure.
        masses: The integrals of the stiffness times products of the basis.
    """

    pairs: np.ndarray
    targets: np.ndarray
    masses: np.ndarray


class Term(ABC):
    """Each method gives this rank's part."""

    @abstractmethod
    def add_residual(self, u: "Solution", vector: np.ndarray) -> None:
        """Add its part of <A u, v>, by local dof."""

    @abstractmethod
    def tangent(self, u: "Solution") -> tuple[np.ndarray, np.ndarray]:
        """Some cells, and its flattened matrix on each."""

    @abstractmethod
    def energy(self, u: "Solution") -> float: ...

    @abstractmethod
    def add_outflow(self, u: "Solution", fluxes: np.ndarray, points: np.ndarray) -> None:
        """For the indicators: add to the outward fluxes [cell, facet, point] of the estimator."""

    @abstractmethod
    def spring(self, u: "Solution", with_data: bool) -> Spring:
        """For the iterate; or without data, for a dual solution."""


@frozen()
class Robin(Term):
    """The integral of a u v over a boundary."""

    part: BoundaryPart

    def _factor(self, points: np.ndarray) -> np.ndarray:
        boundary = self.part.boundary
        return boundary.evaluate(boundary.condition.reaction, self.part.facets, points)

    def _weights(self) -> np.ndarray:
        """[facet, point]: those of the boundary's rule, times a."""
        points, weights = self.part.boundary.rule
        at = barycentric(points)
        return self._factor(at) * self.part.measures_at(at) * weights

    def add_residual(self, u: "Solution", vector: np.ndarray) -> None:
        given = {"u": u.values(self.part.pairs[:, 0])}
        u.space.assemble(self.part.boundary.cached(_robin_kernel), vector, self.part.pairs, given)

    def tangent(self, u: "Solution") -> tuple[np.ndarray, np.ndarray]:
        points, (cells, facets) = self.part.boundary.rule.points, self.part.pairs.T
        basis = u.space.element.tabulate(0, on_facets(points))[0, :, :, 0]
        basis = basis.reshape(u.space.dimension + 1, len(points), -1)[facets]
        local = basis.swapaxes(1, 2) @ (basis * self._weights()[..., None])
        return cells, local.reshape(len(local), basis.shape[2] ** 2)

    def energy(self, u: "Solution") -> float:
        squares = u.trace(self.part.pairs, self.part.boundary.rule.points) ** 2
        return float(np.vdot(self._weights(), squares)) / 2

    def add_outflow(self, u: "Solution", fluxes: np.ndarray, points: np.ndarray) -> None:
        pairs, at = self.part.pairs, barycentric(points)
        scaled = self._factor(at) * self.part.measures_at(at) ** 0.5
        fluxes[*pairs.T] += scaled * u.trace(pairs, points)

    def spring(self, u: "Solution", with_data: bool) -> Spring:
        boundary, facets, pairs = self.part.boundary, self.part.facets, self.part.pairs
        points, weights = boundary.rule
        at, basis = barycentric(points), orthonormal(u.space.degree, points)
        a = self._factor(at)
        g = boundary.evaluate(boundary.data, facets, at) if with_data else 0
        weights = weights * facets.measures[:, None] * facets.densities(at)
        ring_lengths = u.space.model.geometry.ring_length_at(facets.points(at))
        targets = (g - a * u.trace(pairs, points)) * weights @ basis.T
        return Spring(pairs, targets, (basis * (a * weights / ring_lengths)[:, None]) @ basis.T)


def _robin_kernel(boundary: DiscreteBoundary) -> FormKernel:
    f = boundary.material.functions
    return boundary.material.form(terms.load(boundary.condition.reaction * f.u, f), boundary.rule)
