"""The nearest of some known points."""

import numpy as np

FEW = 200_000  # pairs; comparing them all is far quicker than importing SciPy


def nearest(known: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the distance to the nearest known one, and its row."""
    if 0 < len(known) * len(points) <= FEW:
        distances = np.linalg.norm(points[:, None] - known, axis=2)
        return distances.min(axis=1), distances.argmin(axis=1)
    from scipy.spatial import KDTree

    return KDTree(known).query(points)
