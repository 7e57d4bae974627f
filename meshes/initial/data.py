"""An initial mesh as plain arrays, before it is spread over the ranks."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from meshes.records import frozen
from meshes.simplex import curves, geometry
from meshes.simplex.curves import Curves
from meshes.slips import Remark


class MeshError(ValueError):
    """A mesh cannot be used. The message names the cause and the remedy."""


@frozen(eq=True)
class Group:
    """A region or a boundary. Groups may overlap.

    Attributes:
        name: None if the file gives only a number.
        tag: The file's number, or None if it gives only a name.
        members: Cell numbers for a region; for a boundary, a row of vertex numbers per facet.
    """

    name: str | None
    tag: int | None
    members: np.ndarray

    @property
    def key(self) -> str:
        """What results call this group. Unique among a mesh's regions, and its boundaries."""
        return self.name if self.name is not None else str(self.tag)


@frozen(eq=True)
class MeshData:
    """Triangles in the plane or tetrahedra in space, with no unused point.

    Attributes:
        points: float64, of shape (points, dimension).
        cells: int64, of shape (cells, dimension + 1).
        precision: How far the file has rounded the coordinates, relative to the largest of them.
        unit: The unit of length as the file itself names it, which few formats do.
        curves: None if all cells are straight. Neighbours agree on the edges and facets that they
            share, and no cell is folded.
        deviation: The greatest distance from the drawing's curves and surfaces, if it is known.
        periodic: Rows of two vertices that the file itself ties together, or None if it ties none.
        closed_gap: The widest gap between the drawing's parts that the mesh may lack.
    """

    points: np.ndarray
    cells: np.ndarray
    regions: tuple[Group, ...] = ()
    boundaries: tuple[Group, ...] = ()
    warnings: tuple[Remark, ...] = ()
    precision: float = 0.0
    unit: str = ""
    curves: Curves | None = None
    deviation: float | None = None
    periodic: np.ndarray | None = None
    closed_gap: float = 0.0

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def rounding(self) -> float:
        """How far a coordinate may be from what was meant."""
        return max(self.precision, 2.0**-52) * float(np.abs(self.points).max())

    @property
    def measures(self) -> np.ndarray:
        """The area or volume of each cell."""
        corners = self.points[self.cells]
        sizes = geometry.measures(corners)
        if bent := self.curves:
            sizes[bent.cells] = curves.measures(corners[bent.cells], bent.bulges)
        return sizes

    @property
    def least_densities(self) -> np.ndarray:
        """For each cell, as in `curves`: it is folded unless this is positive."""
        densities = np.ones(len(self.cells))
        if bent := self.curves:
            corners = self.points[self.cells[bent.cells]]
            densities[bent.cells] = curves.least_densities(corners, bent.bulges)
        return densities

    @property
    def labels(self) -> np.ndarray:
        """For each cell, a number for its combination of regions. It is 0 for none."""
        labels, count = np.zeros(len(self.cells), np.int64), 1
        for group in self.regions:
            before, index = np.unique(labels[group.members], return_inverse=True)
            labels[group.members], count = count + index, count + len(before)
        return labels

    def moved(self, points: np.ndarray, bent: Curves | None) -> "MeshData":
        """With slightly changed vertices and bulges, which may take it further from its drawing."""
        distance = np.linalg.norm(points - self.points, axis=1).max()
        deviation = None if self.deviation is None else self.deviation + float(distance)
        mesh = replace(self, points=points, curves=bent, deviation=deviation)
        if not (bent and self.curves):
            return mesh
        return mesh.strayed(np.linalg.norm(bent.bulges - self.curves.bulges, axis=2).max())

    def strayed(self, distance: float) -> "MeshData":
        """With this added to its deviation, unless it is the round-off in fitting a curve."""
        if self.deviation is None or distance <= 1e-12 * np.ptp(self.points, axis=0).max():
            return self
        return replace(self, deviation=self.deviation + float(distance))

    def in_metres(self, units: float) -> "MeshData":
        """The mesh, if its coordinates count this many units to the metre."""
        bent, deviation = self.curves, self.deviation
        return replace(
            self,
            points=self.points / units,
            curves=bent and Curves(bent.cells, bent.bulges / units),
            deviation=deviation and deviation / units,
            closed_gap=self.closed_gap / units,
        )


def matching(pattern: str, groups: Sequence[Group]) -> list[Group]:
    """By name, else by tag number, else as a glob; else in any letter case, if that is clear."""
    exact = (
        [group for group in groups if group.name == pattern]
        or [group for group in groups if group.tag is not None and str(group.tag) == pattern]
        or [group for group in groups if fnmatchcase(group.key, pattern)]
    )
    if exact:
        return exact
    if alike := namesakes(pattern, groups):
        return alike if len(alike) == 1 else []
    return [group for group in groups if fnmatchcase(group.key.casefold(), pattern.casefold())]


def namesakes(name: str, groups: Sequence[Group]) -> list[Group]:
    return [group for group in groups if group.key.casefold() == name.casefold()]
