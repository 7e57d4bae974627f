"""An estimate for the gradient at a point where no interval can be proved."""

import numpy as np

from forms.quadrature import barycentric, composite
from meshes.distributed.search import locate
from meshes.simplex.bernstein import basis_of
from solver.bound.energy import Evidence
from solver.bound.equilibration import control_points
from solver.quantities.functional import Interval

SAFETY = 2


def estimated_at(
    evidence: Evidence, point: np.ndarray, directions: np.ndarray, reason: str
) -> list[Interval]:
    """Its products with these directions. Collective.

    The iterate and the equilibrated flux each give a gradient, and the two differ by about their
    errors. What the rest of the mesh adds is of the size of the energy's relative error.
    """
    problem, bound, d = evidence.problem, evidence.bound, evidence.problem.dimension
    location = locate(problem.domain, point, problem.model.real(problem.domain))
    assert location
    (rank, cell, reference), found = location, None
    shares = np.zeros(problem.domain.local_cells)
    if problem.comm.rank == rank:
        cells, points = np.array([cell]), np.vstack([reference, composite(d, 2, 3).points])
        material = problem.discretisation.material_of[problem.domain.cell_labels[cell]]
        law, own = problem.parts[material].material.examined, problem.domain.cells(cells)
        x, g = own.points(barycentric(points))[0], problem.gradients(cells, points)[0]
        control = control_points(problem, evidence.flux.coefficients[cells])
        sigma = own.fluxes(
            basis_of(control, d).values(control, barycentric(points)), barycentric(points)
        )
        shifted = g - law.shift_at(x)
        other = law.potential.inverse(law.at(x), shifted, sigma[0] + law.offset_at(x))
        shares[cell] = (
            SAFETY * np.nan_to_num(np.linalg.norm(other - shifted, axis=1), nan=np.inf).max()
        )
        found = g[0], shares[cell]
    g, near = problem.comm.bcast(found, rank)
    size = float(np.linalg.norm(g))
    far = 10 * (bound.relative or 0) ** 2 * size
    if 0 < bound.error < np.inf:
        shares += far / bound.error * bound.errors
    radius = near + far + 1e-13 * size
    return [
        Interval(value, value - radius, value + radius, reason, shares, size)
        for value in (directions @ g).tolist()
    ]
