"""The shapes of the facets of curved cells."""

import numpy as np

from meshes.files.simplices import Facets
from meshes.initial.data import MeshData
from meshes.simplex.bernstein import bernstein, least
from meshes.simplex.curves import Curves


def facet_curves(mesh: MeshData, facets: Facets, chosen: np.ndarray) -> Curves | None:
    """Those of the `chosen` facets that are curved, by their position among them."""
    if mesh.curves is None:
        return None
    d, order = mesh.dimension, mesh.curves.order
    rows = np.flatnonzero(np.isin(facets.cells[chosen, 0], mesh.curves.cells))
    holders, vertices = facets.cells[chosen[rows], 0], facets.vertices[chosen[rows]]
    local = vertices[:, :, None] == mesh.cells[holders, None]
    at = bernstein(d, order).index(bernstein(d - 1, order).powers @ local)
    bulges = mesh.curves.bulges[np.searchsorted(mesh.curves.cells, holders)[:, None], at]
    curved = bulges.any(axis=(1, 2))
    return Curves(rows[curved], bulges[curved]) if curved.any() else None


def bounds(mesh: MeshData, facets: Facets) -> np.ndarray:
    """The lowest and the highest corner of the bounding box."""
    box = np.array([mesh.points.min(axis=0), mesh.points.max(axis=0)])
    exterior, k = np.flatnonzero(facets.counts == 1), mesh.dimension - 1
    if not mesh.curves or not (bent := facet_curves(mesh, facets, exterior)):
        return box
    corners = mesh.points[facets.vertices[exterior[bent.cells]]]
    control = bernstein(k, mesh.curves.order).lattice @ corners + bent.bulges
    tolerance = 1e-13 * float(abs(box).max())
    for side, sign in enumerate((1, -1)):
        for axis in range(k + 1):
            values = sign * control[:, :, axis]
            beyond = values[values.min(axis=1) < sign * box[side, axis] - tolerance]
            if len(beyond):
                reached = least(beyond, k, tolerance, 0)[1].min()
                box[side, axis] = sign * min(reached, sign * box[side, axis])
    return box
