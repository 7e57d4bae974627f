"""The residual error estimator on one mesh."""

from dataclasses import replace
from functools import cached_property, partial

from mpi4py import MPI

import numpy as np

from forms import indicators
from forms.compile.kernels import CellKernel, chunks
from forms.quadrature import barycentric, on_facets, rule
from forms.symbols import Parameter
from meshes.distributed.facets import FacetSpace
from meshes.records import frozen
from solver.discrete.discretisation import DiscreteBoundary, DiscreteMaterial, Discretisation
from solver.discrete.parts import as_slice
from solver.discrete.solution import Solution
from solver.discrete.space import Space
from solver.discrete.state import floors


@frozen()
class Indicators:
    """The estimator of one iterate.

    Attributes:
        squares: eta(T)^2 for each local cell.
        total: The estimator.
        flux: The flux's norm, weighted as the estimator is.
        noise: The size of the round-off error in the estimator or the residual.
        weighted: Whether each term is divided by mu.
    """

    squares: np.ndarray
    total: float
    flux: float
    noise: float
    weighted: bool

    def plus(self, comm: MPI.Comm, squares: np.ndarray) -> "Indicators":
        """These indicators with `squares` added, cell by cell. Collective."""
        if not (more := comm.allreduce(float(squares.sum()))):
            return self
        return replace(self, squares=self.squares + squares, total=(self.total**2 + more) ** 0.5)


class Estimator:
    """Creation and calls are collective."""

    def __init__(self, space: Space, weighted: bool) -> None:
        self._space, self._weighted = space, weighted
        self._given = [p for p in space.boundaries if not p.boundary.condition.fixes_value]
        self._degree = facet_degree(space.discretisation)
        self._rule = rule(space.dimension - 1, self._degree)
        self._facets = FacetSpace(space.domain, barycentric(self._rule.points), space.seams)
        self._fixed = self._facets.labelled(space.model.fixes_value)

    def __call__(self, u: Solution) -> Indicators:
        weighted, domain = self._weighted, self._space.domain
        squares, sums = np.empty(u.space.domain.local_cells), np.zeros(3)
        sides, lowest = np.empty((1 + weighted, *self._facets.dofs.shape)), floors(u)
        for material, cells, given in u.blocks(16, lowest):
            terms = material.cached(cell_terms, weighted)(domain, cells, given)
            weights = material.indicator_rule.weights
            means = terms[:, 0] if len(weights) == 1 else weights @ terms
            squares[as_slice(cells)] = means[:, 0]
            sums[1:] += means[:, 1].sum(), means[:, 2].sum()
            fluxes = material.cached(outward_fluxes, weighted, self._degree)(domain, cells, given)
            sides[:, as_slice(cells)] = _on_matching_facet(fluxes, u.space.dimension)
        self._add_jumps(u, squares, *sides)
        for cells, terms in dirichlet_errors(u, weighted, lowest):
            np.add.at(squares, cells, terms)
        sums[0] = squares.sum()
        total, flux, noise = np.sqrt(u.space.comm.allreduce(sums)).tolist()
        noise = max(noise, flux)  # a magnet has a flux, and so round-off, even where u is zero
        return Indicators(squares, total, flux, 1e-15 * u.space.degree**2 * noise, weighted)

    def _add_jumps(
        self, u: Solution, squares: np.ndarray, fluxes: np.ndarray, mu: np.ndarray | None = None
    ) -> None:
        """On the boundary, the "jump" is the one outward flux less what the condition asks for."""
        for part, data in zip(self._given, self._data, strict=True):
            fluxes[*part.pairs.T] -= data
        for term in self._space.terms:
            term.add_outflow(u, fluxes, self._rule.points)
        jumps = self._facets.sum(fluxes)
        jumps *= jumps
        jumps[self._fixed] = 0
        both = None if mu is None else self._facets.sum(mu, signed=False)
        weights = np.tile(self._rule.weights, fluxes.shape[1])
        for block in chunks(len(squares), 4 * len(weights)):
            dofs = self._facets.dofs[block]
            terms = jumps.take(dofs)
            if mu is not None and both is not None:
                terms /= np.maximum(mu[block], both.take(dofs) - mu[block])
            squares[block] += self._sizes[block] * (terms.reshape(len(dofs), -1) @ weights)

    @cached_property
    def _sizes(self) -> np.ndarray:
        return self._space.volumes ** (1 / self._space.dimension)

    @cached_property
    def _data(self) -> list[np.ndarray]:
        """At the facets' quadrature points, times sqrt|F| as the outward fluxes are."""
        at = barycentric(self._rule.points)
        return [
            part.boundary.evaluate(part.boundary.data, part.facets, at)
            * part.measures_at(at) ** 0.5
            for part in self._given
        ]


def facet_degree(discretisation: Discretisation) -> int:
    """Of the rule for the jumps."""
    for boundary in discretisation.boundaries.values():
        if boundary.reaction or (boundary.datum.varies and not boundary.condition.fixes_value):
            return boundary.material.data_degree
    return max(material.flux_degree for material in discretisation.materials)


def dirichlet_errors(
    u: Solution, weighted: bool, lowest: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The Dirichlet data's approximation error, as pairs of local cells and their terms.

    `lowest` holds the materials' floors.
    """
    parts = [part for part in u.space.boundaries if part.boundary.condition.fixes_value]
    data = [part.boundary.data for part in parts]
    if all(isinstance(value, Parameter) and value.value == data[0].value for value in data):
        return []  # one constant lies in every space
    if u.space.model.geometry.radial:  # the axis has no weight, and its terms are 0/0
        parts = [part for part in parts if part.facets.centres[:, 0].any()]
    errors, discretisation = [], u.space.discretisation
    for part in (part for part in parts if len(part.pairs)):
        cells, facets = np.ascontiguousarray(part.pairs.T)
        materials = discretisation.material_of[u.space.domain.cell_labels[cells]]
        given = {"u": u.values(cells), "floor": lowest[materials, None]}
        values = part.boundary.cached(_dirichlet_terms, weighted)(u.space.domain, cells, given)
        on_facet = _on_matching_facet(values, u.space.dimension)[0, np.arange(len(cells)), facets]
        errors.append((cells, on_facet @ part.boundary.rule.weights))
    return errors


def _on_matching_facet(values: np.ndarray, dimension: int) -> np.ndarray:
    """A kernel gives every facet's terms at every facet's points. Keep each facet's own.

    The result is [term, cell, facet, point].
    """
    facets = dimension + 1
    points, terms = values.shape[1] // facets, values.shape[2] // facets
    places = np.arange(values.shape[1] * values.shape[2]).reshape(facets, points, facets, terms)
    own = values.reshape(len(values), places.size).take(np.einsum("fqfk->kfq", places), axis=1)
    return own.swapaxes(0, 1)


def cell_terms(material: DiscreteMaterial, weighted: bool) -> CellKernel:
    terms = partial(
        indicators.cell_terms, material.law, material.source, material.functions, weighted
    )
    return material.at_points(terms, material.indicator_rule.points)


def outward_fluxes(material: DiscreteMaterial, weighted: bool, degree: int) -> CellKernel:
    fluxes = partial(indicators.outward_fluxes, material.law, material.functions, weighted)
    return material.at_points(fluxes, on_facets(rule(material.law.dimension - 1, degree).points))


def _dirichlet_terms(boundary: DiscreteBoundary, weighted: bool) -> CellKernel:
    material = boundary.material
    terms = partial(
        indicators.dirichlet_terms, material.law, boundary.data, material.functions, weighted
    )
    return material.at_points(terms, on_facets(boundary.rule.points))
