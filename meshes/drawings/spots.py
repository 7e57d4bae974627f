"""Spots where the mesh must be fine, and the sizes that they ask for elsewhere."""

from collections.abc import Iterator
from itertools import pairwise
from math import dist, inf, sqrt

import numpy as np

from meshes.drawings import cad
from meshes.drawings.straight import Edges

SMALLEST = 1e-4  # of the extent, for any reason but the drawing's own
_PAIRS = 20_000  # of points and spots, that are compared at once
_FIFTHS = np.linspace(0, 1, 5)

type Spots = np.ndarray  # rows of x, y, z and the size that is wanted there


class SizeField:
    """Each spot's size holds near it, and then grows by `grading` times the distance."""

    def __init__(self, spots: Spots, grading: float, extent: float, dimension: int) -> None:
        self._columns, self._grading = spots.T.copy(), grading
        self._step = extent / (1 + len(spots) / 2) ** (1 / dimension)
        self._radius = self._step * sqrt(3) / 2
        self._boxes: dict[tuple[int, int, int], np.ndarray] = {}

    def at(self, x: float, y: float, z: float) -> float:
        step = self._step
        box = round(x / step), round(y / step), round(z / step)
        if (near := self._boxes.get(box)) is None:
            near = self._boxes[box] = self._near(self._columns, step * np.array(box), self._radius)
        return float(self._wanted(near, x, y, z).min(initial=inf))

    def tables(self, edges: Edges) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """For the curves on which these edges are too long: the tag, parameters and sizes."""
        tags, spans, rows, wanting = edges.tags, edges.spans, [], []
        for level in range(20):
            t = spans[:, :1] * (1 - _FIFTHS) + spans[:, 1:] * _FIFTHS
            points = cad.values(1, tags, t)
            sizes = self._at_all(points.reshape(-1, 3), self._columns).reshape(t.shape)
            steps = cad.norm(np.diff(points, axis=1))
            rows.append(np.column_stack([np.repeat(tags, 5), t.ravel(), sizes.ravel()]))
            wanting.append(tags[(steps.sum(axis=1) > sizes.min(axis=1)) | (level > 0)])
            row, k = np.nonzero(steps > 0.7 * np.minimum(sizes[:, 1:], sizes[:, :-1]))
            tags, spans = tags[row], np.column_stack([t[row, k], t[row, k + 1]])
            if not len(tags):
                break
        table = np.vstack(rows)
        table = table[np.isin(table[:, 0], np.concatenate(wanting))]
        table = table[np.lexsort(table.T[1::-1])]
        tags, t, sizes = table[np.diff(table[:, :2], axis=0, prepend=-1).any(axis=1)].T.copy()
        for a, b in pairwise([*np.flatnonzero(np.diff(tags, prepend=-1)), len(tags)]):
            yield int(tags[a]), t[a:b], sizes[a:b]

    def _at_all(self, points: np.ndarray, spots: np.ndarray) -> np.ndarray:
        """By halving space, until few spots matter for few points."""
        if len(points) < 2 or len(points) * spots.shape[1] <= _PAIRS:
            return self._wanted(spots, *points.T[..., None]).min(axis=1)
        sizes = np.empty(len(points))
        order = np.argpartition(points[:, np.ptp(points, axis=0).argmax()], len(points) // 2)
        for half in order[: len(order) // 2], order[len(order) // 2 :]:
            low, high = points[half].min(axis=0), points[half].max(axis=0)
            near = self._near(spots, (low + high) / 2, dist(low, high) / 2)
            sizes[half] = self._at_all(points[half], near)
        return sizes

    def _near(self, spots: np.ndarray, centre: np.ndarray, radius: float) -> np.ndarray:
        """Those that can decide the size somewhere in a ball."""
        wanted = self._wanted(spots, *centre.tolist())
        return spots[:, wanted <= wanted.min(initial=inf) + 2 * self._grading * radius].copy()

    def _wanted(self, spots: np.ndarray, *point: float | np.ndarray) -> np.ndarray:
        (a, b, c, sizes), (x, y, z) = spots, point
        distances = np.sqrt((a - x) ** 2 + (b - y) ** 2 + (c - z) ** 2)
        return np.maximum(sizes, sizes / 2 + self._grading * distances)
