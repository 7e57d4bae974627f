"""Meshes coarsely, and again more finely wherever cells are missing, folded, thin or inexact."""

from collections.abc import Callable
from math import factorial, sqrt
from typing import NamedTuple

import numpy as np

from meshes.drawings import cad, curving
from meshes.drawings.cad import NOUNS, boundary_of, tags_of
from meshes.drawings.model import Model, logged
from meshes.drawings.process import Request
from meshes.drawings.sizing import Sizes, Spots
from meshes.drawings.straight import StraightMesh, among, faces_of
from meshes.initial.data import MeshError
from meshes.simplex.curves import Curves
from meshes.simplex.geometry import edge_lengths, measures
from meshes.simplex.graphs import components

ROUNDS = 12
_MOST_FAILURES = {2: 7, 3: 3}
_ROUNDS_FOR_SHAPE = 3
_ROUNDS_FOR_ACCURACY = 7
_MOST_CELLS = {2: 20_000, 3: 40_000}  # beyond, a mesh is made finer only to keep its shape
_FLATTENED = {2: 1e-6, 3: 1e-4}  # of the extent: the bulge that a folded cell may then lose
_POOR = {2: 0.35, 3: 0.1}  # the quality of a cell, where a regular one has 1
_FINEST = {2: 1 / 400, 3: 1 / 25}  # of the extent, for the sake of shape alone
_SMALLEST = 1e-4  # of the extent, for any reason but the drawing's own


class Meshed(NamedTuple):
    """`deviation` is the distance from the drawing, and is greatest near `farthest`."""

    mesh: StraightMesh
    curves: Curves | None
    deviation: float
    farthest: np.ndarray


class _Attempt:
    """A mesh with a first fit. `excess` is its longest edge, over the longest that is allowed."""

    def __init__(
        self, mesh: StraightMesh, curved: dict[int, list[int]], size: float | None
    ) -> None:
        if mesh.dimension == 2 and np.ptp(mesh.points[mesh.cells.vertices, 2]) > 1e-6 * mesh.extent:
            raise MeshError(
                "the drawing has no volume, and does not lie in a plane z = const. Add a Volume, "
                "or rotate it into the xy-plane."
            )
        self.mesh, self.outline = mesh, curving.Outline(mesh, curved)
        self.fit = self.outline.first_fit()
        self.curves = curving.curves_of(mesh, self.fit)
        self.folded = curving.distorted(mesh, self.curves)
        self.excess = edge_lengths(mesh.corners).max() / size if size else 0

    def is_out_of_shape(self) -> bool:
        """Whether flattening the folded cells would much change the shape, as of a thin ring."""
        mesh, curves = self.mesh, self.curves
        bulges = curves.bulges[np.isin(curves.cells, self.folded)] if curves else np.zeros(0)
        return bool(abs(bulges).max(initial=0) > _FLATTENED[mesh.dimension] * mesh.extent)

    def finished(self) -> Meshed:
        if not self.fit:
            return Meshed(self.mesh, None, 0.0, self.mesh.points[0])
        fit = self.outline.lowest_fit(self.fit)
        self.outline.measure_densely(fit[0])
        return Meshed(self.mesh, *curving.unfolded(self.mesh, fit))


def meshed(
    model: Model, request: Request, after_curves: Callable[[], None] | None = None
) -> Meshed:
    """`after_curves` may change the nodes on the curves, before the surfaces are meshed."""
    d, best = model.dimension, None
    curved = {k: [tag for tag in tags_of(k) if not cad.is_flat(k, tag)] for k in range(1, d)}
    sizes = Sizes(model, request)
    made = failures = budget = 0
    while made < ROUNDS and failures <= _MOST_FAILURES[d]:
        errors = logged(lambda: sizes.generate(after_curves))[0]
        mesh, too_long = StraightMesh(d, model.extent), False
        if unmeshed := _unmeshed(mesh, failed=bool(errors)):
            failures += 1
            spots = _along_rims(mesh, unmeshed, curved[d - 1])
        else:
            made += 1
            attempt, count = _Attempt(mesh, curved, request.size), len(mesh.corners)
            if too_long := attempt.excess > 1:
                sizes.largest *= max(0.97 / attempt.excess, 0.8)
            if not best or not len(attempt.folded) or len(best.folded) or best.excess > 1:
                best = attempt
            if count > _MOST_CELLS[d] and not too_long and not attempt.is_out_of_shape():
                break
            spots = _finer(mesh, mesh.cells.vertices[attempt.folded], 0.6)
            if made <= _ROUNDS_FOR_SHAPE and not request.transfinite:
                spots = np.vstack([spots, _thin(mesh)])
            budget = budget or 3 * count + 1000
            if made <= _ROUNDS_FOR_ACCURACY and count < budget:
                spots = np.vstack([spots, *(_inexact(mesh, part) for part in attempt.fit)])
        spots = spots[spots[:, 3] > _SMALLEST * model.extent]
        if not len(spots) and not too_long:
            break
        sizes.refine(mesh, spots)
    if not best:
        said = f" It says: {errors[0]}." if errors else ""
        raise MeshError(
            f"Gmsh could not mesh {NOUNS[d]} {unmeshed[0]}.{said} Check that its boundary is "
            "closed and does not cross itself, and that its holes lie inside it and do not overlap."
        )
    return best.finished()


def _unmeshed(mesh: StraightMesh, failed: bool) -> list[int]:
    """The entities whose cells do not fill their boundary, as when its chords cross."""
    d, faulty = mesh.dimension, []
    for tag in tags_of(d):
        cells, rim = mesh.cells.on(tag), mesh.facets.on(boundary_of(d, [tag]))
        if not len(cells) or not among(rim, faces_of(cells, d)).all():
            faulty.append(tag)
        elif d == 2:  # A hole beyond a chord is meshed as an island.
            roots = components(len(mesh.points), cells[:, [0, 0]].ravel(), cells[:, 1:].ravel())
            if np.ptp(roots[cells]):
                faulty.append(tag)
    return tags_of(d) if failed and not faulty else faulty


def _along_rims(mesh: StraightMesh, tags: list[int], curved: list[int]) -> Spots:
    """The longer chords on the curved boundaries of these entities."""
    rim = [tag for tag in boundary_of(mesh.dimension, tags) if tag in curved]
    spots = _finer(mesh, mesh.facets.on(rim), 0.5)
    return spots[spots[:, 3] > spots[:, 3].max(initial=0) / 3]


def _finer(mesh: StraightMesh, simplices: np.ndarray, factor: float | np.ndarray) -> Spots:
    corners = mesh.points[simplices]
    return np.column_stack([corners.mean(axis=1), factor * edge_lengths(corners).mean(axis=1)])


def _inexact(mesh: StraightMesh, part: curving.Bent) -> Spots:
    rows, power = curving.ROOM * part.errors > mesh.tolerance, curving.ORDER[mesh.dimension] + 1
    factor = 0.85 * (mesh.tolerance / part.errors[rows]) ** (1 / power)
    return _finer(mesh, part.vertices[rows], factor.clip(0.35, 0.75))


def _thin(mesh: StraightMesh) -> Spots:
    d, cells = mesh.dimension, mesh.cells.vertices
    lengths, sizes = edge_lengths(mesh.corners), measures(mesh.corners)
    mean = np.sqrt((lengths**2).mean(axis=1))
    quality = sizes / (sqrt((d + 1) / 2**d) / factorial(d) * mean**d)
    wanted = np.maximum(mean * np.clip(1.5 * quality, 0.2, 0.6), _FINEST[d] * mesh.extent)
    rows = np.flatnonzero((quality < _POOR[d]) & (wanted < 0.8 * mean))
    # A cell in a sharp corner of the drawing has that angle at any size.
    rows = rows[among(faces_of(cells[rows], d), mesh.facets.vertices).sum(axis=1) < 2]
    return np.column_stack([mesh.points[cells[rows]].mean(axis=1), wanted[rows]])
