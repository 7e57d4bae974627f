"""Telling the outline of a hole from an outer one, where periodic sides or the axis cut them."""

from collections.abc import Sequence

import numpy as np

from meshes.distributed.seams import Pairing
from meshes.simplex.graphs import components


def of_holes(
    pairings: Sequence[Pairing],
    loops: np.ndarray,
    nodes: np.ndarray,
    x: np.ndarray,
    normals: np.ndarray,
    tied: np.ndarray,
) -> np.ndarray:
    """Which facets belong to a loop around a hole: one that encloses a negative area.

    A loop consists of chains, which periodic sides join. Each is closed through the centre of the
    sector, or else by its chord. A loop that runs on and on through shifted sides encloses nothing.

    Args:
        loops: The number of each facet's loop. The others also have a row for each facet.
        tied: Which of its two nodes are tied to another.
    """
    normals = normals * np.linalg.norm(x[:, 1] - x[:, 0], axis=1, keepdims=True)
    if turn := next((pairing for pairing in pairings if pairing.angle), None):
        pivots, endless = turn.centre, np.zeros(loops.max() + 1, bool)
    else:
        chains = components(nodes.max() + 1, *nodes.T)[nodes]
        # The ends of the chains come last, and so are the ones that are kept.
        order = np.argsort(-np.bincount(nodes.ravel())[nodes.ravel()], kind="stable")
        points = np.zeros((chains.max() + 1, 2))
        points[chains.ravel()[order]] = x.reshape(-1, 2)[order]
        net = np.hypot(*(np.bincount(loops, part) for part in normals.T))
        pivots, joined = points[chains[:, 0]], np.bincount(loops, tied.any(axis=1)) > 0
        endless = joined & (net > 1e-9 * abs(normals).sum())
    areas = np.bincount(loops, ((x[:, 0] - pivots) * normals).sum(axis=1))
    return ((areas < 0) & ~endless)[loops]
