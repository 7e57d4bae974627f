"""The guaranteed bound on the energy error: a duality gap, plus data oscillation."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from forms.quadrature import barycentric, on_facets
from solver.algorithm import quantities
from solver.algorithm.discrete import DiscreteProblem
from solver.algorithm.equilibration import EquilibratedFlux
from solver.algorithm.level import Level
from solver.algorithm.monotonicity import REMOTE
from solver.algorithm.oscillation import project
from solver.algorithm.sampling import fine_rules

DEFECT = 1e-6  # the most by which the flux may fail to be equilibrated


@dataclass(frozen=True, eq=False)
class Bound:
    """See docs/error-bound.md.

    Attributes:
        energy: Bounds E(u_h) - E(u) from above.
        relative: sqrt(energy / stored energy); None if no energy is stored.
        reason: Why this is only an estimate, if it is.
        defect: The flux's relative departure from equilibrium.
        shares: Of `energy`, for each local cell.
    """

    energy: float
    relative: float | None
    reason: str | None
    defect: float
    shares: np.ndarray

    @property
    def guaranteed(self) -> bool:
        return self.reason is None


def compute_bound(level: Level) -> Bound:
    """Collective."""
    problem, laws, comm = level.problem, level.context.laws, level.problem.comm
    with np.errstate(all="ignore"):
        data = project(problem)
        flux = EquilibratedFlux(level, data)
        energies = quantities.stored_energy(problem)
        gaps = _gaps(problem, flux.coefficients, energies if laws.symmetric else None)
        outside = comm.allreduce(not _dirichlet_data_in_space(problem), MPI.LOR)
        stored = comm.allreduce(energies.sum())
    alphas = np.array(laws.convexity())[problem.forms.material_of[level.domain.cell_labels]]
    if outside:  # the gap cannot see this error, so the estimate borrows the indicators' term
        for cells, terms in level.estimator.data_errors():
            np.add.at(gaps, cells, terms / 2 * (1 if problem.forms.weighted else alphas[cells]))

    # e <= gap + oscillation * sqrt(2 e), solved for e.
    squares = data.oscillation**2 / alphas
    gap, square = comm.allreduce(np.array([gaps.sum(), squares.sum()])).tolist()
    energy = gap + square + (square * (square + 2 * gap)) ** 0.5 if square else gap
    shares = gaps + squares * ((energy - gap) / square if square and gap < np.inf else 0)

    poles = [pole for found in comm.allgather(data.unbounded) for pole in found]
    faults = {
        "the flux has no potential": not laws.symmetric,
        "a law is not monotone for all t": any(s.limit < REMOTE for s in laws.surveys),
        "the Dirichlet data do not lie in the discrete space": outside,
        **{f"{pole} and may lie outside L2": True for pole in poles[:1]},
        f"the flux is equilibrated only to {flux.defect:.1e}": not flux.defect <= DEFECT,
        "the equilibrated flux exceeds any that a law can give": not energy < np.inf,
    }
    reason = "; ".join(text for text, found in faults.items() if found) or None
    energy = energy if energy < np.inf else np.inf
    stores = stored > 0 and level.indicators.flux > 100 * level.indicators.noise
    relative = float(energy / stored) ** 0.5 if stores else None
    defect = flux.defect
    del flux
    PETSc.garbage_cleanup(comm)
    return Bound(energy, relative, reason, defect, shares)


def _gaps(
    problem: DiscreteProblem, coefficients: np.ndarray, energies: np.ndarray | None
) -> np.ndarray:
    """The integral of W(grad u_h) + W*(sigma) - sigma . grad u_h over each cell."""
    gaps = np.empty(len(coefficients))
    for material, cells, values in problem.blocks(64):
        local, where = material.equilibration, (problem.domain.mesh, cells, values)
        if material.law.linear or energies is None:
            gaps[cells] = local.distance(coefficients[cells], *where)
        else:
            x, g, sigma = local.fields(coefficients[cells], *where)
            weights, volumes = local.reference.rule.weights, problem.volumes[cells]
            pointwise = material.potential.gap(x, g, sigma)
            gaps[cells] = volumes * (pointwise.reshape(len(cells), -1) @ weights)
            if not material.polynomial:
                # Far from the solution the gap is tight enough for quadrature error to matter.
                # So allow for its difference from the finer rule of the reported energy.
                density = material.potential.density(x, g).reshape(len(cells), -1)
                gaps[cells] += abs(volumes * (density @ weights) - energies[cells])
    return gaps


def _dirichlet_data_in_space(problem: DiscreteProblem) -> bool:
    """Whether u meets the data all over this rank's Dirichlet facets. Collective."""
    domain, element = problem.domain, problem.u.function_space.element.basix_element
    scale = problem.comm.allreduce(abs(problem.iterate).max(initial=0), MPI.MAX)
    for piece in (piece for piece in problem.pieces if piece.forms.dirichlet):
        corners = domain.facet_corners(piece.pairs)
        for rows, (points, _) in fine_rules(problem, corners, problem.forms.data_degree, 1):
            basis = element.tabulate(0, on_facets(points))[0, :, :, 0]
            traces = problem.values(piece.pairs[rows, 0]) @ basis.T
            traces = traces.reshape(len(rows), -1, len(points))
            own = traces[np.arange(len(rows)), piece.pairs[rows, 1]]
            if not abs(own - piece.data(domain, barycentric(points), rows)).max() <= 1e-13 * scale:
                return False
    return True
