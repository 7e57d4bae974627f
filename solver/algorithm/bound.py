"""The guaranteed bound on the energy error: a duality gap, plus data oscillation."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from forms.quadrature import Rule, barycentric
from solver.algorithm import quantities
from solver.algorithm.discrete import DiscreteProblem
from solver.algorithm.equilibration import EquilibratedFlux
from solver.algorithm.level import Level
from solver.algorithm.oscillation import project
from solver.algorithm.sampling import fine_rules

DEFECT = 1e-6  # the most by which the flux may fail to be equilibrated


@dataclass(frozen=True, eq=False)
class Bound:
    """See docs/error-bound.md.

    Attributes:
        energy: Bounds E(u_h) - E(u) from above.
        relative: sqrt(energy / stored); None if no energy is stored.
        interval: Holds E(u), with a margin for the quadrature error in E(u_h).
        reason: Why this is only an estimate, if it is.
        defect: The flux's relative departure from equilibrium.
        shares: Of `energy`, for each local cell.
    """

    energy: float
    stored: float
    relative: float | None
    interval: tuple[float, float] | None
    reason: str | None
    defect: float
    shares: np.ndarray

    @property
    def guaranteed(self) -> bool:
        return self.reason is None

    def meets(self, accuracy: float | None) -> bool:
        return accuracy is not None and self.relative is not None and self.relative <= accuracy


def compute_bound(level: Level) -> Bound:
    """Collective."""
    problem, laws, comm = level.problem, level.context.laws, level.problem.comm
    with np.errstate(all="ignore"):
        level.context.heed_signals()
        data = project(problem)
        flux = EquilibratedFlux(level, data)
        level.context.heed_signals()
        energies = quantities.stored_energy(problem)
        gaps, doubts = _gaps(problem, flux.coefficients, energies if laws.symmetric else None)
        outside = comm.allreduce(not _dirichlet_data_in_space(problem), MPI.LOR)
        stored = comm.allreduce(energies.sum())
    alphas = np.array(laws.convexity())[problem.forms.material_of[level.domain.cell_labels]]
    if outside:  # the gap cannot see this error, so the estimate borrows the indicators' term
        for cells, terms in level.estimator.data_errors():
            np.add.at(gaps, cells, terms / 2 * (1 if problem.forms.weighted else alphas[cells]))

    # Far from the solution the gap is so tight that quadrature error matters. Allow for it.
    gaps += doubts

    # e <= gap + oscillation * sqrt(2 e), solved for e.
    squares = data.oscillation**2 / alphas
    gap, square = comm.allreduce(np.array([gaps.sum(), squares.sum()])).tolist()
    energy = gap + square + (square * (square + 2 * gap)) ** 0.5 if square else gap
    shares = gaps + squares * ((energy - gap) / square if square and gap < np.inf else 0)

    poles = [pole for found in comm.allgather(data.unbounded) for pole in found]
    faults = {
        "the flux has no potential": not laws.symmetric,
        "a law is not monotone for all t": not all(s.convex for s in laws.surveys),
        "the Dirichlet data do not lie in the discrete space": outside,
        **{f"{pole} and may lie outside L2": True for pole in poles[:1]},
        f"the flux is equilibrated only to {flux.defect:.1e}": not flux.defect <= DEFECT,
        "the equilibrated flux exceeds any that a law can give": not energy < np.inf,
    }
    reason = "; ".join(text for text, found in faults.items() if found) or None
    energy = energy if energy < np.inf else np.inf
    stores = stored > 0 and level.indicators.flux > 100 * level.indicators.noise
    relative = float(energy / stored) ** 0.5 if stores else None
    interval = None
    if laws.symmetric and energy < np.inf:
        reported = float(stored - problem.dot(problem.loads[1], problem.iterate))
        doubt = 2 * float(comm.allreduce(doubts.sum() + data.doubt))
        interval = reported - energy - doubt, reported + doubt
    defect = flux.defect
    del flux
    PETSc.garbage_cleanup(comm)
    return Bound(energy, float(stored), relative, interval, reason, defect, shares)


def _gaps(
    problem: DiscreteProblem, coefficients: np.ndarray, energies: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """For each cell the integral of W(grad u_h) + W*(sigma) - sigma . grad u_h, and by how much
    its rule disagrees with the reported `energies`, which are None without a potential."""
    gaps, doubts = np.empty(len(coefficients)), np.zeros(len(coefficients))
    domain, d = problem.domain, problem.forms.dimension
    for material, block, values in problem.blocks(64):
        local, law = material.equilibration, material.law
        if energies is None or (law.linear and not law.varies):
            gaps[block] = local.distance(coefficients[block], domain.mesh, block, values)
            continue
        rules: Iterable[tuple[Any, Rule]] = [(slice(None), local.reference.rule)]
        if law.varies:  # the usual rule could miss a thin layer or an inclusion
            rules = fine_rules(problem, domain.corners(block), problem.forms.data_degree, 1)
        for rows, (points, weights) in rules:
            cells = block[rows]
            fields = local.fields(coefficients[cells], points, domain.mesh, cells, values[rows])
            g, sigma = (field.reshape(-1, d) for field in fields)
            x = (barycentric(points) @ domain.corners(cells)).reshape(-1, d) if law.varies else g
            volumes = problem.volumes[cells]
            gap = material.potential.gap(x, g, sigma).reshape(len(cells), -1)
            gaps[cells] = volumes * (gap @ weights)
            if not material.polynomial:
                density = material.potential.density(x, g).reshape(len(cells), -1)
                doubts[cells] = abs(volumes * (density @ weights) - energies[cells])
    return gaps, doubts


def _dirichlet_data_in_space(problem: DiscreteProblem) -> bool:
    """Whether u meets the data all over this rank's Dirichlet facets. Collective."""
    scale = problem.comm.allreduce(abs(problem.iterate).max(initial=0), MPI.MAX)
    for piece in (piece for piece in problem.pieces if piece.forms.dirichlet):
        corners = problem.domain.facet_corners(piece.pairs)
        # Far from the origin, round-off in x shows in the data.
        slopes = np.ptp(problem.values(piece.pairs[:, 0]), axis=1) / np.ptp(corners, axis=1).max(
            axis=1
        )
        noise = 1e-13 * scale + 1e-14 * slopes * abs(corners).max(axis=(1, 2))
        for rows, (points, _) in fine_rules(problem, corners, problem.forms.data_degree, 1):
            data = piece.data(problem.domain, barycentric(points), rows)
            if not (
                abs(problem.trace(piece.pairs[rows], points) - data) <= noise[rows, None]
            ).all():
                return False
    return True
