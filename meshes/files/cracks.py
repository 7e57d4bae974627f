"""Parts that touch or overlap without sharing nodes.

In a sound mesh, no cell lies just outside a boundary facet and only its own lies just inside.
That one test covers doubled nodes, non-matching nodes, hanging nodes and overlaps.
"""

import numpy as np

from meshes.files.simplices import location, mean_edges
from meshes.initial.data import MeshData
from meshes.initial.sides import vertices_of
from meshes.simplex.locating import Cells
from meshes.slips import Remark, Slip, is_slip, text_of

GAP = 1e-4  # of a facet's size: a narrower gap counts as touching


def cracks(mesh: MeshData, side: np.ndarray) -> list[Slip]:
    """The finding of a crack or an overlap at these facets of the outline, if there is one."""
    d, (owners, local) = mesh.dimension, side.T
    cells = Cells(mesh.points[mesh.cells], mesh.curves)
    corners = mesh.points[vertices_of(mesh, side)]
    apexes = np.eye(d + 1)[local]
    centres, slopes = cells.mapped(owners, (1 - apexes) / d)
    # The apex's barycentric coordinate grows along the inward normal, by 1 over the cell's height.
    inward = ((apexes[:, 1:] - apexes[:, :1])[:, None] @ np.linalg.pinv(slopes))[:, 0]
    steepness = np.linalg.norm(inward, axis=1, keepdims=True)
    outside = centres - GAP * mean_edges(corners)[:, None] * inward / steepness
    inside = cells.mapped(owners, (1 - GAP) * (1 - apexes) / d + GAP * apexes)[0]
    holders = cells.holders(np.vstack([outside, inside]), np.tile(owners, 2))
    touching, overlapping = holders.reshape(2, -1) >= 0
    if not (faulty := touching | overlapping).any():
        return []
    text = (
        f"The mesh has a crack: at {faulty.sum()} boundary facets, the first at "
        f"{location(corners[faulty.argmax()])}, parts "
        f"{'touch or overlap' if overlapping.any() else 'touch'} without sharing nodes. They are "
        "not coupled there, and the crack counts as boundary. Join them (in Gmsh, "
        "BooleanFragments or Coherence) and mesh again. If a slit is meant, give both its sides "
        "a boundary table, such as neumann = 0."
    )
    return [Slip("crack", text)]


def is_crack(remark: Remark) -> bool:
    """In a mesh or in a drawing. Older stored runs hold only the text."""
    starts = "The mesh has a crack", "The drawing has a crack"
    return is_slip(remark, "crack") or text_of(remark).startswith(starts)
