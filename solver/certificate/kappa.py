"""Choosing kappa. Any positive one gives a true interval, so this is no part of the proof."""

from mpi4py import MPI

import numpy as np

from solver.certificate.mismatch import Mismatch, Peaks, Products
from solver.certificate.smooth import MOST, smooth_factors


def best_kappa(
    comm: MPI.Comm,
    mismatch: Mismatch,
    has_curve: np.ndarray,
    linear: float,
    inverse: float,
    stored: float,
) -> float:
    """About the one that makes the interval narrowest. Collective.

    Args:
        has_curve: By cell, whether its law has one.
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
            cost = expected_widths(m, peaks, has_curve, kappa)
            costs.append(cost[cost < np.inf].sum() + kappa * linear + inverse / kappa)
        best = float(kappas[comm.allreduce(np.array(costs)).argmin()])
    return best if 0 < best < np.inf else 1.0


def expected_widths(m: Products, peaks: Peaks, has_curve: np.ndarray, kappa: float) -> np.ndarray:
    """By cell, about what it adds to the half-width."""
    squares, growth = m.ss + kappa**2 * m.rr, peaks.bending / kappa
    smooth = smooth_factors(peaks, kappa) * squares
    # Convexity alone gives about this, and more the further it leads from the iterate.
    alone = np.clip(growth, 1, 30) * abs(m.energy) / kappa + kappa * m.rr
    exact = (SHARE * np.clip(growth, 0.3, 10) ** 2 * abs(m.energy) + squares / 3) / kappa
    return np.where(has_curve, np.fmin(smooth, exact), np.where(smooth < np.inf, smooth, alone))


SHARE = 0.02
