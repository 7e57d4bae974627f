"""How far a drawing's own points lie from its curves and planes.

OpenCASCADE joins what is closer than its tolerance, and leaves the parts where they were. So a gap
that it has closed shows as points that miss their curves, by at least half of its width.
"""

import gmsh
import numpy as np

from meshes.drawings import cad
from meshes.drawings.model import Model
from meshes.slips import Slip

_ROUND_OFF = 2e-13  # of the coordinates
_TOLERANCE = 1e-6  # no gap that OpenCASCADE closes by itself is wider, in the drawing's unit
_HARMLESS = 4e-6  # of the extent: numbers that were typed with six digits differ by less


def mismatch(model: Model, is_imported: bool) -> tuple[float, np.ndarray, list[Slip]]:
    """The width of the widest gap, its place, and a slip if the drawing is too small for it."""
    points = {tag: gmsh.model.getValue(0, tag, []) for tag in cad.tags_of(0)}
    gaps = [(0.0, np.zeros(3), False)]
    drawn = set(gmsh.model.occ.getEntities(1)) & set(gmsh.model.getEntities(1))
    for _, tag in sorted(drawn):
        corners = np.reshape([points[p] for p in gmsh.model.getAdjacencies(1, tag)[1]], (-1, 3))
        ends = cad.values(1, tag, np.ravel(gmsh.model.getParametrizationBounds(1, tag)))
        misses = cad.norm(corners[:, None] - ends).min(axis=1)
        is_exact = gmsh.model.getType(1, tag) in ("Line", *cad.CONICS)
        gaps += [(2 * miss, x, is_exact) for miss, x in zip(misses, corners, strict=True)]
    for tag in cad.tags_of(2) if model.dimension == 3 else ():
        if gmsh.model.getType(2, tag) == "Plane":
            origin, a, b = cad.values(2, tag, model.extent * np.eye(3, 2, -1))
            normal, corners = np.cross(a - origin, b - origin), cad.corners_of(3, [tag])
            misses = np.nan_to_num(abs((corners - origin) @ normal) / cad.norm(normal))
            gaps += [(2 * miss, x, True) for miss, x in zip(misses, corners, strict=True)]

    slips, (closed, near, _) = [], max(gaps, key=lambda gap: gap[0] if gap[2] else 0)
    if drawn and not is_imported and _HARMLESS * model.extent < closed < _TOLERANCE:
        text = (
            f"The drawing is only {model.extent:.3g} across, and OpenCASCADE has closed a gap of "
            f"about {closed:.0e} near {cad.place(near[: model.dimension], model.extent)}, which is "
            'within its tolerance. Draw it in a smaller unit, such as unit = "um" under [mesh].'
        )
        slips.append(Slip("unit", text))
    width, point, _ = max(gaps, key=lambda gap: gap[0])
    size = np.abs([*points.values(), np.full(3, model.extent)]).max()
    return float(width) if width > _ROUND_OFF * size else 0.0, point, slips
