"""The findings of a mesh's reader, less those of which the problem says what is meant."""

import numpy as np

from meshes.files import notices
from meshes.files.cracks import cracks, is_crack
from meshes.files.simplices import facets_of
from meshes.initial.data import matching
from meshes.periodic.pairing import unpaired_ties, unused_pairs
from meshes.simplex.graphs import count_components
from meshes.slips import Remark, is_slip, text_of
from solver.input.description import Description
from solver.input.sections.boundaries import Layout


def standing(description: Description, layout: Layout) -> list[Remark]:
    mesh, remarks = layout.mesh, list(layout.mesh.warnings)
    if description.has_geometry:
        remarks = [r for r in remarks if not is_slip(r, "axisymmetric_elements")]
    if any(map(is_crack, remarks)):
        remarks = _without_meant_cracks(remarks, layout)
    sides = list(layout.sides.values())
    if not any(map(notices.is_ties, remarks)):
        remarks += unused_pairs(mesh, sides, layout.labels > 0)
    elif sides and not len(unpaired_ties(mesh, sides)):
        remarks = [r for r in remarks if not notices.is_ties(r)]

    # A boundary that is only partly read does no harm unless a table names it.
    named = {g.key for name in layout.plan.names for g in matching(name, mesh.boundaries)}
    unnamed = tuple(notices.partly_read(g.key).text for g in mesh.boundaries if g.key not in named)
    return [text_of(r) if text_of(r).startswith(unnamed) else r for r in remarks]


def _without_meant_cracks(remarks: list[Remark], layout: Layout) -> list[Remark]:
    """A slit is meant if its sides are paired, or have a table that is not a mere default."""
    mesh, named, facets = layout.mesh, layout.named, facets_of(layout.mesh.cells)
    labels = layout.labels[layout.exterior]
    # So is one group for the whole outline of several parts, as Gmsh's Boundary{...} makes it.
    is_default = len(np.unique(labels[labels != layout.plan.axis])) == 1
    if is_default and count_components(len(mesh.cells), *facets.cells.T) > 1:
        return remarks
    meant = np.argwhere(layout.exterior & named)
    # A drawing's test is finer than this one, so a crack that is not found again must stay.
    if not cracks(mesh, meant):
        return remarks
    others = cracks(mesh, np.argwhere(layout.exterior & ~named))
    return [*(remark for remark in remarks if not is_crack(remark)), *others]
