"""Finding the tagged facets of an initial mesh again in a refined one."""

from typing import NamedTuple

import numpy as np

from meshes.distributed.domain import Domain
from meshes.simplex.geometry import facet_normals
from meshes.simplex.locating import within_boxes

UNTAGGED = np.iinfo(np.int32).min


class Tagged(NamedTuple):
    """Straight facets [facet, vertex, coordinate], and their tags. Of two, the later counts."""

    corners: np.ndarray
    tags: np.ndarray


def tags_on(domain: Domain, tagged: Tagged) -> np.ndarray:
    """[cell, local facet]. Skeletons are nested, so a facet lies in its ancestor."""
    d, (corners, tags) = domain.dimension, tagged
    on_facets = np.full(domain.facet_labels.shape, UNTAGGED, np.int32)
    if not (len(tags) and on_facets.size):
        return on_facets
    cells = domain.corners()
    middles = ((cells.sum(axis=1, keepdims=True) - cells) / d).reshape(-1, d)
    slack = 1e-3 * np.ptp(corners, axis=1).max(axis=1, keepdims=True)  # paired sides are snapped
    low, high = corners.min(axis=1) - slack, corners.max(axis=1) + slack
    rows, holders = np.hstack([*within_boxes(middles, low, high)])
    rows, holders = np.array([rows, holders])[:, np.argsort(holders, kind="stable")]
    pairs, origins = np.column_stack(np.divmod(rows, d + 1)), corners[holders, :1]
    frames = np.hstack([corners[holders, 1:] - origins, facet_normals(corners[holders])[:, None]])
    # Each vertex in the facet's own coordinates, of which the last is its height above it.
    local = (cells[pairs[:, 0]] - origins) @ np.linalg.inv(frames)
    apexes = np.arange(d + 1) == pairs[:, 1:]
    heights, middle = abs(local[..., -1]), local[~apexes].reshape(-1, d, d).mean(axis=1)[:, :-1]
    flat = (heights * ~apexes).max(axis=1) < 0.02 * heights[apexes]
    inside = flat & (middle.min(axis=1) > 0) & (middle.sum(axis=1) < 1)
    on_facets[*pairs[inside].T] = tags[holders[inside]]
    return on_facets
