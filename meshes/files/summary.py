"""What a mesh holds, as plain values."""

from typing import TypedDict

import numpy as np

from meshes.data import MeshData
from meshes.files.simplices import facets_of, qualities
from meshes.geometry import measures
from meshes.graphs import count_components, count_holes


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
    regions: dict[str, RegionFacts]
    boundaries: dict[str, BoundaryFacts]
    untagged_cells: int
    untagged_boundary_facets: int
    quality: dict[str, float]
    warnings: list[str]


def describe(data: MeshData) -> MeshFacts:
    """Counts, measures, groups, quality and warnings, ready for strict JSON.

    `bounds` is the lowest and the highest corner of the bounding box.
    """
    corners = data.points[data.cells]
    sizes = measures(corners)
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
    found = facets.find([group.members for group in data.boundaries])
    for group, numbers in zip(data.boundaries, found, strict=True):
        untagged_facets[numbers] = False
        boundaries[group.key] = {
            "tag": group.tag,
            "facets": len(numbers),
            "measure": float(measures(data.points[group.members]).sum()),
            "interior_facets": int((facets.counts[numbers] == 2).sum()),
        }

    parts = count_components(len(data.cells), *facets.cells.T)
    return {
        "dimension": data.dimension,
        "cells": len(data.cells),
        "vertices": len(data.points),
        "measure": float(sizes.sum()),
        "bounds": [data.points.min(axis=0).tolist(), data.points.max(axis=0).tolist()],
        "holes": count_holes(facets.vertices[facets.counts == 1], parts).total,
        "regions": regions,
        "boundaries": boundaries,
        "untagged_cells": int(untagged_cells.sum()),
        "untagged_boundary_facets": int(untagged_facets.sum()),
        "quality": {"worst": float(quality.min()), "mean": float(quality.mean())},
        "warnings": list(data.warnings),
    }
