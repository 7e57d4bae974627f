"""What the pictures of one mesh or solution show, in the drawing's unit."""

from functools import cached_property
from pathlib import Path

import matplotlib.path
import numpy as np
from matplotlib.tri import Triangulation

from solver.input.units import UNITS
from solver.physics import PHYSICS
from solver.storage.migrations import read_last_level
from solver.storage.tables import Json

MARGIN = 0.12  # of the device's size, around it
SLENDEREST = 4  # a frame is widened to this ratio of its sides


class Scene:
    """`arrays` are those of a level in solution.h5. `problem` is the content of problem.json."""

    def __init__(self, arrays: dict[str, np.ndarray], problem: Json) -> None:
        self.arrays, self.problem = arrays, problem
        self.physics = PHYSICS[problem["physics"]]
        self.regions: list[Json] = problem["regions"]
        self.planar = arrays["topology"].shape[1] == 3
        self.scale = UNITS[problem["unit"] or "m"]  # the drawing's units in a metre
        self.points = self.scale * arrays["points"][:, : 2 if self.planar else 3]
        unit = problem["unit"].replace("um", "µm")
        names = ("radius x", "y, along the axis,") if "flux_function" in arrays else "xyz"
        self.axes = [f"{name} in {unit}" if unit else name for name in names]

    @classmethod
    def read(cls, path: Path, problem: Json) -> "Scene":
        return cls(*read_last_level(path, problem)[1:])

    @cached_property
    def sheet(self) -> "Sheet":
        return Sheet(self.points, self.arrays["topology"], self.arrays["region"])

    @cached_property
    def frame(self) -> np.ndarray:
        return self.sheet.frame([r["tag"] for r in self.regions if not r.get("air")])

    @property
    def sides(self) -> dict[str, np.ndarray]:
        """Each boundary's facets as rows of points, by its words in a legend."""
        rows, sides = self.arrays["boundaries"], {}
        for boundary in self.problem["boundaries"]:
            if len(facets := rows[rows[:, -1] == boundary["label"], :-1]):
                sides[": ".join(filter(None, map(boundary.get, ("name", "condition"))))] = facets
        return sides

    @property
    def remark(self) -> str:
        """That it is only a part, if it is."""
        parts = []
        if "flux_function" in self.arrays:
            parts.append("Half section of a body of revolution about x = 0.")
        if sector := self.problem["sector"]:
            parts.append(f"A periodic sector of {sector:.6g}°, 1/{360 / sector:.6g} of the whole.")
        if self.problem["open"]:
            parts.append("The open space outside is not shown.")
        return " ".join(parts)


class Sheet:
    """Straight, anticlockwise triangles, each with the number of its region.

    Attributes:
        cut: The mesh, cut apart between regions, so that a field can jump there.
        origins: The point that each vertex of `cut` is a copy of.
    """

    def __init__(self, points: np.ndarray, triangles: np.ndarray, regions: np.ndarray) -> None:
        self.points, self.triangles, self.regions = points, triangles, regions
        ranks = np.unique(regions, return_inverse=True)[1]
        keys = ranks[:, None] * len(points) + triangles
        keys, self._corners = np.unique(keys.ravel(), return_inverse=True)
        self.origins = keys % len(points)
        x, y = points[self.origins].T
        self.cut = Triangulation(x, y, self._corners.reshape(-1, 3))
        x, y = (values.take(triangles.T) for values in points.T)
        self.areas = abs((x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])) / 2
        self._centres = sum(x) / 3, sum(y) / 3

    def smoothed(self, values: np.ndarray) -> np.ndarray:
        """From values on the triangles, their means at the vertices of `cut`."""
        return np.bincount(self._corners, np.repeat(values, 3)) / np.bincount(self._corners)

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

    def outline(self, region: int) -> matplotlib.path.Path:
        loops = (matplotlib.path.Path(loop, closed=True) for loop in self.loops[region])
        return matplotlib.path.Path.make_compound_path(*loops)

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
        x, y = self._centres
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
