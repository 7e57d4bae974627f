"""The shapes of cells, and the geometric faults that would make a solution meaningless."""

from math import factorial, sqrt

import numpy as np

from meshes.initial.data import MeshError
from meshes.initial.sides import place
from meshes.simplex.geometry import edge_lengths, facet_normals, measures
from meshes.simplex.graphs import Facets, facets_of

FLATNESS = 1e-6  # the variation of z that counts as planar, relative to the mesh's extent
DEGENERATE = 1e-12  # cells of lower quality are refused
POOR = 1e-3  # cells of lower quality get a warning
LARGEST_COORDINATE = 1e50  # so that the squares of volumes stay finite


def mean_edges(corners: np.ndarray) -> np.ndarray:
    """The root mean square of each simplex's edge lengths."""
    return np.sqrt((edge_lengths(corners) ** 2).mean(axis=1))


def qualities(corners: np.ndarray) -> np.ndarray:
    """Each cell's measure over that of the regular simplex with the same `mean_edges`."""
    d = corners.shape[2]
    regular = sqrt((d + 1) / 2**d) / factorial(d) * mean_edges(corners) ** d
    return np.divide(measures(corners), regular, out=np.zeros_like(regular), where=regular > 0)


def location(corners: np.ndarray) -> str:
    """The centre of one simplex, for a message."""
    return place(corners.mean(axis=0), np.ptp(corners, axis=0).max())


def tally(faulty: np.ndarray, corners: np.ndarray) -> str:
    """How many of these simplices are faulty, and where."""
    return f"{faulty.sum()} in all, the first at {location(corners[faulty.argmax()])}"


def check_coordinates(points: np.ndarray, dimension: int) -> None:
    if (absurd := ~(np.abs(points) < LARGEST_COORDINATE).all(axis=1)).any():
        raise MeshError(
            f"nodes have a coordinate that is not finite, or is beyond {LARGEST_COORDINATE:g}: "
            f"{tally(absurd, points[:, None])}. Repair the geometry and mesh it again."
        )
    extent = np.ptp(points, axis=0)
    if (extent[dimension:] > FLATNESS * extent.max()).any():
        raise MeshError(
            f"the triangles do not lie in a plane z = const: z varies by {extent[2]:.6g}. Rotate a "
            "plane geometry into the xy-plane. A curved surface is not supported: if a solid is "
            "meant, put it in a Physical Volume, and mesh it with tetrahedra (gmsh -3)."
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
            f"{tally(flat, corners)}. Remove slivers and repeated points, and mesh it again."
        )
    if quality.min() >= POOR:
        return []
    return [
        f"Some cells are nearly flat: {(quality < POOR).sum()} of {len(quality)}, the worst at "
        f"{location(corners[quality.argmin()])} with quality {quality.min():.2g}. "
        "Refinement does not improve them, and they can slow the solver."
    ]


def checked_facets(points: np.ndarray, cells: np.ndarray) -> Facets:
    facets = facets_of(cells)
    corners = points[facets.vertices]
    offsets = points[facets.apexes] - corners[:, :1]
    above = np.einsum("fsx,fx->fs", offsets, facet_normals(corners)) > 0
    faulty = (facets.counts > 2) | ((facets.counts == 2) & (above[:, 0] == above[:, 1]))
    if faulty.any():
        raise MeshError(
            "cells overlap, since facets have more than two cells, or two on one side: "
            f"{tally(faulty, corners)}. Cut overlapping parts apart (in Gmsh, BooleanFragments). "
            "If the cells are curved, one is folded or bent too far: mesh more finely there."
        )
    return facets
