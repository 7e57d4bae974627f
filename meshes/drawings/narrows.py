"""Where a plane drawing's curved edges must be short, so that the cells beside them do not fold.

In a layer of width w along an arc of radius R, that takes edges of about sqrt(R w). The cells may
stay thin. Finding this from the curves alone saves meshing the surfaces several times.
"""

import gmsh
import numpy as np

from meshes.drawings import cad
from meshes.drawings.spots import SMALLEST, Spots
from meshes.drawings.straight import Edges
from meshes.simplex.locating import within_boxes

_INTO, _AWAY = 0.11, 0.35  # of a layer's width: how far an edge may bulge into it, and out of it
_HALVINGS = 12


def narrows(edges: Edges, extent: float) -> Spots:
    surfaces = np.full((edges.tags.max(initial=0) + 1, 2), np.nan)
    for surface in cad.tags_of(2):
        curves = gmsh.model.getAdjacencies(2, surface)[1]
        curves = curves[curves < len(surfaces)]
        surfaces[curves] = np.column_stack([surfaces[curves, 1], np.full(len(curves), surface)])
    tags, spans = edges.tags, edges.spans
    points = cad.values(1, tags, edges.parameters([0, 0.5, 1]))
    for _ in range(_HALVINGS):
        lengths = cad.norm(points[:, 2] - points[:, 0])
        at_points, on_edges = _allowed(points[..., 0] + 1j * points[..., 1], surfaces[tags])
        spots = np.column_stack([points.reshape(-1, 3), at_points.clip(SMALLEST * extent)])
        if not (long := lengths > 1.5 * on_edges.clip(SMALLEST * extent)).any():
            break
        halves = Edges(tags, tags, spans).taken(long).parameters([0, 0.25, 0.5, 0.75, 1])
        finer = cad.values(1, tags[long], halves)[:, [[0, 1, 2], [2, 3, 4]]]
        points = np.concatenate([points[~long], finer.reshape(-1, 3, 3)])
        spans = np.concatenate([spans[~long], halves[:, [[0, 2], [2, 4]]].reshape(-1, 2)])
        tags = np.concatenate([tags[~long], np.repeat(tags[long], 2)])
    is_needed = len(tags) > len(edges.tags) or (lengths > on_edges).any()
    return spots[np.isfinite(spots[:, 3]) & is_needed]


def _allowed(points: np.ndarray, surfaces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The length that is allowed at each of these complex points, and on each edge.

    Each edge has three points, and two surfaces or NaN. It is taken for a parabola.
    """
    starts, chords = points[:, 0], points[:, 2] - points[:, 0]
    lengths, rises = abs(chords), ((points[:, 1] - starts) / chords).imag
    at_points, on_edges = np.full(points.size, np.inf), np.full(len(points), np.inf)
    xy = np.stack([points.real, points.imag], axis=-1)
    reach = np.minimum(lengths, 4 * abs(rises * lengths).max(initial=0) / _INTO)[:, None]
    boxes = xy.min(axis=1) - reach, xy.max(axis=1) + reach
    for point, edge in within_boxes(xy.reshape(-1, 2), *boxes):
        local, other = (points.flat[point] - starts[edge]) / chords[edge], point // 3
        rows = np.flatnonzero((abs(local.real - 0.5) < 0.49) & (edge != other))
        shared = surfaces[edge[rows], :, None] == surfaces[other[rows], None]
        point, edge, other, local = (
            a[rows[shared.any(axis=(1, 2))]] for a in (point, edge, other, local)
        )
        heights = (local.imag - 4 * rises[edge] * local.real * (1 - local.real)) * lengths[edge]
        sides = heights, -heights * np.sign((chords[other] / chords[edge]).real)
        for which, side in zip((edge, other), sides, strict=True):
            room = abs(side) * np.where(side * rises[which] > 0, _INTO, _AWAY)
            sizes = np.sqrt(room * lengths[which] / abs(rises[which]))
            sizes[~(sizes < 2 * lengths[which])] = np.inf
            np.minimum.at(at_points, point, sizes)
            np.minimum.at(on_edges, which, sizes)
    return at_points, on_edges
