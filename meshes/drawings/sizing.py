"""Tells Gmsh how to mesh: the options that we depend on, and the sizes of cells."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import gmsh
import numpy as np

from meshes.drawings.cad import bounds_of, tags_of
from meshes.drawings.exchange import Request
from meshes.drawings.model import Model, logged
from meshes.drawings.straight import StraightMesh, current_mesh
from meshes.initial.data import MeshError
from meshes.simplex.geometry import measures

PER_CIRCLE = {2: 16, 3: 12}
_ACROSS = {2: 4, 3: 3}  # the fewest cells along the drawing's extent
_OVERSHOOT = {2: 1.3, 3: 1.9}  # Gmsh's longest edge, over the size that it was given
_CELLS = {2: 2.3, 3: 4.6}  # in a square or cube of that size
_GRADING = 0.6  # the growth of the size with the distance from a fine spot
_DETAILED = 60  # curves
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


def _option(name: str) -> float:
    return gmsh.option.getNumber(f"Mesh.{name}")


@contextmanager
def sizes_restored() -> Iterator[None]:
    """Restores the drawing's own options, which `Sizes` both reads and overwrites."""
    names = ("Min", "Max", "Factor", "ExtendFromBoundary")
    saved = {name: _option(f"MeshSize{name}") for name in names}
    yield
    gmsh.model.mesh.clear()
    gmsh.model.mesh.removeSizeCallback()
    for name, value in saved.items():
        gmsh.option.setNumber(f"Mesh.MeshSize{name}", value)


class Sizes:
    """The drawing's own sizes, with spots where the mesh must be finer."""

    def __init__(self, model: Model, longest_edge: float | None) -> None:
        d = self.dimension = model.dimension
        # Gmsh would apply these two to our spots as well, so they are applied here.
        self.least, self.factor = _option("MeshSizeMin"), _option("MeshSizeFactor")
        self.drawn_largest = min(_option("MeshSizeMax"), model.extent / _ACROSS[d])
        self.largest = longest_edge / _OVERSHOOT[d] if longest_edge else np.inf
        self.centres, self.sizes = np.zeros((3, 0)), np.zeros(0)
        self.counts = 1.0  # the factor on the numbers of nodes that Transfinite prescribes
        options = _OPTIONS | {
            "MeshSizeFromCurvature": max(_option("MeshSizeFromCurvature"), PER_CIRCLE[d]),
            "MinimumCurveNodes": max(_option("MinimumCurveNodes"), 3),
        }
        is_simple = all(gmsh.model.getType(1, tag) in ("Line", "Circle") for tag in tags_of(1))
        if (d == 3 or is_simple) and not gmsh.model.occ.getEntities(d):
            # The built-in kernel's curvature is noise on short arcs, and can stall it on surfaces.
            options["MeshSizeFromCurvature"] = _option("MeshSizeFromCurvature")
            options["MinimumCircleNodes"] = max(_option("MinimumCircleNodes"), PER_CIRCLE[d] + 1)
        # Points without a size would get a tenth of the drawing's diagonal.
        if not np.any(gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))):
            options["MeshSizeFromPoints"] = 0
        self.may_grade = d == 2 and "MeshSizeFromPoints" in options
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)

    def refuse_too_fine(self, model: Model, request: Request) -> None:
        """At once, where Gmsh would go on until its time or memory is up."""
        d, size = self.dimension, self.largest
        if not request.transfinite:
            at_points = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))
            spreads = _option("MeshSizeFromPoints") and _option("MeshSizeExtendFromBoundary")
            drawn = max(*at_points, self.least) if spreads and np.all(at_points) else np.inf
            size = min(size, self.factor * min(drawn, self.drawn_largest))
        if size <= 0 or _CELLS[d] * (model.extent / size) ** d <= request.most_cells:
            return
        with sizes_restored():
            for name, value in (("Min", model.extent / 15), ("Max", 1e22), ("Factor", 1)):
                gmsh.option.setNumber(f"Mesh.MeshSize{name}", value)
            logged(lambda: gmsh.model.mesh.generate(d))
            count = _CELLS[d] * measures(current_mesh(d, model.extent).corners).sum() / size**d
        if count > request.most_cells:
            cause = "size under [mesh]" if size == self.largest else "the drawing's own mesh size"
            raise MeshError(
                f"{cause} asks for about {count:.0e} cells, and Gmsh's memory holds "
                f"{request.most_cells:.0e}. Sizes are in the drawing's unit, in which it is "
                f"{model.extent:.3g} across. The solver refines a coarse mesh itself."
            )

    def refine(self, mesh: StraightMesh, centres: np.ndarray, sizes: np.ndarray) -> None:
        """Ask for these sizes near these points of the last mesh."""
        spots = [(centres, sizes), *self._periodic_images(centres, sizes)]
        self._add(spots + self._graded(mesh.points[mesh.facets.vertices]))

    def _graded(self, ends: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Gmsh would fill a disc with the cells of its rim. Let them grow inwards instead."""
        if not (self.may_grade and _option("MeshSizeExtendFromBoundary")):
            return []
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        return [(ends.mean(axis=1), 1.1 * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1))]

    def _add(self, spots: list[tuple[np.ndarray, np.ndarray]]) -> None:
        self.centres = np.hstack([self.centres, *(points.T for points, _ in spots)])
        self.sizes = np.concatenate([self.sizes, *(values for _, values in spots)])

    def grade_if_detailed(self) -> None:
        """With many small curves, even the first mesh would be far too fine without that."""
        if self.may_grade and len(tags_of(1)) > _DETAILED:
            self._prepare()
            gmsh.model.mesh.generate(1)
            ends = gmsh.model.mesh.getNodesByElementType(1, -1, False)[1].reshape(-1, 2, 3)
            self._add(self._graded(ends))

    def generate(self, after_curves: Callable[[], None] | None = None) -> None:
        self._prepare()
        if after_curves:
            gmsh.model.mesh.generate(1)
            after_curves()
        gmsh.model.mesh.generate(self.dimension)

    def _prepare(self) -> None:
        gmsh.model.mesh.clear()
        # This factor is the only way to change those numbers. `_size` undoes it elsewhere.
        gmsh.option.setNumber("Mesh.MeshSizeFactor", 1 / self.counts)
        if len(self.sizes) or self.least or self.factor != 1 or self.counts != 1:
            gmsh.option.setNumber("Mesh.MeshSizeMax", 1e22)
            gmsh.model.mesh.setSizeCallback(self._size)
        else:
            gmsh.option.setNumber("Mesh.MeshSizeMax", min(self.drawn_largest, self.largest))

    def _size(self, dimension: int, tag: int, x: float, y: float, z: float, drawn: float) -> float:
        size = min(self.factor * min(max(drawn, self.least), self.drawn_largest), self.largest)
        a, b, c = self.centres
        distances = np.sqrt((a - x) ** 2 + (b - y) ** 2 + (c - z) ** 2)
        wanted = np.maximum(self.sizes, self.sizes / 2 + _GRADING * distances)
        return self.counts * float(wanted.min(initial=size))

    def _periodic_images(
        self, centres: np.ndarray, sizes: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """A periodic copy takes its mesh from the original, so that is what must be refined."""
        images = []
        for d, tag in [(k, tag) for k in range(1, self.dimension) for tag in tags_of(k)]:
            matrix = gmsh.model.mesh.getPeriodicNodes(d, tag)[3]
            if len(matrix) == 16:
                back = np.linalg.inv(np.reshape(matrix, (4, 4)))
                low, high = bounds_of([(d, tag)])
                near = np.maximum(low - centres, centres - high).max(axis=1) <= 2 * sizes
                images.append((centres[near] @ back[:3, :3].T + back[:3, 3], sizes[near]))
        return images
