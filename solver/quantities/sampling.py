"""The solution at any points."""

from typing import NamedTuple

import numpy as np

from forms.quadrature import barycentric
from meshes.distributed.search import holders
from solver.discrete.solution import Solution
from solver.runtime.collective import large


class Samples(NamedTuple):
    """Each has a row for each point. `gradient` is the geometry's, and `mu` the law's secant."""

    u: np.ndarray
    gradient: np.ndarray
    flux: np.ndarray
    mu: np.ndarray


def at_points(solution: Solution, points: np.ndarray) -> Samples:
    """The same on all ranks, which must give the same points. NaN outside. Collective."""
    rows, cells, reference = holders(
        solution.space.domain, points, solution.space.model.real(solution.space.domain)
    )
    gathered = large(solution.space.comm).allgather((rows, in_cells(solution, cells, reference)))
    merged = Samples(*(np.full((len(points), *some.shape[1:]), np.nan) for some in gathered[0][1]))
    for rows, samples in gathered:
        for values, some in zip(merged, samples, strict=True):
            values[rows] = some
    return merged


def in_cells(solution: Solution, cells: np.ndarray, reference: np.ndarray) -> Samples:
    """At one reference point in each of some local cells."""
    u, mu = np.empty((2, len(cells)))
    gradient, flux = np.empty((2, len(cells), solution.space.dimension))
    materials = solution.space.discretisation.material_of[solution.space.domain.cell_labels[cells]]
    for index in np.unique(materials):
        law = solution.space.parts[index].material.examined
        every = np.flatnonzero(materials == index)
        for rows in np.array_split(every, 1 + len(every) // 4096):
            some, points = cells[rows], reference[rows, None]
            basis = solution.space.element.tabulate(0, reference[rows])[0, :, :, 0]
            u[rows] = (basis * solution.values(some)).sum(axis=1)
            gradient[rows] = solution.gradients(some, points)[:, 0]
            x = solution.space.domain.cells(some).points(barycentric(points))[:, 0]
            with np.errstate(all="ignore"):
                a, g = law.at(x), gradient[rows] - law.shift_at(x)
                flux[rows] = law.potential.flux(a, g) - law.offset_at(x)
                mu[rows] = law.potential.weight(a, g)
    return Samples(u, gradient, flux, mu)
