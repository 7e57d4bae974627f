"""FEMM's B-H curve: the natural cubic spline of H against B, smoothed until it rises."""

import numpy as np

from solver.runtime.errors import InputError

ROUNDS = 2000


def _slopes(b: np.ndarray, h: np.ndarray) -> np.ndarray | None:
    """dH/dB at the points, or None if the spline does not rise everywhere."""
    from scipy.interpolate import CubicSpline  # slow to import

    if not ((np.diff(b) > 1e-12 * b[1:]).all() and (np.diff(h) > 0).all()):
        return None
    slope = CubicSpline(b, h, bc_type="natural").derivative()
    turns = slope.derivative().roots(discontinuity=False, extrapolate=False)
    return slope(b) if slope(np.append(b, turns[np.isfinite(turns)])).min() > 0 else None


def smoothed(b: np.ndarray, h: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """B, H, the slopes, and how often each inner point became the mean of three."""
    points = np.array([b, h], float)
    for rounds in range(ROUNDS if points[:, -1].min() > 1e-30 else 0):
        if (slopes := _slopes(points[0], points[1])) is not None:
            return points[0], points[1], slopes, rounds
        points[:, 1:-1] = (points[:, :-2] + points[:, 1:-1] + points[:, 2:]) / 3
    raise InputError("The B-H table does not rise, even when it is smoothed. Correct its points.")
