"""Coarse, graded triangles in the unit disc or a sector of it, for given vertices on the rim.

This is Delaunay refinement that never splits the outline.
"""

from itertools import chain

import numpy as np
from scipy.spatial import Delaunay, KDTree

from meshes.simplex.geometry import edge_lengths

_LARGEST = 0.4  # about the longest edge inside
_GRADING = 0.4  # the growth of the edges along a sector's sides, with the distance from the rim
_SKINNY = 1.1  # circumradius over shortest edge; below it, all angles exceed 27 degrees
_ROUNDS = 100


def disc(angles: np.ndarray, closed: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, the cells, and for a sector the vertices of each side from the rim inwards.

    `angles` ascend from 0. Unless the rim is closed, the last one is the sector's. The points are
    the rim's, the centre, the inner ones of each side, and then the others.
    """
    n, rim, opening = len(angles), _directions(angles), float(angles[-1])
    if closed:
        points, sides = np.vstack([rim, [0, 0]]), np.zeros((0, 2), int)
        outline = np.append(np.arange(n), 0)
    else:
        radii = _radii(rim, opening)
        inner = n + 1 + np.arange(2 * len(radii)).reshape(2, -1)
        sides = np.column_stack([[0, n - 1], inner, [n, n]])
        outline = np.concatenate([np.arange(n - 1), sides[1], sides[0, -2::-1]])
        # A fan at the centre keeps the two sides from being joined across a wide angle.
        fan = np.linspace(0, opening, max(1, round(opening / np.radians(60))) + 1)[1:-1]
        along = np.vstack(radii[:, None] * rim[[0, -1], None])
        points = np.vstack([rim, [0, 0], along, radii[-1] * _directions(fan)])
    edges = points[np.column_stack([outline[:-1], outline[1:]])]
    cells = _triangles(points, sides, opening)
    for _ in range(_ROUNDS):
        centres, reaches = _wanted(points[cells])
        allowed = _allowed(centres, edges, 2 * np.pi if closed else opening)
        if not allowed.any():
            break
        points = np.vstack([points, _spread(centres[allowed], reaches[allowed])])
        cells = _triangles(points, sides, opening)
    return points, cells, sides


def _directions(angles: np.ndarray) -> np.ndarray:
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _radii(rim: np.ndarray, opening: float) -> np.ndarray:
    """Of the vertices between the rim and the centre, which both sides have alike."""
    lengths, middles = np.linalg.norm(np.diff(rim, axis=0), axis=1), (rim[1:] + rim[:-1]) / 2
    depths = [0.0]
    while (radius := 1 - depths[-1]) > 0:
        distances = np.linalg.norm(middles - radius * rim[[0, -1], None], axis=2).min(axis=0)
        graded = (lengths + _GRADING * (distances - lengths / 2).clip(0)).min()
        depths.append(depths[-1] + min(graded, _LARGEST, 1.2 * opening * max(radius, 0.25)))
    return 1 - np.array(depths[1:-1]) / depths[-1]


def _triangles(points: np.ndarray, sides: np.ndarray, opening: float) -> np.ndarray:
    cells = Delaunay(points).simplices.astype(np.int64)
    # Round-off leaves flat cells along a side, and the hull of a wide sector spans its gap.
    for line in [sides] if opening > np.radians(100) else sides:
        cells = cells[~np.isin(cells, line).all(axis=1)]
    return cells


def _wanted(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centres and radii of the circles around the cells that are skinny or large."""
    edges = corners[:, 1:] - corners[:, :1]
    offsets = np.linalg.solve(2 * edges, (edges**2).sum(axis=2)[..., None])[..., 0]
    radii = np.linalg.norm(offsets, axis=1)
    poor = radii > np.minimum(_SKINNY * edge_lengths(corners).min(axis=1), _LARGEST)
    return (corners[:, 0] + offsets)[poor], radii[poor]


def _within(points: np.ndarray, centres: np.ndarray, radii: np.ndarray) -> list[np.ndarray]:
    """The numbers of circles, and of points inside them."""
    inside = KDTree(points).query_ball_point(centres, radii)
    circles = np.repeat(np.arange(len(centres)), list(map(len, inside)))
    return [circles, np.fromiter(chain.from_iterable(inside), int)]


def _allowed(points: np.ndarray, edges: np.ndarray, opening: float) -> np.ndarray:
    """Which points are inside the anticlockwise outline, and make no flat cell with an edge."""
    angles = np.arctan2(points[:, 1], points[:, 0]) % (2 * np.pi)
    allowed = (np.hypot(*points.T) < 1) & (angles <= opening)
    halves = np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1) / 2
    near, rows = _within(points, edges.mean(axis=1), halves)
    a, b = (edges[near] - points[rows, None]).transpose(1, 2, 0)
    seen = np.arctan2(a[0] * b[1] - a[1] * b[0], (a * b).sum(axis=0))
    # Only an empty circle over a side's edge keeps that edge where the sector is not convex.
    on_side = (np.linalg.norm(edges[near], axis=2) < 1 - 1e-12).any(axis=1)
    allowed[rows[(seen < 0) | (seen > np.radians(110)) | (on_side & (opening > np.pi))]] = False
    return allowed


def _spread(centres: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Some of the centres, none within its own radius of one that was preferred to it."""
    levels = np.floor(np.log2(radii))
    boxes = np.column_stack([levels, np.floor(centres / 2 ** (levels[:, None] - 1))])
    rows = np.unique(boxes, axis=0, return_index=True)[1]
    # In their order around the rim, each would give way to the next, and only one would be left.
    rows = rows[np.lexsort((np.arange(len(rows)) * 0.618034 % 1, -levels[rows]))]
    circle, other = _within(centres[rows], centres[rows], radii[rows])
    return centres[np.delete(rows, circle[other < circle])]
