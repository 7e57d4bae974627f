"""The solution at any points. As in `Locator`, each call of NumPy counts."""

from typing import NamedTuple

import numpy as np

from forms.quadrature import barycentric
from meshes.distributed.locator import BATCH, Locator, Places
from meshes.distributed.search import cells_near
from meshes.simplex.bernstein import bernstein
from meshes.simplex.curves import batches
from meshes.simplex.tangents import Tangents
from solver.discrete.solution import Solution
from solver.enclosures.law import ExaminedLaw
from solver.runtime.collective import large


class Samples(NamedTuple):
    """Each has a row for each point. `gradient` is the geometry's, and `mu` the law's secant."""

    u: np.ndarray
    gradient: np.ndarray
    flux: np.ndarray
    mu: np.ndarray


def at_points(solution: Solution, points: np.ndarray) -> Samples:
    """As `Sampler.at`, for a single use. Collective."""
    domain = solution.space.domain
    cells = cells_near(domain, points, solution.space.model.real(domain))
    return Samples(*Sampler(solution, cells).at(points))


class Sampler:
    """The solution on some local cells. It keeps no mesh alive.

    Fields are given as a list of the first `count` of those in `Samples`.
    """

    def __init__(self, solution: Solution, cells: np.ndarray) -> None:
        space = solution.space
        self._locator, self._comm = Locator(space.domain, cells), space.comm
        self.geometry, self.dimension = space.model.geometry, space.dimension
        cells = self._locator.cells
        self._tangents = Tangents(bernstein(space.dimension, space.degree))
        self._first = solution.values(cells)[:, 0].copy()
        self._changes = np.ascontiguousarray(solution.control_points(cells, less_first=True))
        self._laws = _laws(solution)
        self._law_of = space.discretisation.material_of[space.domain.cell_labels[cells]]
        if self.geometry.radial:
            self._near_axis = 1e-7 * space.domain.cells(cells).diameters

    def at(self, points: np.ndarray, count: int = 4) -> list[np.ndarray]:
        """The same on all ranks, which must give the same points. NaN outside. Collective."""
        places = self._locator.holders(points)
        fields = self._in_cells(places, points.take(places.rows, 0), count)
        if self._comm.size == 1 and len(places.rows) == len(points):
            return fields
        merged = [np.full((len(points), *some.shape[1:]), np.nan) for some in fields]
        shares = [(places.rows, fields)]
        for rows, share in shares if self._comm.size == 1 else large(self._comm).allgather(*shares):
            for values, some in zip(merged, share, strict=True):
                values[rows] = some
        return merged

    def _in_cells(self, places: Places, x: np.ndarray, count: int) -> list[np.ndarray]:
        if len(x) > BATCH:
            batches = np.array_split(np.arange(len(x)), 1 + len(x) // BATCH)
            parts = (self._in_cells(places.take(rows), x[rows], count) for rows in batches)
            return [*map(np.concatenate, zip(*parts, strict=True))]
        cells, tangents = places.cells, self._tangents
        values = tangents(tangents.spread(self._changes.take(cells, 0)), places.barycentric)
        u = np.vecdot(values, places.barycentric)[:, 0] + self._first.take(cells)
        if count == 1:
            return [u]
        g = np.vecdot(values, places.slopes) * tangents.degree
        if self.geometry.radial:  # as in `Solution.gradients`
            r = x[:, 0]
            if len(on_axis := (r <= self._near_axis.take(cells)).nonzero()[0]):
                r = np.where(r <= self._near_axis.take(cells), np.inf, r)
                g[on_axis] *= 2, 0
            g[:, 0] += u / r
        if count == 2:
            return [u, g]
        return [u, g, *_fluxes(self._laws, self._law_of.take(cells), x, g, count > 3)]


def at_nodes(solution: Solution) -> Samples:
    """At the element's nodes in each local cell in turn."""
    space, nodes = solution.space, solution.space.element.points
    cells, laws = np.arange(space.domain.local_cells), _laws(solution)
    x, g = np.empty((2, len(cells), *nodes.shape))
    for rows in batches(len(cells), nodes.size):
        x[rows] = space.domain.cells(cells[rows]).points(barycentric(nodes))
        g[rows] = solution.gradients(cells[rows], nodes)
    x, g = x.reshape(-1, space.dimension), g.reshape(-1, space.dimension)
    indices = space.discretisation.material_of[space.domain.cell_labels].repeat(len(nodes))
    return Samples(solution.values().ravel(), g, *_fluxes(laws, indices, x, g))


def _laws(solution: Solution) -> list[ExaminedLaw]:
    return [material.examined for material in solution.space.discretisation.materials]


@np.errstate(all="ignore")
def _fluxes(
    laws: list[ExaminedLaw], indices: np.ndarray, x: np.ndarray, g: np.ndarray, with_mu: bool = True
) -> list[np.ndarray]:
    """By each point's own law."""
    if len(present := set(indices.tolist())) != 1:
        fields = [np.empty(g.shape), np.empty(len(g))][: 1 + with_mu]
        for rows in (indices == index for index in present):
            parts = _fluxes(laws, indices[rows], x[rows], g[rows], with_mu)
            for values, part in zip(fields, parts, strict=True):
                values[rows] = part
        return fields
    law = laws[present.pop()]
    a = law.at(x) if law.varies else np.zeros((0, len(x)))
    g = g - law.shift_at(x) if law.shift else g
    flux = law.constant_mu * g if law.constant_mu else law.potential.flux(a, g)
    flux = flux - law.offset_at(x) if law.offset else flux
    return [flux, law.potential.weight(a, g)] if with_mu else [flux]
