"""Parts of a drawing that overlap, touch without being joined, or were joined across a gap."""

import re
from pathlib import Path

import gmsh
import numpy as np

from meshes.drawings import cad
from meshes.drawings.model import Model
from meshes.drawings.straight import StraightMesh, faces_of, occurrences
from meshes.initial.data import MeshError
from meshes.simplex.curves import Curves
from meshes.simplex.locating import Cells
from meshes.slips import Slip

_DEPTH = {2: 1e-5, 3: 1e-4}  # of a cell's height: a narrower gap counts as touching
_ROUND_OFF = 2e-13  # of the coordinates
_ALTERED = re.compile(rb"\b(Dilate|Affine|CASCADE Topology)\b")  # the last begins a BREP file
_LEAST_TOLERANCE = 1e-7
_TOLERANCE = 1e-6  # no gap that OpenCASCADE closes by itself is wider, in the drawing's unit
_HARMLESS = 4e-6  # of the extent: numbers that were typed with six digits differ by less


def check_contacts(mesh: StraightMesh, curves: Curves | None) -> list[Slip]:
    """Refuses parts that overlap, and returns a slip for those that only touch.

    Points just inside and just outside the boundary are looked for in other cells. This is done on
    the curved cells, since the chords of parts that are apart may cross.
    """
    d, (vertices, entities), noun = mesh.dimension, mesh.cells, cad.NOUNS[mesh.dimension]
    remedy = (
        f"join them with BooleanFragments{{ {noun.capitalize()}{{:}}; Delete; }}{{}}, "
        "or in the built-in kernel draw what they share only once."
    )
    cells, facets = Cells(mesh.corners, curves), faces_of(vertices, d)
    owners, sides = np.nonzero(occurrences(facets, facets) == 1)
    # The centre of each facet, and a point near each of its vertices.
    spread = np.vstack([np.full(d, 1 / d), 0.94 * np.eye(d) + 0.06 / d])
    # Cells that lie exactly on one another may leave no boundary.
    twins = np.flatnonzero(occurrences(vertices, vertices) > 1)[:1]
    trials = [(True, twins, np.full((len(twins), d + 1), 1 / (d + 1)))] if len(twins) else []
    for depth in (_DEPTH[d] * 100, -_DEPTH[d]):
        places = np.array([np.insert(spread * (1 - depth), d - k, depth, 1) for k in range(d + 1)])
        trials.append((depth > 0, np.repeat(owners, len(spread)), places[sides].reshape(-1, d + 1)))
    for is_inside, probed, places in trials:
        probes = cells.mapped(probed, places)[0]
        holders = cells.holders(probes, probed)
        if len(held := np.flatnonzero(holders >= 0)):
            a, b = sorted(entities[[probed[held[0]], holders[held[0]]]])
            parts = f"parts of {noun} {a}" if a == b else f"{noun}s {a} and {b}"
            near = f"near {cad.place(probes[held[0]], mesh.extent)}"
            if is_inside:
                raise MeshError(f"{parts} overlap, {near}. Cut one out of the other, or {remedy}")
            text = (
                f"The drawing has a crack: {near}, {parts} touch without sharing their boundary, "
                "so no flux passes between them. If a slit is meant, give both its sides a "
                f"boundary table. Otherwise {remedy}"
            )
            return [Slip("crack", text)]
    return []


def widest_gap(model: Model, is_imported: bool) -> tuple[float, np.ndarray, float, list[Slip]]:
    """Its width and its place; that of the widest between exact curves, which has been closed; and
    a slip if the drawing is too small for that.

    OpenCASCADE joins what is closer than its tolerance, and leaves the parts where they were. So a
    closed gap shows as points that miss their curves and planes, by at least half of its width.
    """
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
    least = _ROUND_OFF * np.abs([*points.values(), np.full(3, model.extent)]).max()
    # Tolerances also grow where curves are imported or scaled, or intersect in space.
    files = (path.read_bytes() for path in Path().iterdir() if path.is_file())
    is_altered = is_imported or any(_ALTERED.search(content) for content in files)
    at_most = width if is_altered or model.dimension == 3 else np.inf
    closed = min(at_most, _between_merged_curves()) if drawn and at_most > least else 0.0
    width, closed = (float(gap) if gap > least else 0.0 for gap in (max(width, closed), closed))
    return width, point, closed, slips


def _between_merged_curves() -> float:
    """OpenCASCADE adds their distance to the tolerance of the curve that it keeps, which only its
    own file shows. A point that it merely puts on a curve closes no gap."""
    gmsh.write(str(path := Path("tolerances.brep")))
    tolerances = re.findall(rb"^Ed\n *(\S+)", path.read_bytes(), flags=re.M)
    return max(0.0, *(float(tolerance) - _LEAST_TOLERANCE for tolerance in tolerances))
