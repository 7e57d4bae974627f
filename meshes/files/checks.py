"""Geometric faults that would make a solution meaningless."""

import numpy as np

from meshes.files.simplices import Facets, location, mean_edges, qualities
from meshes.initial.data import MeshError
from meshes.simplex.curves import Curves
from meshes.simplex.geometry import facet_normals

FLATNESS = 1e-6  # the variation of z that counts as planar, relative to the mesh's extent
DEGENERATE = 1e-12  # cells of lower quality are refused
POOR = 1e-3  # cells of lower quality get a warning
LARGEST_COORDINATE = 1e50  # so that the squares of volumes stay finite


def check_coordinates(points: np.ndarray) -> None:
    """Refuses NaN, infinity and absurd magnitudes."""
    bad = ~(np.abs(points) < LARGEST_COORDINATE).all(axis=1)
    if bad.any():
        raise MeshError(
            f"the node at {location(points[bad][:1])} has a coordinate that is not finite, or is "
            f"beyond {LARGEST_COORDINATE:g}. Repair the geometry and mesh it again."
        )


def check_planar(points: np.ndarray) -> None:
    """Refuses triangles in space unless they lie in a plane z = const."""
    extent = np.ptp(points, axis=0)
    tolerance = FLATNESS * extent.max()
    if points.shape[1] == 2 or extent[2] <= tolerance:
        return
    centred = points - points.mean(axis=0)
    normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    if np.ptp(centred @ normal) <= tolerance:
        normal = np.round(normal * np.sign(normal[np.abs(normal).argmax()]), 6) + 0.0
        raise MeshError(
            f"the triangles lie in a plane with normal {location(normal[None])}, not in a plane "
            "z = const, so x and y would be ambiguous. Rotate the geometry into the xy-plane."
        )
    raise MeshError(
        "the triangles form a curved surface in 3D, and only planar domains and volumes are "
        "supported. If a solid is meant, mesh its volume with tetrahedra (gmsh -3) and put it in "
        "a Physical Volume: once there are physical groups, Gmsh saves nothing else."
    )


def check_shapes(corners: np.ndarray) -> list[str]:
    """Refuses degenerate cells, and returns a warning for nearly degenerate ones."""
    quality = qualities(corners)
    # Far from the origin, rounding alone gives a flat cell some height.
    rounding = 8 * np.finfo(float).eps * np.abs(corners[:, 0]).max(axis=1)
    flat = (quality < DEGENERATE) | (quality * mean_edges(corners) <= rounding)
    if flat.any():
        raise MeshError(
            f"the mesh has degenerate cells, with no {('area', 'volume')[corners.shape[2] - 2]}: "
            f"{flat.sum()} of {len(flat)}, the first at {location(corners[flat.argmax()])}. "
            "Remove slivers and repeated points from the geometry and mesh it again."
        )
    if quality.min() >= POOR:
        return []
    return [
        f"Some cells are nearly flat: {(quality < POOR).sum()} of {len(quality)}, the worst at "
        f"{location(corners[quality.argmin()])} with quality {quality.min():.2g}. "
        "Refinement does not improve them, and they can slow the solver."
    ]


def check_facets(points: np.ndarray, facets: Facets, curves: Curves | None) -> None:
    """Refuses facets with more than two cells, or with two on the same side."""
    crowded = facets.counts > 2
    if crowded.any():
        raise MeshError(
            f"facets are shared by more than two cells: {crowded.sum()} in all, the first at "
            f"{location(points[facets.vertices[crowded.argmax()]])}. Parts of the geometry "
            "overlap; cut them apart (in Gmsh, BooleanFragments) and mesh it again."
        )
    interior = facets.counts == 2
    corners = points[facets.vertices[interior]]
    offsets = points[facets.apexes[interior]] - corners[:, :1]
    above = np.einsum("fsx,fx->fs", offsets, facet_normals(corners)) > 0
    folded = above[:, 0] == above[:, 1]
    thin = folded & np.isin(facets.cells[interior], curves.cells if curves else ()).any(axis=1)
    if thin.any():
        raise MeshError(
            f"a curved cell at {location(corners[thin.argmax()])} is folded, or bent so far that "
            "its corners lie in reverse order. Straightened, it would overlap its neighbour. "
            "Mesh it again more finely there."
        )
    if folded.any():
        raise MeshError(
            f"cells overlap: two lie on the same side of the facet at "
            f"{location(corners[folded.argmax()])} ({folded.sum()} such facets). Cut overlapping "
            "parts apart (in Gmsh, BooleanFragments), or mesh it again more finely there."
        )
