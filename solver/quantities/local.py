"""An estimate for the gradient at a point where no interval can be proved."""

import numpy as np

from forms.quadrature import barycentric, composite
from meshes.distributed.search import locate
from meshes.simplex.bernstein import basis_of
from solver.certificate.energy import EnergyBound
from solver.certificate.equilibrium import control_points
from solver.certificate.intervals import Estimate
from solver.certificate.quantity import QuantityBound
from solver.certificate.witness import Witness

SAFETY = 2


def estimated_at(
    witness: Witness, bound: EnergyBound, point: np.ndarray, directions: np.ndarray, reason: str
) -> list[QuantityBound]:
    """Its products with these directions. Collective.

    The iterate and the equilibrated flux each give a gradient, and the two differ by about their
    errors. What the rest of the mesh adds is of the size of the energy's relative error.
    """
    space, d = witness.u.space, witness.u.space.dimension
    location = locate(space.domain, point, space.model.real(space.domain))
    assert location
    (rank, cell, reference), sample = location, None
    shares = np.zeros(space.domain.local_cells)
    if space.comm.rank == rank:
        cells, points = np.array([cell]), np.vstack([reference, composite(d, 2, 3).points])
        material = space.discretisation.material_of[space.domain.cell_labels[cell]]
        law, simplices = space.parts[material].material.examined, space.domain.cells(cells)
        x, g = simplices.points(barycentric(points))[0], witness.u.gradients(cells, points)[0]
        control = control_points(space, witness.flux[cells])
        sigma = simplices.fluxes(
            basis_of(control, d).values(control, barycentric(points)), barycentric(points)
        )
        shifted = g - law.shift_at(x)
        other = law.potential.inverse(law.at(x), shifted, sigma[0] + law.offset_at(x))
        shares[cell] = (
            SAFETY * np.nan_to_num(np.linalg.norm(other - shifted, axis=1), nan=np.inf).max()
        )
        sample = g[0], shares[cell]
    g, near = space.comm.bcast(sample, rank)
    size = float(np.linalg.norm(g))
    far = 10 * (bound.relative or 0) ** 2 * size
    if 0 < bound.error < np.inf:
        shares += far / bound.error * bound.errors
    radius = near + far + 1e-13 * size
    return [
        QuantityBound(
            Estimate.of(value, value - radius, value + radius, [reason]), shares, 1e-13 * size, size
        )
        for value in (directions @ g).tolist()
    ]
