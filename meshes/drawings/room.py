"""Mends folded triangles by moving their free vertices. Meshing again would fold others."""

import gmsh
import numpy as np

from meshes.drawings.straight import StraightMesh
from meshes.files.simplices import qualities
from meshes.simplex.curves import Curves, determinants, jacobians
from meshes.simplex.geometry import edge_lengths, signed_measures

_TURNS = np.arange(12) * np.pi / 6
_STEPS = np.vstack(
    [(0, 0), np.kron([[0.04], [0.1], [0.25]], np.c_[np.cos(_TURNS), np.sin(_TURNS)])]
)
_DENSITY, _QUALITY = 0.55, 0.15  # a cell with either is just good enough


def make_room(mesh: StraightMesh, curves: Curves, folded: np.ndarray) -> None:
    """Each vertex takes the step that is best for the worst cell around it."""
    cells, free = mesh.cells.vertices, gmsh.model.mesh.getNodes(2, -1, False, False)[0]
    moving = np.unique(folded[np.isin(mesh.nodes[folded], free)])
    # Only one vertex of a cell may move at a time.
    chosen = np.where(np.isin(cells, moving), cells, -1)
    moving = np.setdiff1d(moving, chosen[chosen < chosen.max(axis=1, keepdims=True)])
    rows, local = np.nonzero(np.isin(cells, moving))
    if not len(rows):
        return
    which, before = np.searchsorted(moving, cells[rows, local]), mesh.corners[rows]
    reach = np.full(len(moving), np.inf)
    np.minimum.at(reach, which, edge_lengths(before).max(axis=1))
    steps = reach[:, None, None] * _STEPS
    trials = np.repeat(before[:, None], len(_STEPS), axis=1)
    trials[np.arange(len(rows)), :, local] += steps[which]

    bulges = np.zeros((len(rows), *curves.bulges.shape[1:]))
    is_curved = np.isin(rows, curves.cells)
    bulges[is_curved] = curves.bulges[np.searchsorted(curves.cells, rows[is_curved])]
    corners, bulges = trials.reshape(-1, 3, 2), np.repeat(bulges, len(_STEPS), axis=0)
    areas = signed_measures(corners)
    densities = (determinants(jacobians(corners, bulges, np.eye(3))) / areas[:, None] / 2).min(
        axis=1
    )
    quality = (np.sign(areas) * qualities(corners)).reshape(len(rows), -1)
    merits = np.fmin(densities.reshape(quality.shape) / _DENSITY, abs(quality) / _QUALITY)
    merits[~(quality / quality[:, :1] > 0.2)] = -np.inf  # no cell may turn over
    worst = np.full((len(moving), len(_STEPS)), 1.2)  # which is good enough to stay
    np.minimum.at(worst, which, merits)
    mesh.points[moving, :2] += steps[np.arange(len(moving)), worst.argmax(axis=1)]
    mesh.corners = mesh.points[:, :2][cells]
