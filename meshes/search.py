"""Where a point lies in a domain."""

import numpy as np

from meshes.domain import Domain
from meshes.geometry import in_reference_cell, reference_points


def locate(domain: Domain, point: np.ndarray) -> tuple[int, int, np.ndarray] | None:
    """The rank, cell and reference coordinates of a point; None if outside. Collective.

    Of several cells that touch the point, position decides, so that every partition agrees.
    """
    near = _near(domain, point)
    corners = domain.corners(near)
    reference = reference_points(corners, point)
    inside = np.flatnonzero(in_reference_cell(reference, 1e-8))
    centres = np.sort(corners, axis=1).sum(axis=1)
    own = [(tuple(centres[i]), domain.comm.rank, int(near[i]), reference[i]) for i in inside]
    found = [entry for entries in domain.comm.allgather(own) for entry in entries]
    return min(found, key=lambda entry: entry[:3])[1:] if found else None


def pulled_inside(domain: Domain, point: np.ndarray, rounding: float) -> np.ndarray:
    """The point, moved onto the boundary if only rounding has left it outside. Collective."""
    if point.shape != (domain.dimension,) or locate(domain, point):
        return point
    reach = 2 * domain.dimension * rounding
    corners = domain.corners(_near(domain, point, reach))
    reference = reference_points(corners, point)
    weights = np.column_stack([1 - reference.sum(axis=1), reference]).clip(min=0)
    moved = np.einsum("cv,cvx->cx", weights / weights.sum(axis=1, keepdims=True), corners)
    moved = np.concatenate(domain.comm.allgather(moved))
    distances = np.linalg.norm(moved - point, axis=1)
    # The way into a cell leads towards a vertex, so it may be some times the shortest.
    return moved[distances.argmin()] if distances.min(initial=np.inf) <= 4 * reach else point


def _near(domain: Domain, point: np.ndarray, reach: float = 0.0) -> np.ndarray:
    """The local cells whose bounding box is within reach of the point."""
    near = np.arange(domain.local_cells)
    for axis in range(domain.dimension):
        columns = domain.points[:, axis][domain.nodes[near].T] - point[axis]
        low, high = columns.min(axis=0), columns.max(axis=0)
        slack = reach + 1e-9 * (high - low) + 1e-15 * abs(point[axis])
        near = near[(low <= slack) & (high >= -slack)]
    return near
