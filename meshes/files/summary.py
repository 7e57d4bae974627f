"""What a mesh holds, as plain values."""

from typing import TypedDict

import numpy as np

from meshes.files.notices import is_ties
from meshes.files.simplices import facets_of, qualities
from meshes.initial import sides
from meshes.initial.data import MeshData
from meshes.periodic.pairing import unused_pairs
from meshes.simplex import curves
from meshes.simplex.geometry import measures
from meshes.simplex.graphs import count_components, count_holes
from meshes.slips import text_of


class RegionFacts(TypedDict):
    tag: int | None
    cells: int
    measure: float


class BoundaryFacts(TypedDict):
    tag: int | None
    facets: int
    measure: float
    interior_facets: int


class MeshFacts(TypedDict):
    """What `inspect --json` prints. docs/meshes.md explains the keys."""

    dimension: int
    cells: int
    vertices: int
    measure: float
    bounds: list[list[float]]
    holes: int
    curved_cells: int
    order: int
    deviation: float | None
    regions: dict[str, RegionFacts]
    boundaries: dict[str, BoundaryFacts]
    untagged_cells: int
    untagged_boundary_facets: int
    quality: dict[str, float]
    warnings: list[str]


def describe(data: MeshData) -> MeshFacts:
    """Counts, measures, groups, quality and warnings, ready for strict JSON.

    `bounds` is the lowest and the highest corner of the bounding box. It and the measures follow
    the curves, while `quality` is that of the straight cells through the corners.
    """
    corners = data.points[data.cells]
    sizes = data.measures
    quality = qualities(corners).clip(max=1)
    facets = facets_of(data.cells)

    untagged_cells = np.ones(len(data.cells), dtype=bool)
    regions: dict[str, RegionFacts] = {}
    for group in data.regions:
        untagged_cells[group.members] = False
        regions[group.key] = {
            "tag": group.tag,
            "cells": len(group.members),
            "measure": float(sizes[group.members].sum()),
        }

    untagged_facets = facets.counts == 1
    boundaries: dict[str, BoundaryFacts] = {}
    members = facets.find([group.members for group in data.boundaries])
    for group, numbers in zip(data.boundaries, members, strict=True):
        untagged_facets[numbers] = False
        side = facets.sides[numbers]
        ends, bulges = data.points[sides.vertices_of(data, side)], sides.bulges_of(data, side)
        extents = curves.measures(ends, bulges) if bulges.any() else measures(ends)
        boundaries[group.key] = {
            "tag": group.tag,
            "facets": len(numbers),
            "measure": float(extents.sum()),
            "interior_facets": int((facets.counts[numbers] == 2).sum()),
        }

    pairs = [] if any(map(is_ties, data.warnings)) else unused_pairs(data)
    parts = count_components(len(data.cells), *facets.cells.T)
    return {
        "dimension": data.dimension,
        "cells": len(data.cells),
        "vertices": len(data.points),
        "measure": float(sizes.sum()),
        "bounds": (
            sides.extremes(sides.control_points(data, facets.outline)) * [[1], [-1]]
        ).tolist(),
        "holes": count_holes(facets.vertices[facets.counts == 1], parts).total,
        "curved_cells": len(data.curves.cells) if data.curves else 0,
        "order": data.curves.order if data.curves else 1,
        "deviation": data.deviation,
        "regions": regions,
        "boundaries": boundaries,
        "untagged_cells": int(untagged_cells.sum()),
        "untagged_boundary_facets": int(untagged_facets.sum()),
        "quality": {"worst": float(quality.min()), "mean": float(quality.mean())},
        "warnings": [*map(text_of, [*data.warnings, *pairs])],
    }
