"""The built-in initial meshes."""

import itertools
from collections.abc import Callable

import numpy as np

from meshes.initial.data import Group, MeshData

_RIM = [(-1, -1), (0, -1), (1, -1), (1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0)]


def _fan(rim: list[tuple[int, int]]) -> MeshData:
    """Triangles from the origin to an open polygon."""
    count = len(rim)
    cells = np.array([[0, i, i + 1] for i in range(1, count)])
    boundaries = (
        Group("reentrant", 1, np.array([[0, 1], [0, count]])),
        Group("outer", 2, cells[:, 1:]),
    )
    points = np.array([(0, 0), *rim], float)
    return MeshData(points, cells, (Group("domain", 1, np.arange(count - 1)),), boundaries)


def _quadrants() -> MeshData:
    """(-1, 1)^2, in two regions by the sign of xy."""
    points = np.array([(0, 0), *_RIM], float)
    cells = np.array([[0, i, i % 8 + 1] for i in range(1, 9)])
    positive = points[cells].mean(axis=1).prod(axis=1) > 0
    regions = (
        Group("positive", 1, np.flatnonzero(positive)),
        Group("negative", 2, np.flatnonzero(~positive)),
    )
    return MeshData(points, cells, regions, (Group("outer", 1, cells[:, 1:]),))


def _fichera() -> MeshData:
    """Seven unit cubes, each cut into six tetrahedra around its diagonal from the origin."""
    steps = np.eye(3, dtype=int)[list(itertools.permutations(range(3)))]
    paths = np.pad(steps.cumsum(axis=1), [(0, 0), (1, 0), (0, 0)])
    octants = np.array(list(itertools.product((-1, 1), repeat=3))[:-1])
    corners = (octants[:, None, None] * paths).reshape(-1, 3)
    points, cells = np.unique(corners, axis=0, return_inverse=True)
    domain = Group("domain", 1, np.arange(42))
    return MeshData(points.astype(float), cells.reshape(-1, 4), (domain,))


BUILTIN: dict[str, Callable[[], MeshData]] = {
    "z-shape": lambda: _fan(_RIM),
    "l-shape": lambda: _fan(_RIM[3:] + _RIM[:2]),
    "quadrants": _quadrants,
    "fichera": _fichera,
}
