"""What Gmsh's process makes of a request: it runs the drawing, meshes it, and checks the mesh."""

from dataclasses import replace
from typing import Any

import gmsh
import numpy as np

from meshes.drawings import cad, curving
from meshes.drawings.contacts import check_contacts
from meshes.drawings.exchange import Request
from meshes.drawings.mismatch import mismatch
from meshes.drawings.model import PhysicalGroup, opened
from meshes.drawings.periodic_meshing import meshed_alike
from meshes.drawings.straight import faces_of, numbered


def answer(request: Request) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Facts and arrays, as `reading` takes them."""
    model = opened(request)
    d, scaling = model.dimension, gmsh.option.getNumber("Mesh.ScalingFactor")
    # A drawing may shrink its mesh to metres. With any other unit, it is not clear what is meant.
    scale = scaling if request.in_metres and 0 < scaling < 1 else 1
    request = replace(request, size=request.size and request.size / scale)
    declared, (gap, gap_place, slips) = cad.copies(d - 1), mismatch(model, bool(request.cad_unit))
    sides = [PhysicalGroup(d - 1, name, None, tags) for name, tags in request.sides.items()]
    model, meshed = meshed_alike(replace(model, groups=model.groups + sides), request)
    mesh, curves, deviation = meshed.mesh, meshed.curves, meshed.deviation + gap

    warnings = [*slips, *model.warnings, *meshed.warnings, *check_contacts(mesh, curves)]
    if deviation > curving.tolerance_of(mesh):
        point = gap_place if gap > meshed.deviation else meshed.farthest
        warnings.append(
            f"The mesh follows the drawing only to {deviation / mesh.extent:.1e} of its size, not "
            f"{curving.TARGET[d]:g}; it is farthest near {cad.place(point[:d], mesh.extent)}. "
            "Splines, tips of cones, curves that touch tangentially and curves that miss their "
            "end points cause this."
        )
    of_facets, of_cells = numbered(mesh.facets.vertices, faces_of(mesh.cells.vertices, d))
    sharing = np.bincount(of_cells.ravel(), minlength=of_facets.max(initial=0) + 1)[of_facets]
    arrays = {
        "points": scale * mesh.points,
        "cells": mesh.cells.vertices,
        "facets": mesh.facets.vertices,
        "outline": np.where(sharing == 1, mesh.facets.entities, 0),
    }
    if ties := [rows for tag, rows in mesh.ties.items() if tag in declared]:
        arrays["periodic"] = np.vstack(ties)
    if curves:
        arrays |= {"curved": curves.cells, "bulges": scale * curves.bulges}
    groups, loose = list[tuple](), []
    for group in (group for group in model.groups if group.tag is not None):
        rows = np.flatnonzero(np.isin(mesh.elements[group.dimension].entities, group.entities))
        if group.dimension < d and not sharing[rows].all():
            loose.append((group.name, group.tag))
        else:
            arrays[f"group {len(groups)}"] = rows
            groups.append((group.dimension, group.name, group.tag))
    facts = {
        "groups": groups,
        "loose": loose,
        "deviation": scale * deviation,
        "warnings": warnings,
        "cad_unit": gmsh.option.getString("Geometry.OCCTargetUnit").upper(),
        "cad_scaling": scale * gmsh.option.getNumber("Geometry.OCCScaling"),
        "scaling": scaling / scale,
    }
    return facts, arrays
