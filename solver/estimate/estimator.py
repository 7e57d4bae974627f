"""The residual error estimator on one mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forms.compile.kernels import chunks
from forms.quadrature import barycentric
from forms.symbols import Parameter
from meshes.facets import FacetSpace
from meshes.geometry import measures
from solver.discrete.problem import DiscreteProblem, as_slice


@dataclass(frozen=True, eq=False)
class Indicators:
    """The estimator of one iterate.

    Attributes:
        squares: eta(T)^2 for each local cell.
        total: The estimator.
        flux: The flux's norm, weighted as the estimator is.
        noise: What round-off alone makes of the estimator or the residual.
    """

    squares: np.ndarray
    total: float
    flux: float
    noise: float


def own_facet(values: np.ndarray, dimension: int) -> np.ndarray:
    """From every facet's terms at every facet's points: [term, cell, facet, point]."""
    facets = dimension + 1
    points, terms = values.shape[1] // facets, values.shape[2] // facets
    return np.einsum("cfqfk->kcfq", values.reshape(len(values), facets, points, facets, terms))


class Estimator:
    """Creation and calls are collective."""

    def __init__(self, problem: DiscreteProblem) -> None:
        self.problem = problem
        self.rule = problem.forms.facet_rule
        self.facets = FacetSpace(problem.domain, barycentric(self.rule.points))
        self._dirichlet = self.facets.labelled(problem.forms.model.is_dirichlet)
        self._sizes = np.empty(problem.domain.local_cells)

    def __call__(self) -> Indicators:
        problem, forms = self.problem, self.problem.forms
        squares = np.empty(len(self._sizes))
        sides = np.empty((1 + forms.weighted, *self.facets.dofs.shape))
        sums = np.zeros(3)
        msh = problem.domain.mesh
        for material, cells, values in problem.blocks():
            where = as_slice(cells)
            terms = material.cell_terms(msh, cells, problem.inputs(cells, values))
            weights = material.indicator_rule.weights
            means = terms[:, 0] if len(weights) == 1 else weights @ terms
            squares[where], self._sizes[where] = means[:, 0], means[:, 3]
            sums[1:] += means[:, 1].sum(), means[:, 2].sum()
            fluxes = material.outward_fluxes(self.rule)(msh, cells, values)
            sides[:, where] = own_facet(fluxes, forms.dimension)
        problem.volumes = self._sizes**forms.dimension
        self._add_jumps(squares, *sides)
        for cells, terms in self.data_errors():
            np.add.at(squares, cells, terms)
        sums[0] = squares.sum()
        total, flux, noise = np.sqrt(problem.comm.allreduce(sums)).tolist()
        return Indicators(squares, total, flux, 1e-15 * forms.degree**2 * noise)

    def _add_jumps(
        self, squares: np.ndarray, fluxes: np.ndarray, mu: np.ndarray | None = None
    ) -> None:
        """On the boundary, the "jump" is the one outward flux less the Neumann data."""
        for (cells, facets), data in self._neumann:
            fluxes[cells, facets] -= data
        jumps = self.facets.sum(fluxes)
        jumps *= jumps
        jumps[self._dirichlet] = 0
        both = None if mu is None else self.facets.sum(mu)
        weights = np.tile(self.rule.weights, fluxes.shape[1])
        for block in chunks(len(squares), 4 * len(weights)):
            dofs = self.facets.dofs[block]
            terms = jumps.take(dofs)
            if mu is not None and both is not None:
                terms /= np.maximum(mu[block], both.take(dofs) - mu[block])
            squares[block] += self._sizes[block] * (terms.reshape(len(dofs), -1) @ weights)

    def data_errors(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The Dirichlet data's approximation error, as pairs of local cells and their terms."""
        problem = self.problem
        data = [c.data for c in problem.forms.model.conditions if c.dirichlet]
        if all(isinstance(value, Parameter) and value.value == data[0].value for value in data):
            return []  # one constant lies in every space
        errors = []
        for piece in problem.pieces:
            if piece.forms.dirichlet and len(piece.pairs):
                cells, facets = np.ascontiguousarray(piece.pairs.T)
                values = piece.forms.data_error(problem.domain.mesh, cells, problem.values(cells))
                own = own_facet(values, problem.forms.dimension)[0, np.arange(len(cells)), facets]
                errors.append((cells, own @ piece.forms.rule.weights))
        return errors

    @cached_property
    def _neumann(self) -> list[tuple[np.ndarray, np.ndarray]]:
        domain, points = self.problem.domain, barycentric(self.rule.points)
        return [
            (
                p.pairs.T,
                p.data(domain, points) * measures(domain.facet_corners(p.pairs))[:, None] ** 0.5,
            )
            for p in self.problem.pieces
            if not p.forms.dirichlet
        ]
