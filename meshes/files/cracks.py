"""Parts that touch or overlap without sharing nodes.

In a sound mesh, no cell lies just outside a boundary facet and only its own lies just inside.
That one test covers doubled nodes, non-matching nodes, hanging nodes and overlaps.
"""

from collections.abc import Iterator

import numpy as np

from meshes.files.simplices import Facets, location, mean_edges
from meshes.geometry import in_reference_cell, outward_normals, reference_points

GAP = 1e-4  # of a facet's size: a narrower gap counts as touching
_PAIRS_WITHOUT_TREE = 10**7  # up to here, comparing all pairs is faster than importing SciPy
_BATCH = 200_000


def crack_warnings(points: np.ndarray, cells: np.ndarray, facets: Facets) -> list[str]:
    """A warning if the mesh has a crack or an overlap."""
    exterior = facets.counts == 1
    corners = points[facets.vertices[exterior]]
    centres = corners.mean(axis=1)
    apexes = points[facets.apexes[exterior, 0]]
    outside = centres + GAP * mean_edges(corners)[:, None] * outward_normals(corners, apexes)
    probes = np.concatenate([outside, centres + GAP * (apexes - centres)])
    owners = np.tile(facets.cells[exterior, 0], 2)
    touching, overlapping = _in_another_cell(probes, owners, points[cells]).reshape(2, -1)
    faulty = touching | overlapping
    if not faulty.any():
        return []
    return [
        f"The mesh has a crack: at {faulty.sum()} boundary facets, the first at "
        f"{location(corners[faulty.argmax()])}, parts "
        f"{'touch or overlap' if overlapping.any() else 'touch'} without sharing nodes. They are "
        "not coupled there, and the crack counts as boundary. Unless a slit is meant, join them "
        "(in Gmsh, BooleanFragments or Coherence) and mesh again."
    ]


def _in_another_cell(probes: np.ndarray, owners: np.ndarray, corners: np.ndarray) -> np.ndarray:
    inside = np.zeros(len(probes), dtype=bool)
    for probe, cell in _candidates(probes, corners):
        foreign = owners[probe] != cell
        probe, near = probe[foreign], corners[cell[foreign]]
        inside[probe[in_reference_cell(reference_points(near, probes[probe]), 1e-9)]] = True
    return inside


def _candidates(probes: np.ndarray, corners: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Batches of (probe, cell) pairs with the probe in the cell's bounding box."""
    low, high = corners.min(axis=1), corners.max(axis=1)
    if len(probes) * len(corners) <= _PAIRS_WITHOUT_TREE:
        boxed = np.ones((len(probes), len(corners)), dtype=bool)
        for x, below, above in zip(probes.T, low.T, high.T, strict=True):
            boxed &= (below <= x[:, None]) & (x[:, None] <= above)
        yield np.nonzero(boxed)
        return

    from scipy.spatial import KDTree

    tree = KDTree(probes)
    centres, radii = (low + high) / 2, 0.5001 * (high - low).max(axis=1)
    counts = tree.query_ball_point(centres, radii, p=np.inf, return_length=True)
    near = np.flatnonzero(counts)
    cuts = np.flatnonzero(np.diff(np.cumsum(counts[near]) // _BATCH)) + 1
    for batch in np.split(near, cuts):
        probe = np.concatenate(tree.query_ball_point(centres[batch], radii[batch], p=np.inf))
        cell = np.repeat(batch, counts[batch])
        boxed = ((low[cell] <= probes[probe]) & (probes[probe] <= high[cell])).all(axis=1)
        yield probe[boxed], cell[boxed]
