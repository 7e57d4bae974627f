"""Where points lie in a domain. Everything is collective."""

import numpy as np

from meshes.distributed.domain import Domain
from meshes.distributed.locator import SLACK, Locator
from meshes.simplex.locating import within_boxes


def locate(
    domain: Domain, point: np.ndarray, among: np.ndarray | None = None
) -> tuple[int, int, np.ndarray] | None:
    """The rank, cell and reference coordinates of a point; None if outside. See `holders`."""
    _, cells, reference = holders(domain, point[None], among)
    local = [(domain.comm.rank, int(cell), at) for cell, at in zip(cells, reference, strict=True)]
    return next((held[0] for held in domain.comm.allgather(local) if held), None)


def holders(
    domain: Domain, points: np.ndarray, among: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows of the points that this rank holds, their cells and their reference coordinates.

    `among` masks the local cells to search.
    """
    locator = Locator(domain, cells_near(domain, points, among))
    places = locator.holders(points)
    return places.rows, locator.cells[places.cells], places.barycentric[:, 0, 1:]


def are_inside(domain: Domain, points: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
    rows = holders(domain, points, among)[0]
    return domain.comm.allreduce(np.bincount(rows, minlength=len(points))) > 0


def pulled_inside(domain: Domain, points: list[np.ndarray], rounding: float) -> list[np.ndarray]:
    """The points, moved onto the boundary if only rounding has left them outside."""
    d, points = domain.dimension, list(points)
    rows, reach = [k for k, point in enumerate(points) if point.shape == (d,)], 2 * d * rounding
    if not rows:
        return points
    for k in np.array(rows)[~are_inside(domain, np.array([points[k] for k in rows]))]:
        locator = Locator(domain, cells_near(domain, points[k][None], reach=reach))
        weights = locator.near(points[k]).barycentric.clip(min=0)
        moved = domain.cells(locator.cells).points(weights / weights.sum(axis=2, keepdims=True))
        moved = np.concatenate(domain.comm.allgather(moved[np.isfinite(moved).all(axis=2)]))
        distances = np.linalg.norm(moved - points[k], axis=1)
        # The way into a cell leads towards a vertex, so it may be some times the shortest.
        if distances.min(initial=np.inf) <= 4 * reach:
            points[k] = moved[distances.argmin()]
    return points


def cells_near(
    domain: Domain, points: np.ndarray, among: np.ndarray | None = None, reach: float = 0.0
) -> np.ndarray:
    """Some local cells, among which are all whose bounding box is within reach of a point."""
    points = points[np.isfinite(points).all(axis=1)]
    reach += 1e-15 * float(abs(points).max(initial=0))

    def widened(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return low - (margin := reach + SLACK * (high - low)), high + margin

    near, bent = np.flatnonzero(~domain.bent), np.flatnonzero(domain.bent)
    for x, along in zip(domain.points.T, points.T, strict=True):
        columns = x[domain.nodes[near].T]
        low, high = widened(columns.min(axis=0), columns.max(axis=0))
        near = near[(low <= along.max(initial=-np.inf)) & (high >= along.min(initial=np.inf))]
    # A locator spends far more on a curved cell, so these are chosen point by point.
    boxes = [boxes for _, boxes in within_boxes(points, *widened(*domain.cells(bent).bounds))]
    near = np.append(near, bent[np.unique(np.concatenate(boxes))])
    return near if among is None else near[among[near]]
