"""A plane mesh as it is drawn: its regions' outlines, and axes framed on the device."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.tri import Triangulation

from solver.output.pictures.charts import Picture

MARGIN = 0.12  # of the device's size, around it
SLENDEREST = 4  # a frame is widened to this ratio of its sides


class Side(NamedTuple):
    """A boundary's words, and its facets as rows of points."""

    text: str
    facets: np.ndarray


@dataclass(frozen=True, eq=False)
class Sheet:
    """Straight, anticlockwise triangles, each with the number of its region."""

    points: np.ndarray
    triangles: np.ndarray
    regions: np.ndarray

    @cached_property
    def _split(self) -> tuple[np.ndarray, np.ndarray]:
        ranks = np.unique(self.regions, return_inverse=True)[1]
        keys = ranks[:, None] * len(self.points) + self.triangles
        keys, corners = np.unique(keys.ravel(), return_inverse=True)
        return keys % len(self.points), corners.reshape(-1, 3)

    @property
    def origins(self) -> np.ndarray:
        """The point that each vertex of `cut` is a copy of."""
        return self._split[0]

    @cached_property
    def cut(self) -> Triangulation:
        """The mesh, cut apart between regions, so that a field can jump there."""
        x, y = self.points[self.origins].T
        return Triangulation(x, y, self._split[1])

    @cached_property
    def areas(self) -> np.ndarray:
        x, y = (values.take(self.triangles.T) for values in self.points.T)
        return abs((x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])) / 2

    @cached_property
    def centres(self) -> np.ndarray:
        return sum(self.points.take(corner, axis=0) for corner in self.triangles.T) / 3

    def smoothed(self, values: np.ndarray) -> np.ndarray:
        """From values on the triangles, their means at the vertices of `cut`."""
        corners = self._split[1].ravel()
        return np.bincount(corners, np.repeat(values, 3)) / np.bincount(corners)

    @cached_property
    def loops(self) -> dict[int, list[np.ndarray]]:
        """Each region's closed outlines. Those around its holes run clockwise."""
        corners = self.cut.triangles  # Matplotlib's own, to which its neighbours refer
        cells, sides = np.nonzero(self.cut.neighbors < 0)
        starts, ends = corners[cells, sides], corners[cells, sides - 2]
        following = np.empty(len(starts), int)
        following[np.argsort(ends)] = np.argsort(starts)
        onward, left = following.tolist(), set(range(len(starts)))
        loops: dict[int, list[np.ndarray]] = {}
        while left:
            chain = [left.pop()]
            while onward[chain[-1]] != chain[0]:
                chain.append(onward[chain[-1]])
            left.difference_update(chain)
            loop = self.points[self.origins[starts[[*chain, chain[0]]]]]
            loops.setdefault(int(self.regions[cells[chain[0]]]), []).append(loop)
        return loops

    def outline(self, region: int) -> Path:
        return Path.make_compound_path(*(Path(loop, closed=True) for loop in self.loops[region]))

    def box(self, regions: list[int] | None = None) -> np.ndarray:
        """The lowest and the highest corner of these regions, or of all."""
        points = np.vstack([loop for r in regions or self.loops for loop in self.loops[r]])
        return np.array([points.min(axis=0), points.max(axis=0)])

    def frame(self, device: list[int] | None = None) -> np.ndarray:
        """Likewise of a view of these regions, with some of the air around them."""
        whole, inner = self.box(), self.box(device)
        low, high = inner + MARGIN * np.ptp(inner, axis=0).max() * np.array([[-1], [1]])
        box = np.array([np.maximum(low, whole[0]), np.minimum(high, whole[1])])
        sides = np.ptp(box, axis=0)
        sides = np.maximum(sides, sides.max() / SLENDEREST) + 0.04 * sides.max()
        return box.mean(axis=0) + sides / 2 * np.array([[-1], [1]])

    def within(self, frame: np.ndarray) -> np.ndarray:
        """Which triangles have their centres in a frame."""
        x, y = self.centres.T
        return (x >= frame[0, 0]) & (x <= frame[1, 0]) & (y >= frame[0, 1]) & (y <= frame[1, 1])

    def anchor(self, region: int, frame: np.ndarray) -> tuple[np.ndarray, float] | None:
        """A place well inside both a region and a frame, and the room around it."""
        if not len(rows := np.flatnonzero((self.regions == region) & self.within(frame))):
            return None
        shares = self.areas[rows].cumsum()
        rows = rows[np.searchsorted(shares, np.linspace(0, 1, 200, endpoint=False) * shares[-1])]
        weights = np.array([[2, 2, 2], [3, 3, 0], [0, 3, 3], [3, 0, 3]]) / 6
        places = (weights @ self.points[self.triangles[np.unique(rows)]]).reshape(-1, 2)
        every = 1 + sum(map(len, self.loops[region])) // 400
        loops = [np.vstack([loop[:-1:every], loop[-1:]]) for loop in self.loops[region]]
        starts = np.concatenate([loop[:-1] @ [1, 1j] for loop in loops])
        ways = np.concatenate([np.diff(loop @ [1, 1j]) for loop in loops])
        offsets = (places @ [1, 1j])[:, None] - starts
        along = (offsets * ways.conj()).real / np.maximum(abs(ways) ** 2, 1e-300)
        rooms = abs(offsets - np.clip(along, 0, 1) * ways).min(axis=1)
        rooms = np.minimum(rooms, np.minimum(places - frame[0], frame[1] - places).min(axis=1))
        # Of places with nearly the most room, take the middle one.
        good = np.flatnonzero(rooms >= rooms.max() - 0.3 * abs(rooms.max()))
        best = good[np.linalg.norm(places[good] - places[good].mean(axis=0), axis=1).argmin()]
        return places[best], float(rooms[best])


def framed(
    frames: list[np.ndarray],
    labels: Sequence[str],
    right: float,
    below: float = 0,
    least: float = 6.8,
) -> tuple[Figure, list[Axes]]:
    """A figure with axes of true scale for each frame. The other lengths are room, in inches.

    Sizes are worked out here, since Matplotlib's layouts draw everything twice.
    """
    ratios = [float(np.divide(*np.ptp(frame, axis=0))) for frame in frames]
    height = min(6.0, (7.0 if len(frames) == 1 else 9.5) / sum(ratios))
    width = max(height * sum(ratios) + 0.95 * len(frames) + right, least)
    fig, axes = Picture(figsize=(width, height + below + 1.4)), []
    left = (width - height * sum(ratios) - 0.95 * len(frames) - right) / 2
    for frame, ratio in zip(frames, ratios, strict=True):
        place = np.array([left + 0.95, below + 0.65, height * ratio, height])
        ax = fig.add_axes(tuple(place / np.tile(fig.get_size_inches(), 2)))
        ax.set(xlim=frame[:, 0], ylim=frame[:, 1], xlabel=labels[0], ylabel=labels[1])
        ax.set_aspect("equal")
        ax.ticklabel_format(scilimits=(-3, 5))
        left += 0.95 + height * ratio
        axes.append(ax)
    return fig, axes


def titled(fig: Figure, title: str, remark: str) -> None:
    height = fig.get_figheight()
    fig.text(0.5, 1 - 0.3 / height, title, ha="center", fontsize=13)
    fig.text(0.5, 1 - 0.55 / height, remark, ha="center", fontsize=9, color="0.3")


def lines(ax: Axes, segments: np.ndarray, **style: Any) -> None:
    """Segments [segment, end, coordinate], as few paths, which is far quicker than a collection."""
    for start in range(0, len(segments), 50_000):
        batch = np.pad(segments[start : start + 50_000], [(0, 0), (0, 1), (0, 0)], "constant")
        batch[:, -1] = np.nan
        ax.plot(*batch.reshape(-1, 2).T, scalex=False, scaley=False, **style)
