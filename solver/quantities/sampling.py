"""The solution at any points."""

from typing import NamedTuple

import numpy as np

from forms.quadrature import barycentric
from meshes.distributed.search import holders
from solver.discrete.problem import DiscreteProblem


class Samples(NamedTuple):
    """Each has a row for each point. `gradient` is the geometry's, and `mu` the law's secant."""

    u: np.ndarray
    gradient: np.ndarray
    flux: np.ndarray
    mu: np.ndarray


def at_points(problem: DiscreteProblem, points: np.ndarray) -> Samples:
    """The same on all ranks, which must give the same points. NaN outside. Collective."""
    rows, cells, reference = holders(problem.domain, points, problem.model.real(problem.domain))
    found = problem.comm.allgather((rows, in_cells(problem, cells, reference)))
    whole = Samples(*(np.full((len(points), *own.shape[1:]), np.nan) for own in found[0][1]))
    for rows, samples in found:
        for values, own in zip(whole, samples, strict=True):
            values[rows] = own
    return whole


def in_cells(problem: DiscreteProblem, cells: np.ndarray, reference: np.ndarray) -> Samples:
    """At one reference point in each of some local cells."""
    u, mu = np.empty((2, len(cells)))
    gradient, flux = np.empty((2, len(cells), problem.dimension))
    materials = problem.discretisation.material_of[problem.domain.cell_labels[cells]]
    for index in np.unique(materials):
        law, every = problem.parts[index].material.examined, np.flatnonzero(materials == index)
        for rows in np.array_split(every, 1 + len(every) // 4096):
            own, points = cells[rows], reference[rows, None]
            basis = problem.element.tabulate(0, reference[rows])[0, :, :, 0]
            u[rows] = (basis * problem.values(own)).sum(axis=1)
            gradient[rows] = problem.gradients(own, points)[:, 0]
            x = problem.domain.cells(own).points(barycentric(points))[:, 0]
            with np.errstate(all="ignore"):
                a, g = law.at(x), gradient[rows] - law.shift_at(x)
                flux[rows] = law.potential.flux(a, g) - law.offset_at(x)
                mu[rows] = law.potential.weight(a, g)
    return Samples(u, gradient, flux, mu)
