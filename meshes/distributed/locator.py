"""The cells that hold points, and the points' barycentric coordinates in them.

Scripts ask for single points in a loop. Each call of NumPy then counts, whatever the size of its
arrays, and `take` is several times quicker than an index, if the array is in C's order.
"""

from typing import NamedTuple

import numpy as np

from meshes.distributed.domain import Domain
from meshes.distributed.exchange import offset
from meshes.simplex.bernstein import bernstein
from meshes.simplex.boxes import Boxes
from meshes.simplex.curves import inverses
from meshes.simplex.tangents import InverseMaps

BATCH = 2048  # points at a time
SLACK = 1e-8  # of its size: how far outside a cell a point may lie


class Places(NamedTuple):
    """A point in each of some cells.

    Attributes:
        rows, cells: Among the points that were given, and among the locator's cells.
        barycentric: [point, 1, vertex].
        slopes: Their gradients [point, coordinate, vertex].
    """

    rows: np.ndarray
    cells: np.ndarray
    barycentric: np.ndarray
    slopes: np.ndarray

    def take(self, chosen: np.ndarray) -> "Places":
        return Places(*[part.take(chosen, 0) for part in self])


class Locator:
    """Of some local cells. It keeps no mesh alive.

    Each cell has a frame: the barycentric coordinates under the tangent of its map at the centre.
    On a straight cell, these are the true ones.

    Attributes:
        cells: Their local numbers, in the order of their positions.
    """

    def __init__(self, domain: Domain, cells: np.ndarray) -> None:
        centres, d = np.sort(domain.corners(cells), axis=1).sum(axis=1), domain.dimension
        order = np.lexsort(centres.T[::-1])
        self.cells, self._centres, self._comm = cells[order], centres[order], domain.comm
        corners, bent = domain.corners(self.cells), domain.bent[self.cells]
        low, high = domain.cells(self.cells).bounds
        margin = SLACK * (high - low) + 1e-15 * abs(high)
        self._boxes = Boxes(low - margin, high + margin)

        curved, centre = domain.cells(self.cells[bent]), np.full((1, d + 1), 1 / (d + 1))
        corners[bent], bulges = curved.polynomials("x", slice(None))
        self._origins, edges = corners[:, :1].copy(), corners - corners[:, :1]
        jacobians = edges[:, 1:].swapaxes(1, 2).copy()
        jacobians[bent] = curved.jacobians(centre)[:, 0]
        slopes = inverses(jacobians).swapaxes(1, 2)
        self._slopes = np.concatenate([-slopes.sum(axis=2, keepdims=True), slopes], axis=2).copy()
        self._at_origins = np.tile(np.eye(1, d + 1), (len(cells), 1, 1))
        self._least = np.full(self._at_origins.shape, -SLACK)
        self._bent, self._net_of = bent, bent.cumsum() - 1
        if bulges is not None:
            basis = bernstein(d, curved.order)
            nets = (basis.lattice @ edges[bent] + bulges) @ self._slopes[bent]
            self._at_origins[bent] = centre - basis.values(nets, centre)
            nets += self._at_origins[bent]
            self._least[bent] += nets.min(axis=1, keepdims=True)
            self._maps = InverseMaps(nets, basis)

    @np.errstate(all="ignore")
    def holders(self, points: np.ndarray) -> Places:
        """Of the points that this rank holds. Collective, with the same points on all ranks.

        Of several cells that touch a point, position decides, so that every partition agrees.
        """
        held = [self._held(points, start) for start in range(0, len(points) or 1, BATCH)]
        places = Places(*map(np.concatenate, zip(*held, strict=True))) if held[1:] else held[0]
        if self._comm.size == 1:
            return places
        keys = np.column_stack([places.rows, self._centres[places.cells]])
        keys = np.vstack(self._comm.allgather(keys))
        order = np.lexsort(keys.T[::-1])
        best = order[np.diff(keys[order, 0], prepend=-1) > 0] - offset(self._comm, len(places.rows))
        return places.take(best[(best >= 0) & (best < len(places.rows))])

    @np.errstate(all="ignore")
    def near(self, point: np.ndarray) -> Places:
        """In every cell, be it outside. On a curved one they are NaN unless they are near it."""
        cells = np.arange(len(self.cells))
        self._bend(places := self._in_frames(point[None], 0 * cells, cells))
        return places

    def _held(self, points: np.ndarray, start: int) -> Places:
        rows, cells = self._boxes.near(points[start : start + BATCH])
        places = self._in_frames(points, rows + start, cells)
        places = places.take(_all(places.barycentric >= self._least.take(cells, 0)))
        if self._bend(places):
            inside = _all(places.barycentric >= -SLACK)
            places = places.take(inside) if len(inside) < len(places.rows) else places
        if len(places.rows) < 2:
            return places
        first, order = np.full(places.rows[-1] + 1 - start, -1), places.cells.argsort()[::-1]
        first[places.rows.take(order) - start] = order  # the last one that is written stays
        return places.take(first[first >= 0])

    def _in_frames(self, points: np.ndarray, rows: np.ndarray, cells: np.ndarray) -> Places:
        ways = points.take(rows, 0)[:, None] - self._origins.take(cells, 0)
        slopes = self._slopes.take(cells, 0)
        return Places(rows, cells, ways @ slopes + self._at_origins.take(cells, 0), slopes)

    def _bend(self, places: Places) -> bool:
        """Change them from the frames' to the true ones. False if no cell is curved."""
        if not len(rows := self._bent.take(places.cells).nonzero()[0]):
            return False
        maps = self._net_of.take(places.cells.take(rows))
        places.barycentric[rows], slopes = self._maps(maps, places.barycentric.take(rows, 0))
        places.slopes[rows] = places.slopes.take(rows, 0) @ slopes
        return True


def _all(tests: np.ndarray) -> np.ndarray:
    """The rows in which all hold."""
    return np.logical_and.reduce(tests, (1, 2)).nonzero()[0]
