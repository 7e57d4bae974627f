"""The nodes of a plane mesh at which an interface between two materials, or the rim, has a kink."""

import numpy as np

from meshes.distributed.exchange import SharedSum
from meshes.simplex.curves import applied, determinants
from solver.discrete.space import Space

KINK = 0.25  # radians


def corners(space: Space) -> np.ndarray:
    """The field is singular there, which the errors on a coarse mesh may not show. Collective."""
    domain, shared = space.domain, SharedSum(space.domain.node_map)
    # From each vertex, the true directions of its two edges.
    jacobians, reference = domain.cells().jacobians(np.eye(3)), np.eye(3)[:, 1:]
    ahead, behind = (
        applied(jacobians, np.tile(np.roll(reference, k, 0) - reference, (len(jacobians), 1, 1)))
        for k in (1, -1)
    )
    sines = abs(determinants(np.stack([ahead, behind], axis=-1)))
    angles = np.arctan2(sines, (ahead * behind).sum(axis=2))

    def summed(cells: np.ndarray | slice) -> np.ndarray:
        sums = np.bincount(domain.nodes[cells].ravel(), angles[cells].ravel(), len(domain.points))
        return shared(sums.astype(float))

    whole = summed(slice(None))
    found = (whole > np.pi + KINK) & (whole < 2 * np.pi - KINK)  # where the boundary turns inwards
    for part in space.parts:
        inside = summed(part.cells)
        found |= (inside > 0) & (inside < whole - 1e-6) & (abs(inside - whole / 2) > KINK)
    return found
