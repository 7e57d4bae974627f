"""Keeps a mesh's curves, drops them, or adds those that its polygons suggest."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from meshes.files import notices
from meshes.files.cracks import cracks, is_crack
from meshes.files.simplices import location
from meshes.initial.data import MeshData, MeshError
from meshes.initial.polygons import round_sides
from meshes.initial.sides import bulges_of, vertices_of
from meshes.simplex.arcs import Arcs
from meshes.simplex.bernstein import basis_of, bernstein
from meshes.simplex.curves import MAX_ORDER, Curves, bent
from meshes.simplex.geometry import signed_measures
from meshes.simplex.graphs import Facets, facets_of
from meshes.slips import Remark

FOLLOWS = 0.05  # of an arc's height: a curve this close stands for it. A parabola is within 0.02
WIDEST = np.radians(118)  # a wider arc is beyond the highest order


def shaped(mesh: MeshData, curved: bool | Literal["fit"], drawn: bool = False) -> MeshData:
    """The mesh as the problem file's `curved` asks for it. Call it before changing the unit.

    Args:
        drawn: Whether the mesh comes from a drawing, whose polygons and curves are deliberate.

    Raises:
        MeshError: If a cell is folded, or for "fit" in 3D. The message does not name the file.
    """
    if not curved:
        return _straightened(mesh)
    if curved == "fit" and mesh.dimension == 3:
        raise MeshError(
            'curved = "fit" rounds polygons in 2D only. For curved surfaces, give a drawing or '
            "a mesh of higher order (gmsh -3 -order 2), and leave curved out."
        )
    if mesh.curves and mesh.curves.order > (highest := MAX_ORDER[mesh.dimension]):
        raise MeshError(
            f"its curved {('triangles', 'tetrahedra')[mesh.dimension - 2]} have order "
            f"{mesh.curves.order}, and the highest that is supported is {highest}. Mesh it again "
            "with a lower order, or straighten them with curved = false."
        )
    if folds := _folds(mesh):
        raise MeshError(
            f"the mesh has curved cells that fold over themselves: {folds}. Mesh it again more "
            "finely there (in Gmsh, also try Mesh.HighOrderOptimize = 2), or straighten all cells "
            "with curved = false."
        )
    if curved == "fit":
        return _fitted(mesh, drawn)
    return mesh if drawn or mesh.dimension == 3 else _warned(mesh, *_polygon_warnings(mesh))


def _warned(mesh: MeshData, *warnings: Remark) -> MeshData:
    return replace(mesh, warnings=(*mesh.warnings, *warnings)) if warnings else mesh


def _reshaped(mesh: MeshData, curves: Curves | None, facets: Facets) -> MeshData:
    """The mesh with other curves. Parts may then touch that did not, and the other way round."""
    others = tuple(warning for warning in mesh.warnings if not is_crack(warning))
    mesh = replace(mesh, curves=curves, deviation=None, warnings=others)
    return _warned(mesh, *cracks(mesh, facets.outline))


def _change(before: float, after: float) -> str:
    percent = round(100 * (after / before - 1), 10) + 0.0
    return f"from {before:.8g} to {after:.8g} ({percent:+.3g} %), in the file's unit"


def _straightened(mesh: MeshData) -> MeshData:
    mesh = replace(mesh, warnings=tuple(w for w in mesh.warnings if w != notices.STRAIGHTENED))
    if mesh.curves is None:
        return replace(mesh, deviation=None)
    straight = _reshaped(mesh, None, facets_of(mesh.cells))
    return _warned(
        straight,
        f"Cells of order {mesh.curves.order} were straightened, which changes the measure "
        f"{_change(mesh.measures.sum(), straight.measures.sum())}. "
        "Refinement does not restore curved boundaries.",
    )


def _folds(mesh: MeshData) -> str:
    """How many cells are folded, and where; empty if none is."""
    densities = mesh.least_densities
    if not (count := (~(densities > 0)).sum()):
        return ""
    worst = location(mesh.points[mesh.cells[densities.argmin()]])
    return f"{count} of {len(mesh.cells)}, the worst at {worst} in the file's unit"


def _features(mesh: MeshData, facets: Facets) -> tuple[np.ndarray, np.ndarray]:
    """The edges that outline the mesh and its groups: the straight ones, and the curved ones."""
    labels = mesh.labels
    chosen = (facets.counts == 1) | (labels[facets.cells[:, 0]] != labels[facets.cells[:, 1]])
    for numbers in facets.find([group.members for group in mesh.boundaries]):
        chosen[numbers] = True
    edges = np.flatnonzero(chosen)
    curved = bulges_of(mesh, facets.sides[edges]).any(axis=(1, 2))
    return edges[~curved], edges[curved]


def _polygon_warnings(mesh: MeshData) -> list[str]:
    facets = facets_of(mesh.cells)
    edges = _features(mesh, facets)[0]
    arcs = round_sides(mesh.points, facets.vertices[edges], mesh.rounding)
    if arcs is None:
        return []
    edges, areas, total = edges[arcs.edges], arcs.areas, mesh.measures.sum()
    with_apexes = mesh.points[np.column_stack([facets.vertices[edges], facets.apexes[edges, 0]])]
    gains = (areas * np.sign(signed_measures(with_apexes)))[facets.counts[edges] == 1]
    worst, between = abs(areas).argmax(), abs(areas).sum()
    radius = arcs.radii[worst]
    # The fit leaves noise in a coordinate that should be zero.
    centre = arcs.centres[worst]
    centre = np.where(abs(centre) <= 1e-9 * radius + 4 * mesh.rounding, 0, centre)
    whole = f" Arcs would change the mesh's area {_change(total, total + gains.sum())}."
    return [
        f"The mesh has polygons that look meant to be round: {len(edges)} straight edges have "
        f"their ends on circles, such as that of radius {radius:.6g} about "
        f"{location(centre[None])} in the file's unit. The solution and its bound are for the "
        f"polygon. The difference in area between edges and arcs is {between:.3g}, or "
        f"{100 * between / total:.3g} % of the mesh.{whole if len(gains) else ''} Under [mesh], "
        'curved = "fit" rounds them, and curved = false keeps the polygon without this warning.'
    ]


def _fitted(mesh: MeshData, drawn: bool) -> MeshData:
    facets, curves = facets_of(mesh.cells), mesh.curves
    straight, curved = _features(mesh, facets)
    # The two kinds are searched apart, since a straight edge among curved ones is deliberate.
    if arcs := round_sides(mesh.points, facets.vertices[straight], mesh.rounding):
        curves = bent(mesh.cells, facets.vertices[straight[arcs.edges]], arcs.bulges, curves)
    if len(curved) and not drawn:
        edges, bulges = (of(mesh, facets.sides[curved]) for of in (vertices_of, bulges_of))
        for rows, changes in _corrections(mesh.points, edges, bulges, mesh.rounding):
            curves = bent(mesh.cells, edges[rows], changes, curves)
    if curves is mesh.curves:
        return _warned(
            mesh,
            'curved = "fit" found nothing to round, so the mesh is used as it is. It needs at '
            "least four edges in a row, or three of equal length, whose ends lie on one circle "
            "and which each span less than 59 degrees of it.",
        )
    fitted = _reshaped(mesh, curves, facets)
    if folds := _folds(fitted):
        raise MeshError(
            f'curved = "fit" would fold cells that are thinner than their arcs are high: {folds}. '
            "Mesh it again more finely along the circles, or keep the polygon with curved = false."
        )
    return fitted


def _corrections(
    points: np.ndarray, edges: np.ndarray, bulges: np.ndarray, rounding: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows of curved edges that stand for arcs, as parabolas do, and what their bulges lack."""
    left = np.ones(len(edges), dtype=bool)
    if arcs := round_sides(points, edges, rounding):
        follows = _follows(arcs, bulges[arcs.edges], rounding)
        left[arcs.edges[follows]] = False
        yield arcs.edges[follows], _differences(arcs, bulges)[follows]
    if left.any() and (arcs := _through_nodes(points, edges, bulges, rounding, left)):
        yield arcs.edges, _differences(arcs, bulges)


def _differences(arcs: Arcs, bulges: np.ndarray) -> np.ndarray:
    given, exact = basis_of(bulges, 1), bernstein(1, arcs.order)
    order = max(given.degree, exact.degree)
    return exact.elevated(arcs.bulges, order) - given.elevated(bulges[arcs.edges], order)


def _follows(arcs: Arcs, bulges: np.ndarray, rounding: float) -> np.ndarray:
    """Which curves keep close to the arcs through their ends."""
    given = basis_of(bulges, 1)
    shares = np.linspace(0, 1, 4 * given.degree + 1)
    shifts = given.values(bulges, np.column_stack([1 - shares, shares]))
    wanted = arcs.shifts(shares)
    # The distance is taken across the arc, because nodes need not be evenly spaced along it.
    turns = arcs.angles[:, None] * (shares - 0.5)
    along = arcs.chords / np.hypot(*arcs.chords.T)[:, None]
    across = along[:, ::-1] * (1, -1)
    outward = np.cos(turns)[..., None] * across[:, None] + np.sin(turns)[..., None] * along[:, None]
    gaps = abs(((shifts - wanted) * outward).sum(axis=2)).max(axis=1)
    return gaps <= FOLLOWS * np.linalg.norm(wanted, axis=2).max(axis=1) + 4 * rounding


def _through_nodes(
    points: np.ndarray, edges: np.ndarray, bulges: np.ndarray, rounding: float, wanted: np.ndarray
) -> Arcs | None:
    """The arcs that only the nodes inside the edges reveal, since the edges are few or wide."""
    basis = basis_of(bulges, 1)
    order, places = basis.degree, basis.lattice[-2:0:-1]
    inner = places @ points[edges] + basis.values(bulges, places)
    numbers = len(points) + np.arange(inner.size // 2).reshape(len(edges), -1)
    chains = np.column_stack([edges[:, 0], numbers, edges[:, 1]])
    pieces = np.dstack([chains[:, :-1], chains[:, 1:]]).reshape(-1, 2)
    short_arcs = round_sides(np.vstack([points, inner.reshape(-1, 2)]), pieces, rounding)
    if short_arcs is None:
        return None
    turns, centres = np.zeros((len(edges), order)), np.full((len(edges), order, 2), np.nan)
    at = np.divmod(short_arcs.edges, order)
    turns[at], centres[at] = short_arcs.angles, short_arcs.centres
    angles = turns.sum(axis=1)
    on_one_circle = (centres == centres[:, :1]).all(axis=(1, 2))
    rows = np.flatnonzero(wanted & on_one_circle & (abs(angles) < WIDEST))
    chords = points[edges[rows, 1]] - points[edges[rows, 0]]
    return Arcs(rows, chords, angles[rows], centres[rows, 0]) if len(rows) else None
