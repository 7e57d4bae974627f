"""The integrand of a quantity's interval where `smooth` has no good bound. All is collective.

At a point, its maximum is kappa Gamma(a, h) - tau . grad z / kappa, where

    a = grad u_h -+ grad z / kappa,    h = sigma +- tau / kappa,

and Gamma(a, h) is the greatest (v - a) . (h - flux(v)). The duality gap of a and h bounds Gamma for
any convex law. For a law with a `curve`, Gamma itself is bounded. Results have a row for each end.
"""

import numpy as np

from meshes.simplex.pieces import Pieces
from solver.certificate import allowances, laws
from solver.certificate.energy import Primal
from solver.certificate.functional import Pull
from solver.certificate.integrator import gap_integral
from solver.certificate.intervals import total
from solver.certificate.mismatch import Batch, Mismatch
from solver.certificate.smooth import on_smooth_cells, smooth_factors
from solver.certificate.witness import DualWitness
from solver.discrete.parts import MaterialPart
from solver.enclosures.fitzpatrick import Fitzpatrick
from solver.enclosures.gap import less_shift, with_offset
from solver.enclosures.subdivision import Effort, Verdict, subdivide

POOR = 1.5  # kappa times a factor of `smooth`, from which the exact maximum may be less
NEGLIGIBLE = 1e-4  # of the cells' mean energy density: the curve is not followed below that


def by_convexity(
    primal: Primal,
    dual: DualWitness,
    mismatch: Mismatch,
    part: MaterialPart,
    kappa: float,
    slack: float,
) -> tuple[np.ndarray, list[str]]:
    """On the part's cells, which are divided until they are within about `slack` together."""
    witness, law, ends, obstacles = primal.witness, part.material.examined, [], []
    energy = (mismatch.integrals.energy - mismatch.errors.energy)[part.cells]
    for step in (1 / kappa, -1 / kappa):
        u, flux = witness.u.plus(-step, dual.z.owned), witness.flux + step * dual.flux
        integral = gap_integral(part, u, flux, step * _pulls(dual))
        gaps = primal.integrator.gaps(integral, slack / kappa)
        ends.append(kappa * gaps.high * (1 + allowances.INVERSION) - energy / kappa)
        obstacles += laws.obstacles(law, gaps.reach)
    return np.array(ends), obstacles


def by_exact_maximum(
    primal: Primal, dual: DualWitness, part: MaterialPart, kappa: float, slack: float
) -> np.ndarray:
    """Likewise. As pieces shrink, the formula for smooth ones takes over."""
    witness, law, space = primal.witness, part.material.examined, primal.witness.u.space
    assert law.curve
    cells, pulls = space.domain.cells(part.cells), _pulls(dual)
    volume = total(space.comm, (space.volumes * space.ring_lengths)[part.cells])
    density = total(space.comm, abs(primal.stored[part.cells])) / volume
    gamma = Fitzpatrick(law.curve, NEGLIGIBLE * density)

    def judge(pieces: Pieces) -> Verdict:
        batch = Batch(witness, primal.integrator, part, cells, pieces)
        fields = batch.fields_of(dual)
        m, errors, peaks = mismatch = batch.mismatch(dual, fields)
        ends, loose = on_smooth_cells(mismatch, kappa), np.full(len(pieces), np.inf)
        if len(rows := np.flatnonzero(~(kappa * smooth_factors(peaks, kappa) <= POOR))):
            frame, weights = batch.frame, batch.frame.weights[rows]
            g = less_shift(law, frame, frame.gradient(batch.primal))[rows]
            sigma = with_offset(law, frame, frame.flux(batch.primal))[rows]
            zeta = frame.gradient(fields)[rows]
            tau = frame.flux(fields.with_extra(pulls[batch.cells]))[rows]
            scale, loose[rows] = kappa * batch.measures[rows], 0
            for end, step in zip(ends, (1 / kappa, -1 / kappa), strict=True):
                mean, slack = gamma.mean(g.combined(-step, zeta), sigma.combined(step, tau), weights)
                bound = scale * mean * (1 + allowances.INVERSION)
                end[rows] = np.fmin(end[rows], bound - (m.energy - errors.energy)[rows] / kappa)
                loose[rows] += scale * slack / 2
        # No division gets below what a linear law would give.
        gains = np.fmin(ends.mean(axis=0) - (m.ss / kappa + kappa * m.rr) / 3, loose)
        gains = np.maximum(gains, 0) / cells.measures[pieces.owners]
        enclosed = batch.frame.enclosed(law.program)
        return enclosed.verdict(gains, 0 * pieces.shares, ends.T, True, batch.frame.too_wide)

    sums, effort = np.zeros((len(cells), 2)), Effort(0, 0, 1500, 12, 1e-8, primal.integrator.stop, slack)
    for pieces, verdict in subdivide(cells, law.program, judge, effort):
        np.add.at(sums, pieces.owners, verdict.results)
    return sums.T


def _pulls(dual: DualWitness) -> np.ndarray:
    """By local cell, the part of tau that is a constant vector."""
    pull, space = dual.problem.functional.on_gradient, dual.z.space
    if isinstance(pull, Pull):
        return pull.shifts[space.domain.cell_labels]
    return np.zeros((space.domain.local_cells, space.dimension))
