"""Meshes coarsely, and again more finely wherever cells are missing, folded, thin or inexact."""

from collections.abc import Callable, Iterator
from functools import cache
from math import factorial, sqrt

import gmsh
import numpy as np

from meshes.drawings import cad, curving
from meshes.drawings.cad import NOUNS, boundary_of, bounds_of, tags_of
from meshes.drawings.model import Model, logged
from meshes.drawings.process import Request
from meshes.drawings.straight import StraightMesh, among, faces_of
from meshes.initial.data import MeshError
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

PER_CIRCLE = {2: 16, 3: 12}
_ACROSS = {2: 4, 3: 3}  # the fewest cells along the drawing's extent
_OVERSHOOT = {2: 1.3, 3: 1.9}  # Gmsh's longest edge, over the size that it was given
_CELLS = {2: 2.3, 3: 4.6}  # in a square or cube of that size
_GRADING = 0.6, 1.5  # the growth of the size with the distance from a fine spot: simple, detailed
_DETAILED = 20, 60  # curves: from the first to the second, a plane drawing is meshed ever coarser
_BYTES_PER_CELL = 1000
_MOST_DOUBLED = {2: 32, 3: 8}
_OPTIONS = {
    "ElementOrder": 1,
    "SecondOrderIncomplete": 0,
    "HighOrderOptimize": 0,
    "RecombineAll": 0,
    "Recombine3DAll": 0,
    "SubdivisionAlgorithm": 0,
    "MeshOnlyVisible": 0,
    "MeshOnlyEmpty": 0,
    "NbPartitions": 0,
    "Algorithm": 6,
    "Algorithm3D": 1,
    "Optimize": 1,
    "OptimizeThreshold": 0.5,
    "MaxNumThreads1D": 1,
    "MaxNumThreads2D": 1,
    "MaxNumThreads3D": 1,
    "LcIntegrationPrecision": 1e-4,
    "MaxRetries": 1,  # more can hang on a boundary that crosses itself
    "MeshSizeMin": 0,
    "FlexibleTransfinite": 1,
}

type Spots = np.ndarray  # rows of x, y, z and the size that is wanted there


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
        self.excess = edge_lengths(mesh.corners).max() / size if size else 0
        self.deviation, self.farthest = 0.0, mesh.points[0]

    def is_out_of_shape(self) -> bool:
        """Whether flattening the folded cells would much change the shape, as of a thin ring."""
        mesh, curves = self.mesh, self.curves
        bulges = curves.bulges[np.isin(curves.cells, self.folded)] if curves else np.zeros(0)
        return bool(abs(bulges).max(initial=0) > _FLATTENED[mesh.dimension] * mesh.extent)

    def finish(self) -> None:
        if self.fit:
            self.fit = self.outline.lowest_fit(self.fit)
            self.outline.measure_densely(self.fit[0])
            self.curves, self.deviation, self.farthest = curving.unfolded(self.mesh, self.fit)


def meshed(
    model: Model, request: Request, after_curves: Callable[[], None] | None = None
) -> Meshed:
    """`after_curves` may change the nodes on the curves, before the surfaces are meshed."""
    d, best = model.dimension, None
    curved = {k: [tag for tag in tags_of(k) if not cad.is_flat(k, tag)] for k in range(1, d)}
    sizes = _Sizes(model, request)
    made = failures = budget = 0
    while made < ROUNDS and failures <= _MOST_FAILURES[d]:
        errors = logged(lambda: sizes.generate(after_curves))[0]
        mesh, too_long = StraightMesh(d, model.extent), False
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
            if count > _MOST_CELLS[d] and not too_long and not attempt.is_out_of_shape():
                break
            spots = _finer(mesh, mesh.cells.vertices[attempt.folded], 0.6)
            if made <= _ROUNDS_FOR_SHAPE and not request.transfinite:
                spots = np.vstack([spots, _thin(mesh, sizes.poor)])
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
    best.finish()
    gmsh.model.mesh.clear()
    return best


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


def _thin(mesh: StraightMesh, poor: float) -> Spots:
    d, cells = mesh.dimension, mesh.cells.vertices
    lengths, sizes = edge_lengths(mesh.corners), measures(mesh.corners)
    mean = np.sqrt((lengths**2).mean(axis=1))
    quality = sizes / (sqrt((d + 1) / 2**d) / factorial(d) * mean**d)
    wanted = np.maximum(mean * np.clip(1.5 * quality, 0.2, 0.6), _FINEST[d] * mesh.extent)
    rows = np.flatnonzero((quality < poor) & (wanted < 0.8 * mean))
    # A cell in a sharp corner of the drawing has that angle at any size.
    rows = rows[among(faces_of(cells[rows], d), mesh.facets.vertices).sum(axis=1) < 2]
    return np.column_stack([mesh.points[cells[rows]].mean(axis=1), wanted[rows]])


@cache
def _drawn(option: str) -> float:
    """As the drawing has left it. It is remembered, since it is then overwritten."""
    return gmsh.option.getNumber(f"Mesh.{option}")


def _set(**options: float) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


class _Sizes:
    """The drawing's own sizes, with spots where the mesh must be finer."""

    def __init__(self, model: Model, request: Request) -> None:
        d = self.dimension = model.dimension
        # Gmsh would apply these two to our spots as well, so they are applied here.
        self.least, self.factor = _drawn("MeshSizeMin"), _drawn("MeshSizeFactor")
        self.drawn_largest = min(_drawn("MeshSizeMax"), model.extent / _ACROSS[d])
        self.largest = request.size / _OVERSHOOT[d] if request.size else np.inf
        self.spots: Spots = np.zeros((0, 4))
        self.transfinite, self.nodes_before = request.transfinite, 0
        self.counts = 1.0  # the factor on the numbers of nodes that Transfinite prescribes
        # Many curves make enough cells by themselves, so thin layers are then left thin.
        detail = float(np.interp(len(tags_of(1)), _DETAILED, [0, 1])) if d == 2 else 0
        self.grading, self.poor = np.interp(detail, [0, 1], _GRADING), (1 - detail) * _POOR[d]
        per_circle = round(PER_CIRCLE[d] / (1 + detail))
        gmsh.model.mesh.removeSizeCallback()
        _set(**_OPTIONS, MinimumCurveNodes=max(_drawn("MinimumCurveNodes"), 3) - round(detail))
        _set(MeshSizeExtendFromBoundary=(extends := _drawn("MeshSizeExtendFromBoundary")))
        is_simple = all(gmsh.model.getType(1, tag) in ("Line", "Circle") for tag in tags_of(1))
        if (d == 3 or is_simple) and not gmsh.model.occ.getEntities(d):
            # The built-in kernel's curvature is noise on short arcs, and can stall it on surfaces.
            _set(MinimumCircleNodes=max(_drawn("MinimumCircleNodes"), per_circle + 1))
        else:
            _set(MeshSizeFromCurvature=max(_drawn("MeshSizeFromCurvature"), per_circle))
        at_points, drawn = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0)), self.drawn_largest
        if not np.any(at_points):  # each would get a tenth of the drawing's diagonal
            _set(MeshSizeFromPoints=0)
        elif np.all(at_points) and extends and _drawn("MeshSizeFromPoints"):
            drawn = min(drawn, max(*at_points, self.least))
        self.may_grade = d == 2 and extends and not np.any(at_points)
        size = self.largest if self.transfinite else min(self.largest, self.factor * drawn)
        self._refuse_too_fine(size, model.extent, request.gigabytes * 2**30 / _BYTES_PER_CELL)
        # With many small curves, even the first mesh would be far too fine without grading.
        if self.may_grade and detail:
            self._prepare()
            gmsh.model.mesh.generate(1)
            self._grade(gmsh.model.mesh.getNodesByElementType(1, -1, False)[1].reshape(-1, 2, 3))

    def _refuse_too_fine(self, size: float, extent: float, most_cells: float) -> None:
        """At once, where Gmsh would go on until its time or memory is up."""
        d = self.dimension
        if size <= 0 or _CELLS[d] * (extent / size) ** d <= most_cells:
            return
        _set(MeshSizeMin=extent / 15, MeshSizeMax=1e22, MeshSizeFactor=1)
        gmsh.model.mesh.generate(d)
        _set(MeshSizeMin=0)
        count = _CELLS[d] * measures(StraightMesh(d, extent).corners).sum() / size**d
        if count > most_cells:
            cause = "size under [mesh]" if size == self.largest else "the drawing's own mesh size"
            raise MeshError(
                f"{cause} asks for about {count:.0e} cells, and Gmsh's memory holds "
                f"{most_cells:.0e}. Sizes are in the drawing's unit, in which it is "
                f"{extent:.3g} across. The solver refines a coarse mesh itself."
            )

    def refine(self, mesh: StraightMesh, spots: Spots) -> None:
        """Ask for more than this mesh has given."""
        if len(spots):
            self._add(spots, *self._periodic_images(spots))
            self._grade(mesh.points[mesh.facets.vertices])
        if self.transfinite and len(mesh.points) <= 1.02 * self.nodes_before:  # sizes do not help
            self.counts = min(2 * self.counts, _MOST_DOUBLED[self.dimension])
        self.nodes_before = len(mesh.points)

    def _grade(self, ends: np.ndarray) -> None:
        """Gmsh would fill a disc with the cells of its rim. Let them grow inwards instead."""
        if self.may_grade:
            self.may_grade = False
            _set(MeshSizeExtendFromBoundary=0)
            sizes = 1.1 * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
            self._add(np.column_stack([ends.mean(axis=1), sizes]))

    def _add(self, *spots: Spots) -> None:
        self.spots = np.asfortranarray(np.vstack([self.spots, *spots]))  # `_size` reads columns

    def generate(self, after_curves: Callable[[], None] | None) -> None:
        self._prepare()
        if after_curves:
            gmsh.model.mesh.generate(1)
            after_curves()
        gmsh.model.mesh.generate(self.dimension)

    def _prepare(self) -> None:
        gmsh.model.mesh.clear()
        # This factor is the only way to change those numbers. `_size` undoes it elsewhere.
        _set(MeshSizeFactor=1 / self.counts, MeshSizeMax=min(self.drawn_largest, self.largest))
        if len(self.spots) or self.least or self.factor != 1 or self.counts != 1:
            _set(MeshSizeMax=1e22)
            gmsh.model.mesh.setSizeCallback(self._size)

    def _size(self, dimension: int, tag: int, x: float, y: float, z: float, drawn: float) -> float:
        size = min(self.factor * min(max(drawn, self.least), self.drawn_largest), self.largest)
        a, b, c, sizes = self.spots.T
        distances = np.sqrt((a - x) ** 2 + (b - y) ** 2 + (c - z) ** 2)
        wanted = np.maximum(sizes, sizes / 2 + self.grading * distances)
        return self.counts * float(wanted.min(initial=size))

    def _periodic_images(self, spots: Spots) -> Iterator[Spots]:
        """A periodic copy takes its mesh from the original, so that is what must be refined."""
        centres, sizes = spots[:, :3], spots[:, 3]
        for d, tag in [(k, tag) for k in range(1, self.dimension) for tag in tags_of(k)]:
            matrix = gmsh.model.mesh.getPeriodicNodes(d, tag)[3]
            if len(matrix) == 16:
                back = np.linalg.inv(np.reshape(matrix, (4, 4)))
                low, high = bounds_of([(d, tag)])
                near = np.maximum(low - centres, centres - high).max(axis=1) <= 2 * sizes
                yield np.column_stack([centres[near] @ back[:3, :3].T + back[:3, 3], sizes[near]])
