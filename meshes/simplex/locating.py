"""Which boxes or cells hold some points. It needs neither MPI nor SciPy, which start slowly."""

from collections.abc import Iterator

import numpy as np

from meshes.simplex.bernstein import bernstein
from meshes.simplex.curves import Curves, jacobians

_PAIRS = 100_000  # of points and boxes, that are compared at once
_BATCH = 2048  # curved cells, that are evaluated at once
_NEWTON_STEPS = 8


def within_boxes(
    points: np.ndarray, low: np.ndarray, high: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of points' rows, each with the row of a box that holds it. Found by halving space."""
    pending = [(np.arange(len(points)), np.arange(len(low)))]
    while pending:
        rows, boxes = pending.pop()
        x = points[rows]
        least, greatest = x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)
        for axis in range(x.shape[1]):
            boxes = boxes[(low[boxes, axis] <= greatest[axis]) & (least[axis] <= high[boxes, axis])]
        if len(rows) > 1 and len(rows) * len(boxes) > _PAIRS:
            order = rows[np.argpartition(x[:, (greatest - least).argmax()], len(rows) // 2)]
            pending += [(half, boxes) for half in np.array_split(order, 2)]
            continue
        holds = np.ones((len(rows), len(boxes)), bool)
        for along, below, above in zip(x.T[..., None], low[boxes].T, high[boxes].T, strict=True):
            holds &= (below <= along) & (along <= above)
        point, box = np.nonzero(holds)
        yield rows[point], boxes[box]


class Cells:
    """Straight and curved cells alike."""

    def __init__(self, corners: np.ndarray, curves: Curves | None) -> None:
        self.corners, self.curves, self.rows = corners, curves, np.full(len(corners), -1)
        self.low, self.high = corners.min(axis=1), corners.max(axis=1)
        if curves:
            self.rows[curves.cells] = np.arange(len(curves.cells))
            self.basis = bernstein(corners.shape[2], curves.order)
            net = self.basis.lattice @ corners[curves.cells] + curves.bulges
            self.low[curves.cells], self.high[curves.cells] = net.min(axis=1), net.max(axis=1)

    def mapped(self, cells: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A barycentric point of each cell in space, and the Jacobian there."""
        corners = self.corners[cells]
        points = (places[:, None] @ corners)[:, 0]
        slopes = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
        bent = np.flatnonzero(self.rows[cells] >= 0)
        for start in range(0, len(bent), _BATCH):
            assert self.curves
            rows = bent[start : start + _BATCH]
            bulges, at = self.curves.bulges[self.rows[cells[rows]]], places[rows, None]
            points[rows] += self.basis.values(bulges, at)[:, 0]
            slopes[rows] = jacobians(corners[rows], bulges, at)[:, 0]
        return points, slopes

    def holders(self, points: np.ndarray, but: np.ndarray) -> np.ndarray:
        """For each point, a cell that holds it and is not its entry of `but`; or else -1."""
        holders, d = np.full(len(points), -1), points.shape[1]
        for rows, cells in within_boxes(points, self.low, self.high):
            places, going = np.full((len(cells), d + 1), 1 / (d + 1)), but[rows] != cells
            for _ in range(_NEWTON_STEPS):
                if not going.any():
                    break
                rows, cells, places = rows[going], cells[going], places[going]
                reached, slopes = self.mapped(cells, places)
                regular = np.linalg.det(slopes) != 0
                slopes[~regular] = np.eye(d)
                step = np.linalg.solve(slopes, (points[rows] - reached)[..., None])[..., 0]
                places += np.column_stack([-step.sum(axis=1), step])
                size, least = abs(step).max(axis=1), places.min(axis=1)
                inside = regular & (size < 1e-8) & (least > -1e-9)
                holders[rows[inside]] = cells[inside]
                going = regular & (size >= 1e-8) & (least > -np.minimum(1, 2 * size))
        return holders
