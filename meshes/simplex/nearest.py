"""The nearest of some known points."""

import numpy as np

from meshes.simplex.curves import batches

FEW = 20_000_000  # pairs; comparing them all is quicker than importing SciPy


def nearest(known: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the distance to the nearest known one, and its row."""
    if not 0 < len(known) * len(points) <= FEW:
        from scipy.spatial import KDTree

        return KDTree(known).query(points)
    rows = np.empty(len(points), int)
    for batch in batches(len(points), len(known)):
        squares = ((x[:, None] - y) ** 2 for x, y in zip(points[batch].T, known.T, strict=True))
        rows[batch] = np.argmin(sum(squares), axis=1)
    return np.linalg.norm(points - known[rows], axis=1), rows
