"""A source or boundary data, and their integrals against polynomials."""

from collections.abc import Callable
from functools import cache, cached_property
from math import comb

import basix
import numpy as np

from forms.intervals.conversion import trees_of
from forms.intervals.removable import with_limits
from forms.intervals.tree import Program, number
from forms.mending import without_removable_singularities
from forms.quadrature import Rule, barycentric, cell_type, orthonormal, rule
from forms.symbols import Expr
from meshes.simplex.curves import batches
from meshes.simplex.mapping import Simplices
from meshes.simplex.pieces import Pieces
from solver.enclosures.examination import Findings, examine
from solver.enclosures.projection import RADII, Projection, fitted, project, values_at
from solver.enclosures.subdivision import BATCH, Effort, Enclosed, whole
from solver.enclosures.variables import DENSITY


class Datum:
    """A formula in x, and on facets in n. Creation and `project` are collective.

    Moments are those of the formula times the simplices' density, on the reference simplex.

    Attributes:
        ring_length: The geometry's, by which `weighted` moments are multiplied too.
        tree: The formula as it was given. `program` also has its limits where it is 0/0.
        expression: The formula for the kernels, with nearby values in place of any 0/0.
    """

    def __init__(
        self,
        expression: Expr,
        initial: Simplices,
        what: str,
        ring_length: Expr = 1,
        size: float | None = None,
    ) -> None:
        """`what` is the subject and verb of a message, such as "The source is".

        A formula of the solver's own, of a known `size`, is not examined.
        """
        d = initial.dimension
        self.expression, self.what = expression, what
        (self.tree,) = trees_of(expression, d)
        self.program = Program(with_limits(self.tree))
        (self.ring_length,) = trees_of(ring_length, d)
        self.findings = Findings(np.array([size or 0.0]))
        if self.program.names and size is None:
            self.findings = examine(self.program, initial, what)
        if self.findings.step:
            self.expression = without_removable_singularities(expression, d, self.findings.step)

    @cached_property
    def varies(self) -> bool:
        return any(name[0] == "x" for name in self.program.names)

    def _integrand(self, simplices: Simplices, weighted: bool = False) -> Program:
        factor = (self.ring_length if weighted else number(1)) * (
            DENSITY if simplices.curved else 1
        )
        return self.program if factor.equals(1) else Program(self.program.outputs[0] * factor)

    def sampled(
        self, simplices: Simplices, degree: int, chosen: Rule, weighted: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """`moments` and `rest` as one quadrature rule sees them."""
        points, rows = barycentric(chosen.points), np.arange(len(simplices))
        values = values_at(self._integrand(simplices, weighted), simplices, points, rows)
        return fitted(values, degree, chosen)

    def estimate(self, simplices: Simplices, degree: int, weighted: bool = False) -> Projection:
        """Project with one fine quadrature rule, and report its errors as zero."""
        chosen, nothing = rule(simplices.vertices - 1, 2 * degree + 4), np.zeros(len(simplices))
        blocks = [simplices[k : k + BATCH] for k in range(0, len(simplices) or 1, BATCH)]
        parts = zip(
            *(self.sampled(block, degree, chosen, weighted) for block in blocks), strict=True
        )
        moments, rest = map(np.concatenate, parts)
        no_pieces = Pieces.whole(np.zeros(0, int), simplices.vertices, 0)
        return Projection(moments, rest, nothing, nothing, nothing + np.inf, nothing > 0, no_pieces)

    def distances(self, simplices: Simplices, degree: int) -> np.ndarray:
        """On each simplex, a bound on the distance from the best polynomial of this degree."""
        bounds, program = [np.zeros(0)], self._integrand(simplices)
        for pieces in whole(simplices, program):
            enclosed = Enclosed(program, pieces, simplices, RADII)
            bounds.append(enclosed.arithmetic.from_polynomials(enclosed.outputs[0], degree))
        return np.concatenate(bounds)

    def project(
        self, simplices: Simplices, degree: int, effort: Effort, weighted: bool = False
    ) -> Projection:
        return project(self._integrand(simplices, weighted), simplices, degree, effort)


def density_moments(
    cells: Simplices, degree: int, ring_length: Callable[[np.ndarray], np.ndarray] | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The moments of the formula 1, and the root mean square and greatest size of their rest.

    With `ring_length`, an affine function of x, they are its moments. All is polynomial, so exact.
    """
    d, count = cells.dimension, comb(degree + cells.dimension, degree)
    order = d * (cells.order - 1) + cells.order * bool(ring_length)
    points, to_moments, peaks = _interpolation(d, max(degree, order))
    moments, (rest, largest) = np.zeros((len(cells), count)), np.zeros((2, len(cells)))
    for rows in batches(len(cells), len(points), d * d):
        values = cells.densities(points, rows) * (
            ring_length(cells.points(points, rows)) if ring_length else 1
        )
        expansion = (values - values[:, :1]) @ to_moments[: values.shape[1]]
        expansion[:, 0] += values[:, 0]
        moments[rows] = expansion[:, :count]
        rest[rows] = np.linalg.norm(expansion[:, count:], axis=1)
        largest[rows] = rest[rows] * peaks
    if not ring_length:
        moments[:, 0] = 1
    return moments, rest, largest


@cache
def _interpolation(d: int, degree: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Well-spread nodes, the matrix from values there to moments, and the most by which such a
    polynomial exceeds its root mean square, as it does at a vertex."""
    kind = basix.LatticeType.gll
    nodes = basix.create_lattice(cell_type(d), degree, kind, True, basix.LatticeSimplexMethod.warp)
    peak = np.linalg.norm(orthonormal(degree, np.zeros((1, d))))
    return barycentric(nodes), np.linalg.inv(orthonormal(degree, nodes)), float(peak)
