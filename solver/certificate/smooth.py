"""The integrand of a quantity's interval where the law is smooth, by cell or by piece."""

import numpy as np

from solver.certificate import allowances
from solver.certificate.mismatch import Mismatch, Peaks

MOST = 0.95  # the greatest share of kappa that the terms of second order may use up


def smooth_factors(peaks: Peaks, kappa: float | np.ndarray) -> np.ndarray:
    """1 / (kappa' (1 + sqrt(1 - eta))^2); infinite where that formula does not hold."""
    reduced = kappa - (peaks.bending + peaks.stress)
    eta = (peaks.s + kappa * peaks.r) / reduced
    holds = (reduced >= (1 - MOST) * kappa) & (eta < 1) & (peaks.rough == 0)
    return np.where(holds, 1 / (reduced * (1 + np.sqrt(1 - eta)) ** 2), np.inf)


def on_smooth_cells(mismatch: Mismatch, kappa: float) -> np.ndarray:
    """+-r . grad z + factor |+-s + kappa r|^2, with a row for each end; or else infinity."""
    m, errors, peaks, _ = mismatch
    factors = smooth_factors(peaks, kappa) * (1 + allowances.INVERSION)
    square = m.ss + errors.ss + 2 * kappa * errors.sr + kappa**2 * (m.rr + errors.rr)
    width, shift = factors * square + errors.residual, m.residual + 2 * kappa * factors * m.sr
    return np.where(factors < np.inf, [width + shift, width - shift], np.inf)
