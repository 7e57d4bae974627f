"""Tells Gmsh how fine the mesh must be."""

from collections.abc import Callable, Iterator
from functools import cache

import gmsh
import numpy as np

from meshes.drawings import cad
from meshes.drawings.cad import bounds_of, tags_of
from meshes.drawings.model import Model
from meshes.drawings.narrows import narrows
from meshes.drawings.process import Request
from meshes.drawings.spots import SizeField, Spots
from meshes.drawings.straight import StraightMesh, Wireframe
from meshes.initial.data import MeshError
from meshes.simplex.geometry import measures

_ACROSS = {2: 4, 3: 3}  # the fewest cells along the drawing's extent
_OVERSHOOT = {2: 1.3, 3: 1.9}  # Gmsh's longest edge, over the size that it was given
_CELLS = {2: 2.3, 3: 4.6}  # in a square or cube of that size
# A plane drawing's values, by its number of curves. A solid has the first ones.
_CURVES = 20, 60, 400, 1200
_DETAIL = 0, 1, 1, 1
_GRADING = 0.6, 1.5, 1.5, 2  # the growth of the size with the distance from a fine spot
_BESIDE = 1.1, 1.1, 1.1, 3  # the size beside an edge on a curve, over its length
_PER_CIRCLE = {2: 16, 3: 12}  # or half as many, with detail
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


@cache
def _drawn(option: str) -> float:
    """As the drawing has left it. It is remembered, since it is then overwritten."""
    return gmsh.option.getNumber(f"Mesh.{option}")


def _set(**options: float) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


class Sizes:
    """The drawing's own sizes, with spots where the mesh must be finer.

    Attributes:
        detail: From 0 to 1. Many curves make enough cells by themselves, so a plane drawing is
            meshed the more coarsely, and its thin layers are left the thinner.
    """

    def __init__(self, model: Model, request: Request, curved: list[int]) -> None:
        d, self.dimension, self.extent = model.dimension, model.dimension, model.extent
        # Gmsh would apply these two to our spots as well, so they are applied here.
        self.least, self.factor = _drawn("MeshSizeMin"), _drawn("MeshSizeFactor")
        self.drawn_largest = min(_drawn("MeshSizeMax"), model.extent / _ACROSS[d])
        self.largest = request.size / _OVERSHOOT[d] if request.size else np.inf
        self.spots: Spots = np.zeros((0, 4))
        self.transfinite, self.nodes_before = request.transfinite, 0
        self.counts = 1.0  # the factor on the numbers of nodes that Transfinite prescribes
        curves = len(tags_of(1)) if d == 2 else 0
        self.detail, self.grading, self.beside = (
            float(np.interp(curves, _CURVES, values)) for values in (_DETAIL, _GRADING, _BESIDE)
        )
        detail, self.per_circle = self.detail, round(_PER_CIRCLE[d] * (1 - self.detail / 2))
        gmsh.model.mesh.removeSizeCallback()
        nodes = _drawn("MinimumCurveNodes")  # Gmsh's default is 3
        _set(**_OPTIONS, MinimumCurveNodes=nodes if nodes > 3 else 3 - round(detail))
        _set(Algorithm=5 if round(detail) else 6)  # Delaunay's copes with a steep grading
        _set(MeshSizeExtendFromBoundary=(extends := _drawn("MeshSizeExtendFromBoundary")))
        kinds = {tag: gmsh.model.getType(1, tag) for tag in tags_of(1)}
        is_simple = d == 3 or set(kinds.values()) <= {"Line", "Circle"}
        # The built-in kernel's curvature is noise on short arcs, and can stall it on surfaces.
        self.by_curvature = not is_simple or bool(gmsh.model.occ.getEntities(d))
        self.refine_circles(0)
        at_points, drawn = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0)), self.drawn_largest
        if not np.any(at_points):  # each would get a tenth of the drawing's diagonal
            _set(MeshSizeFromPoints=0)
        elif np.all(at_points) and extends and _drawn("MeshSizeFromPoints"):
            drawn = min(drawn, max(*at_points, self.least))
        self.may_grade = d == 2 and extends and not np.any(at_points)
        size = self.largest if self.transfinite else min(self.largest, self.factor * drawn)
        self._refuse_too_fine(size, model.extent, request.gigabytes * 2**30 / _BYTES_PER_CELL)

        self._mesh_curves()  # by the drawing's own sizes
        frame = Wireframe(model.extent)
        ends, tags = frame.points[frame.lines.vertices], frame.lines.entities
        discrete = [tag for tag, kind in kinds.items() if kind.startswith("Discrete")]
        self.edges = frame.edges(np.diff(ends, axis=1).any(axis=(1, 2)) & ~np.isin(tags, discrete))
        if d == 2 and curved and not self.transfinite:
            spots = narrows(self.edges, model.extent)
            self._add(spots, *self._periodic_images(spots))
        # With many small curves, even the first mesh would be far too fine without grading.
        if detail or len(self.spots):
            self._grade(ends)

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

    def refine_circles(self, by: int = 4) -> None:
        self.per_circle = min(self.per_circle + by, _PER_CIRCLE[self.dimension])
        option = "MeshSizeFromCurvature" if self.by_curvature else "MinimumCircleNodes"
        _set(**{option: max(_drawn(option), self.per_circle + (not self.by_curvature))})

    def _grade(self, ends: np.ndarray) -> None:
        """Gmsh would fill a disc with the cells of its rim. Let them grow inwards instead."""
        if self.may_grade:
            self.may_grade = False
            _set(MeshSizeExtendFromBoundary=0)
            sizes = self.beside * cad.norm(ends[:, 1] - ends[:, 0])
            self._add(np.column_stack([ends.mean(axis=1), sizes]))

    def _add(self, *spots: Spots) -> None:
        self.spots = np.vstack([self.spots, *spots])

    def generate(self, after_curves: Callable[[Wireframe], None] | None) -> None:
        self._mesh_curves()
        if after_curves:
            after_curves(Wireframe(self.extent))
        gmsh.model.mesh.generate(self.dimension)

    def _mesh_curves(self) -> None:
        gmsh.model.mesh.clear()
        gmsh.model.mesh.removeSizeCallback()
        self.field = SizeField(self.spots, self.grading, self.extent, self.dimension)
        # This factor is the only way to change those numbers. `_size` undoes it elsewhere.
        _set(MeshSizeFactor=1 / self.counts, MeshSizeMax=min(self.drawn_largest, self.largest))
        if is_altered := bool(self.least or self.factor != 1 or self.counts != 1):
            _set(MeshSizeMax=1e22)
            gmsh.model.mesh.setSizeCallback(self._size)
        elif len(self.spots):  # Gmsh would call back over a hundred times for each curve
            for tag, parameters, sizes in self.field.tables(self.edges):
                gmsh.model.mesh.setSizeAtParametricPoints(1, tag, parameters, sizes)
        gmsh.model.mesh.generate(1)
        if len(self.spots) and not is_altered:
            gmsh.model.mesh.setSizeCallback(self._size)

    def _size(self, dimension: int, tag: int, x: float, y: float, z: float, drawn: float) -> float:
        size = min(self.factor * min(max(drawn, self.least), self.drawn_largest), self.largest)
        return self.counts * min(size, self.field.at(x, y, z))

    def _periodic_images(self, spots: Spots) -> Iterator[Spots]:
        """A periodic copy takes its mesh from the original, so that is what must be refined."""
        centres, sizes = spots[:, :3], spots[:, 3]
        for d, tag in [(k, tag) for k in range(1, self.dimension) for tag in cad.copies(k)]:
            matrix = gmsh.model.mesh.getPeriodicNodes(d, tag)[3]
            if len(matrix) == 16:
                back = np.linalg.inv(np.reshape(matrix, (4, 4)))
                low, high = bounds_of([(d, tag)])
                near = np.maximum(low - centres, centres - high).max(axis=1) <= 2 * sizes
                yield np.column_stack([centres[near] @ back[:3, :3].T + back[:3, 3], sizes[near]])
