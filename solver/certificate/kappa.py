"""Choosing kappa. Any positive one gives a true interval, so this is no part of the proof."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from solver.certificate.mismatch import Mismatch

MOST = 0.95  # the greatest share of kappa that the terms of second order may use up


def best_kappa(
    comm: MPI.Comm,
    mismatch: Mismatch,
    factors_at: Callable[[float], np.ndarray],
    linear: float,
    inverse: float,
    stored: float,
) -> float:
    """About the one that makes the interval narrowest. Collective.

    Args:
        factors_at: Gives `quantity.smooth_factors`.
        linear, inverse: This rank's factors of kappa and of 1 / kappa in further terms.
        stored: The stored energy, for a scale.
    """
    m, peaks = mismatch.integrals, mismatch.peaks
    linear = np.nan_to_num(linear, posinf=0)
    sums = m.ss.sum() / 4 + inverse, m.rr.sum() / 4 + linear, abs(m.energy).sum()
    dual, primal, energy = comm.allreduce(np.nan_to_num(sums, posinf=0))
    floor = 1e-30 * abs(stored) + 1e-150
    # The stress has no other bound, so its cells must all count as smooth.
    least = max(comm.allgather(np.nan_to_num(peaks.stress, posinf=0).max(initial=0))) / MOST * 1.001
    best = max(np.sqrt((dual + 1e-30 * energy + 1e-150) / (primal + floor)) / 2, least)
    for steps in (2.0 ** np.arange(0, 16, 1.5), 2.0 ** np.arange(-1.2, 1.3, 0.4)):
        kappas, costs = np.maximum(best * steps, least), []
        for kappa in kappas:
            factors = factors_at(kappa)
            # Convexity alone gives about this, and more the further it leads from the iterate.
            growth = np.clip(peaks.bending / kappa, 1, 30)
            alone = growth * abs(m.energy) / kappa + kappa * m.rr
            cost = np.where(factors < np.inf, factors * (m.ss + kappa**2 * m.rr), alone)
            costs.append(np.nan_to_num(cost, posinf=0).sum() + kappa * linear + inverse / kappa)
        best = float(kappas[comm.allreduce(np.array(costs)).argmin()])
    return best if 0 < best < np.inf else 1.0
