"""Paths along which the solution is written out."""

import numpy as np

from meshes.records import frozen


@frozen()
class Line:
    """Each array has a row for each point.

    Attributes:
        distances: From the start, along the path.
        tangents: Unit vectors in the direction of travel.
        normals: In the plane, unit vectors: outwards on an arc, to the right on a segment.
        angles: On an arc, in degrees.
    """

    points: np.ndarray
    distances: np.ndarray
    tangents: np.ndarray
    normals: np.ndarray | None
    angles: np.ndarray | None = None

    @classmethod
    def segment(cls, start: np.ndarray, end: np.ndarray, count: int) -> "Line":
        length = float(np.linalg.norm(end - start))
        tangents = np.tile((end - start) / length, (count, 1))
        normals = tangents[:, ::-1] * (1, -1) if len(start) == 2 else None
        return cls(np.linspace(start, end, count), np.linspace(0, length, count), tangents, normals)

    @classmethod
    def arc(cls, centre: np.ndarray, radius: float, ends: np.ndarray, count: int) -> "Line":
        angles = np.linspace(ends[0], ends[1], count)
        turns = np.radians(angles)
        normals = np.column_stack([np.cos(turns), np.sin(turns)])
        tangents = np.sign(ends[1] - ends[0]) * normals[:, ::-1] * (-1, 1)
        distances = radius * abs(turns - turns[0])
        return cls(centre + radius * normals, distances, tangents, normals, angles)
