"""Where a point lies in a domain."""

import numpy as np

from meshes.distributed.domain import Domain
from meshes.distributed.exchange import offset
from meshes.simplex import locating
from meshes.simplex.curves import applied, batches, inverses
from meshes.simplex.geometry import in_reference_cell
from meshes.simplex.mapping import Simplices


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

    Collective. Of several cells that touch a point, position decides, so that every partition
    agrees. `among` masks the local cells to search.
    """
    finite = np.flatnonzero(np.isfinite(points).all(axis=1))
    near = _near(domain, points[finite])
    rows, boxes = within_boxes(points[finite], *near.bounds)
    rows, cells = finite[rows], near.cells[boxes]
    if among is not None:
        rows, cells = rows[among[cells]], cells[among[cells]]
    reference = np.empty((len(rows), domain.dimension))
    for part in batches(len(rows), 32):
        reference[part] = _reference_points(domain.cells(cells[part]), points[rows[part], None])
    inside = in_reference_cell(reference, 1e-8)
    rows, cells, reference = rows[inside], cells[inside], reference[inside]
    centres = np.sort(domain.corners(cells), axis=1).sum(axis=1)
    keys = np.vstack(domain.comm.allgather(np.column_stack([rows, centres])))
    order = np.lexsort(keys.T[::-1])
    best = order[np.diff(keys[order, 0], prepend=-1) > 0] - offset(domain.comm, len(rows))
    best = best[(best >= 0) & (best < len(rows))]
    return rows[best], cells[best], reference[best]


def within_boxes(
    points: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a point's row and the row of a box that holds it, in the order of the boxes."""
    slack = 1e-8 * (high - low) + 1e-15 * abs(high)
    rows, boxes = np.hstack([*locating.within_boxes(points, low - slack, high + slack)])
    order = np.argsort(boxes, kind="stable")
    return rows[order], boxes[order]


def pulled_inside(domain: Domain, point: np.ndarray, rounding: float) -> np.ndarray:
    """The point, moved onto the boundary if only rounding has left it outside. Collective."""
    if point.shape != (domain.dimension,) or locate(domain, point):
        return point
    reach = 2 * domain.dimension * rounding
    near = _near(domain, point[None], reach)
    weights = _barycentric(_reference_points(near, point)).clip(min=0)
    moved = near.points(weights / weights.sum(axis=2, keepdims=True))[:, 0]
    moved = np.concatenate(domain.comm.allgather(moved[np.isfinite(moved).all(axis=1)]))
    distances = np.linalg.norm(moved - point, axis=1)
    # The way into a cell leads towards a vertex, so it may be some times the shortest.
    return moved[distances.argmin()] if distances.min(initial=np.inf) <= 4 * reach else point


def _barycentric(reference: np.ndarray) -> np.ndarray:
    return np.column_stack([1 - reference.sum(axis=1), reference])[:, None]


def _reference_points(cells: Simplices, point: np.ndarray) -> np.ndarray:
    """By Newton's method, which stays near each cell. NaN where it does not converge."""
    reference, step = np.zeros((2, len(cells), cells.dimension))
    reference += cells.curved / cells.vertices
    for count in range(40 if cells.curved else 1):
        at = _barycentric(reference)
        with np.errstate(all="ignore"):
            step = applied(inverses(cells.jacobians(at)), point - cells.points(at))[:, 0]
        reference = np.clip(reference + step, -0.1, 1.1)
        if not (abs(step[(abs(reference - 0.5) < 0.6).all(axis=1)]) > 1e-14).any() and count > 7:
            break
    reference[cells.bent & ~(abs(step).max(axis=1) < 1e-3)] = np.nan
    return reference


def _near(domain: Domain, points: np.ndarray, reach: float = 0.0) -> Simplices:
    """The local cells whose bounding box is within reach of that of the points."""
    least, most = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)

    def within(low: np.ndarray, high: np.ndarray, axis: int | slice) -> np.ndarray:
        slack = reach + 1e-8 * (high - low) + 1e-15 * abs(points).max(initial=0)
        return (low - most[axis] <= slack) & (high - least[axis] >= -slack)

    near, bent = np.flatnonzero(~domain.bent), np.flatnonzero(domain.bent)
    for axis in range(domain.dimension):
        columns = domain.points[:, axis][domain.nodes[near].T]
        near = near[within(columns.min(axis=0), columns.max(axis=0), axis)]
    bent = bent[within(*domain.cells(bent).bounds, slice(None)).all(axis=1)]
    return domain.cells(np.sort(np.append(near, bent)))
