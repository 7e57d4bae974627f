"""The axis x = 0 of a mesh whose x is a radius."""

import numpy as np

from meshes.initial import sides
from meshes.initial.data import MeshData, MeshError
from meshes.simplex import geometry
from meshes.simplex.bernstein import bernstein, least
from meshes.simplex.curves import Curves

_ROUND_OFF = 1e-10  # of the mesh's size: what a mesher leaves
_LOOSE = 1e-7  # of the size: what a CAD model leaves
_OF_A_CELL = 1e-3  # no cell's width changes by more than this share
_SWING = 100  # how much farther than their curve the control points may stray


def on_axis(mesh: MeshData) -> tuple[MeshData, np.ndarray]:
    """The mesh with exact zeros on the axis, and its side there, which may be empty.

    Raises:
        MeshError: If the mesh is not plane, or reaches x < 0.
    """
    if mesh.dimension != 2:
        raise MeshError(
            "an axisymmetric problem needs triangles, and the mesh has tetrahedra. Mesh the "
            "body's cross-section, with x as the radius and y as the axis."
        )
    x, tolerance = mesh.points[:, 0], _tolerance(mesh)
    widths, narrowest = np.ptp(x[mesh.cells], axis=1), np.full(len(x), np.inf)
    np.minimum.at(narrowest, mesh.cells, widths[:, None])
    points = mesh.points.copy()
    points[abs(x) <= np.minimum(tolerance, _OF_A_CELL * narrowest), 0] = 0.0
    if points[:, 0].min() < 0:
        where = sides.place(points[points[:, 0].argmin()], 0)
        raise MeshError(
            f"the mesh reaches x < 0, at {where}, but x is the radius of an axisymmetric problem. "
            "Mesh only the half with x >= 0, and put the axis at x = 0."
        )
    mesh = mesh.moved(points, mesh.curves)
    side = np.argwhere((points[mesh.cells, 0] == 0)[:, [[1, 2], [0, 2], [0, 1]]].all(axis=2))
    if not (bent := mesh.curves):
        return mesh, side

    # An arc can have both of its ends on the axis.
    swings = abs(sides.bulges_of(mesh, side)[..., 0]).max(axis=1)
    side = side[swings <= np.minimum(_SWING * tolerance, _OF_A_CELL * widths[side[:, 0]])]
    curved, bulges = side[np.isin(side[:, 0], bent.cells)], bent.bulges.copy()
    controls = bernstein(2, bent.order).face(geometry.facet_vertices(curved[:, 1], 2))
    bulges[np.searchsorted(bent.cells, curved[:, :1]), controls, 0] = 0.0
    mesh = mesh.moved(points, Curves(bent.cells, bulges))
    _check_curves(mesh, sides.all_facets(bent.cells, 2), max(tolerance, mesh.deviation or 0))
    return mesh, side


def _tolerance(mesh: MeshData) -> float:
    size, nearest = sides.size_of(mesh), float(mesh.points[:, 0].min())
    if nearest > _ROUND_OFF * size:
        return _ROUND_OFF * size  # Rounding does not lift a whole axis off zero, so this is a bore.
    # No vertex is meant to lie at x < 0, so one that does shows how large the noise is.
    return max(_ROUND_OFF * size, mesh.rounding, min(-2 * nearest, _LOOSE * size))


def _check_curves(mesh: MeshData, edges: np.ndarray, tolerance: float) -> None:
    ends = mesh.points[sides.vertices_of(mesh, edges)]
    control = sides.control_points(mesh, edges)[..., 0]
    crossing = np.flatnonzero(control.min(axis=1) < -tolerance)
    if not len(crossing):
        return
    reached = least(control[crossing], 1, tolerance / 4, 0)[1]
    if reached.min() < -tolerance:
        first, second = (sides.place(end, 0) for end in ends[crossing[reached.argmin()]])
        raise MeshError(
            f"the curved edge from {first} to {second} reaches x = {reached.min():.3g}, but x is "
            "the radius of an axisymmetric problem. Cut the geometry at the axis x = 0, or mesh "
            "it more finely there."
        )
