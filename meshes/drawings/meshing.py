"""Meshes coarsely, and again more finely wherever cells are missing, folded, thin or inexact."""

from collections.abc import Callable

import gmsh
import numpy as np

from meshes.drawings import cad, curving
from meshes.drawings.cad import NOUNS, boundary_of, tags_of
from meshes.drawings.model import Model, logged
from meshes.drawings.process import Request
from meshes.drawings.room import make_room
from meshes.drawings.sizing import Sizes
from meshes.drawings.spots import SMALLEST, Spots
from meshes.drawings.straight import StraightMesh, Wireframe, among, faces_of
from meshes.files.simplices import mean_edges, qualities
from meshes.initial.data import MeshError
from meshes.simplex.geometry import edge_lengths
from meshes.simplex.graphs import components

ROUNDS = 12
_MOST_FAILURES = {2: 7, 3: 3}
_MOVES = 3
_FEW = 3  # folded cells
_ROUNDS_FOR_SHAPE = 3
_ROUNDS_FOR_ACCURACY = 7
_MOST_CELLS = {2: 20_000, 3: 40_000}  # beyond, a mesh is made finer only to keep its shape
_FLATTENED = {2: 1e-6, 3: 1e-4}  # of the extent: the bulge that a folded cell may then lose
_TIGHT = 0.1  # of a folded cell's size: a bulge that is refined however small the cell is
_POOR = {2: 0.35, 3: 0.1}  # the quality of a cell, where a regular one has 1
_SLIVER = 0.02  # the quality that even a detailed drawing's cells should have
_FINEST = {2: 1 / 400, 3: 1 / 25}  # of the extent, for the sake of shape alone


class Meshed:
    """A mesh with its curved cells, which are a first fit until it is finished.

    Attributes:
        excess: Its longest edge, over the longest that is allowed.
        deviation: Its distance from the drawing, which is greatest near `farthest`.
    """

    def __init__(self, mesh: StraightMesh, curved: curving.Tags, size: float | None) -> None:
        if mesh.dimension == 2 and np.ptp(mesh.points[mesh.cells.vertices, 2]) > 1e-6 * mesh.extent:
            raise MeshError(
                "the drawing has no volume, and does not lie in a plane z = const. Add a Volume, "
                "or rotate it into the xy-plane."
            )
        self.mesh, self.outline = mesh, curving.Outline(mesh, curved)
        self.fit = self.outline.first_fit()
        self.curves = curving.curves_of(mesh, self.fit)
        self.folded = curving.distorted(mesh, self.curves)
        for _ in range(_MOVES if mesh.dimension == 2 else 0):
            if self.curves and len(self.folded):
                make_room(mesh, self.curves, cells := mesh.cells.vertices[self.folded])
                self.folded = curving.distorted(mesh, curving.around(mesh, self.curves, cells))
        self.excess = edge_lengths(mesh.corners).max() / size if size else 0
        self.deviation, self.farthest = 0.0, mesh.points[0]

    def bulges(self) -> np.ndarray:
        """The greatest of each folded cell."""
        if not (curves := self.curves):
            return np.zeros(0)
        return abs(curves.bulges[np.isin(curves.cells, self.folded)]).max(axis=(1, 2))

    def finish(self) -> None:
        if self.fit:
            self.fit = self.outline.lowest_fit(self.fit)
            self.outline.measure_densely(self.fit[0])
            self.curves, self.deviation, self.farthest = curving.unfolded(self.mesh, self.fit)


def meshed(
    model: Model, request: Request, after_curves: Callable[[Wireframe], None] | None = None
) -> Meshed:
    """`after_curves` may change the nodes on the curves, before the surfaces are meshed."""
    d, best = model.dimension, None
    curved = {k: [tag for tag in tags_of(k) if not cad.is_flat(k, tag)] for k in range(1, d)}
    sizes = Sizes(model, request, curved[1])
    made = failures = budget = 0
    while made < ROUNDS and failures <= _MOST_FAILURES[d]:
        errors = logged(lambda: sizes.generate(after_curves))[0]
        mesh, too_long, tight = StraightMesh(d, model.extent), False, np.zeros((0, 4))
        if unmeshed := _unmeshed(mesh, failed=bool(errors)):
            failures += 1
            spots = _along_rims(mesh, unmeshed, curved[d - 1])
        else:
            made += 1
            attempt, count = Meshed(mesh, curved, request.size), len(mesh.corners)
            if too_long := attempt.excess > 1:
                sizes.largest *= max(0.97 / attempt.excess, 0.8)
            if not best or not len(attempt.folded) or len(best.folded) or best.excess > 1:
                best = attempt
            keeps_shape = attempt.bulges().max(initial=0) <= _FLATTENED[d] * mesh.extent
            if count > _MOST_CELLS[d] and not too_long and keeps_shape:
                break
            spots = _finer(mesh, mesh.cells.vertices[attempt.folded], 0.6)
            tight = spots[attempt.bulges() > _TIGHT * spots[:, 3]]
            if d == 2 and attempt.fit:  # a large cell's spot may be no finer than its curved edge
                edges = attempt.fit[0].vertices
                edges = edges[among(edges, faces_of(mesh.cells.vertices[attempt.folded], 2))]
                spots = np.vstack([spots, _finer(mesh, edges, 0.45)])
            if made <= _ROUNDS_FOR_SHAPE and not request.transfinite:
                spots = np.vstack([spots, _thin(mesh, max((1 - sizes.detail) * _POOR[d], _SLIVER))])
            budget = budget or 3 * count + 1000
            if made <= _ROUNDS_FOR_ACCURACY and count < budget:
                spots = np.vstack([spots, *(_inexact(mesh, part) for part in attempt.fit)])
        spots = np.vstack([spots[spots[:, 3] > SMALLEST * model.extent], tight])
        if not len(spots) and not too_long:
            break
        sizes.refine(mesh, spots)
        if made > 1 and len(attempt.folded) > _FEW:  # meshing again keeps folding others
            sizes.refine_circles()
    if not best:
        said = f" It says: {errors[0]}." if errors else ""
        raise MeshError(
            f"Gmsh could not mesh {NOUNS[d]} {unmeshed[0]}.{said} Check that its boundary is "
            "closed and does not cross itself, and that its holes lie inside it and do not overlap."
        )
    best.finish()
    gmsh.model.mesh.clear()
    return best


def _unmeshed(mesh: StraightMesh, failed: bool) -> list[int]:
    """The entities whose cells do not fill their boundary, as when its chords cross."""
    d, tags, (vertices, entities) = mesh.dimension, tags_of(mesh.dimension), mesh.cells
    # Each entity gets vertices of its own, so that all are checked at once.
    n, rims = len(mesh.points), [mesh.facets.on(boundary_of(d, [tag])) for tag in tags]
    owners = np.repeat(tags, [len(rim) for rim in rims])
    cells = vertices + n * entities[:, None]
    loose = ~among(np.vstack(rims) + n * owners[:, None], faces_of(cells, d))
    faulty = {*tags} - {*entities.tolist()} | {*owners[loose].tolist()}
    if d == 2:  # A hole beyond a chord is meshed as an island.
        names, cells = np.unique(cells, return_inverse=True)
        roots = components(len(names), cells[:, [0, 0]].ravel(), cells[:, 1:].ravel())
        parts = names[roots == np.arange(len(names))] // n
        faulty |= {*parts[1:][np.diff(parts) == 0].tolist()}
    return tags if failed and not faulty else sorted(faulty)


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


def _thin(mesh: StraightMesh, poor: float) -> Spots:
    d, cells = mesh.dimension, mesh.cells.vertices
    mean, quality = mean_edges(mesh.corners), qualities(mesh.corners)
    wanted = np.maximum(mean * np.clip(1.5 * quality, 0.2, 0.6), _FINEST[d] * mesh.extent)
    rows = np.flatnonzero((quality < poor) & (wanted < 0.8 * mean))
    # A cell in a sharp corner of the drawing has that angle at any size.
    rows = rows[among(faces_of(cells[rows], d), mesh.facets.vertices).sum(axis=1) < 2]
    return np.column_stack([mesh.points[cells[rows]].mean(axis=1), wanted[rows]])
