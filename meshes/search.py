"""Where a point lies in a domain."""

import numpy as np

from meshes.domain import Domain
from meshes.geometry import in_reference_cell, reference_points


def locate(domain: Domain, point: np.ndarray) -> tuple[int, int, np.ndarray] | None:
    """The rank, cell and reference coordinates of a point; None if outside. Collective.

    Of several cells that touch the point, position decides, so that every partition agrees.
    """
    near = np.arange(domain.local_cells)
    for axis in range(domain.dimension):
        columns = domain.points[:, axis][domain.nodes[near].T] - point[axis]
        low, high = columns.min(axis=0), columns.max(axis=0)
        slack = 1e-9 * (high - low) + 1e-15 * abs(point[axis])
        near = near[(low <= slack) & (high >= -slack)]
    corners = domain.corners(near)
    reference = reference_points(corners, point)
    inside = np.flatnonzero(in_reference_cell(reference, 1e-8))
    centres = np.sort(corners, axis=1).sum(axis=1)
    own = [(tuple(centres[i]), domain.comm.rank, int(near[i]), reference[i]) for i in inside]
    found = [entry for entries in domain.comm.allgather(own) for entry in entries]
    return min(found, key=lambda entry: entry[:3])[1:] if found else None
