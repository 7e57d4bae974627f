"""What a mesh holds, as plain values."""

from typing import Any

from meshes.files.notices import is_ties
from meshes.files.simplices import qualities
from meshes.initial import sides
from meshes.initial.data import MeshData
from meshes.periodic.pairing import unused_pairs
from meshes.simplex import curves
from meshes.simplex.geometry import measures
from meshes.simplex.graphs import count_components, count_holes, facets_of
from meshes.slips import text_of

type MeshFacts = dict[str, Any]  # what `inspect --json` prints; docs/meshes.md explains the keys


def describe(data: MeshData) -> MeshFacts:
    """Counts, measures, groups, quality and warnings, ready for strict JSON.

    `bounds` is the lowest and the highest corner of the bounding box. It and the measures follow
    the curves, while `quality` is that of the straight cells through the corners.
    """
    sizes, facets = data.measures, facets_of(data.cells)
    quality = qualities(data.points[data.cells]).clip(max=1)
    regions = {
        g.key: {"tag": g.tag, "cells": len(g.members), "measure": float(sizes[g.members].sum())}
        for g in data.regions
    }
    untagged_facets, boundaries = facets.counts == 1, {}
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
    low, negated_high = sides.extremes(sides.control_points(data, facets.outline))
    return {
        "dimension": data.dimension,
        "cells": len(data.cells),
        "vertices": len(data.points),
        "measure": float(sizes.sum()),
        "bounds": [low.tolist(), (-negated_high).tolist()],
        "holes": count_holes(facets.vertices[facets.counts == 1], parts).total,
        "curved_cells": len(data.curves.cells) if data.curves else 0,
        "order": sides.order_of(data),
        "deviation": data.deviation,
        "regions": regions,
        "boundaries": boundaries,
        "untagged_cells": int((data.labels == 0).sum()),
        "untagged_boundary_facets": int(untagged_facets.sum()),
        "quality": {"worst": float(quality.min()), "mean": float(quality.mean())},
        "warnings": [*map(text_of, [*data.warnings, *pairs])],
    }
