"""The nodes of a plane mesh at which an interface between two materials, or the rim, has a kink."""

import numpy as np

from meshes.distributed.exchange import SharedSum
from meshes.simplex.curves import applied, determinants
from solver.discrete.solution import Solution
from solver.discrete.state import floors, secants

KINK = 0.25  # radians
CONTRAST = 1.5  # the mean of mu around a node, over its harmonic mean
MILD = 0.2  # without a contrast, as at a magnet's corner, the gradient has only a logarithm


def corners(u: Solution) -> np.ndarray:
    """By node, from 0 to 1, how singular the field is there. The errors on a coarse mesh may not
    show it. Collective."""
    space = u.space
    domain, shared = space.domain, SharedSum(space.domain.node_map)
    # From each vertex, the true directions of its two edges.
    jacobians, reference = domain.cells().jacobians(np.eye(3)), np.eye(3)[:, 1:]
    ahead, behind = (
        applied(jacobians, np.tile(np.roll(reference, k, 0) - reference, (len(jacobians), 1, 1)))
        for k in (1, -1)
    )
    sines = abs(determinants(np.stack([ahead, behind], axis=-1)))
    angles = np.arctan2(sines, (ahead * behind).sum(axis=2))

    def summed(cells: np.ndarray, factors: np.ndarray | float = 1) -> np.ndarray:
        terms = (angles[cells].T * factors).T.ravel()
        sums = np.bincount(domain.nodes[cells].ravel(), terms, len(domain.points))
        return shared(sums.astype(float))

    every = np.arange(domain.local_cells)
    whole, kinks = summed(every), np.zeros(len(domain.points), bool)
    for part in space.parts:
        inside = summed(part.cells)
        kinks |= (inside > 0) & (inside < whole - 1e-6) & (abs(inside - whole / 2) > KINK)
    with np.errstate(all="ignore"):
        mu = secants(u, every, floors(u))
        contrast = summed(every, mu) * summed(every, 1 / mu) > CONTRAST * whole**2
    turns_inwards = (whole > np.pi + KINK) & (whole < 2 * np.pi - KINK)  # the rim does
    return np.where(turns_inwards | (kinks & contrast), 1, MILD * kinks)
