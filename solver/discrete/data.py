"""A source or boundary data on one mesh."""

from functools import cached_property

import basix
import numpy as np

from forms.intervals.tree import Program, named
from forms.quadrature import Rule, on_facets, orthonormal, rule
from meshes.distributed.domain import Domain
from meshes.records import frozen
from meshes.simplex.mapping import Simplices
from solver.discrete.parts import BoundaryPart
from solver.enclosures.data import Datum
from solver.enclosures.subdivision import Effort

LOAD_ERROR = 1e-4  # relative, in the loads of data that the usual quadrature does not resolve


@frozen()
class Missed:
    """What the usual quadrature gets wrong on some simplices.

    Attributes:
        moments: The correction to the moments that the usual quadrature gives.
        squares: On each simplex, the mean square of the part of the data that it misses.
    """

    rows: np.ndarray
    moments: np.ndarray
    squares: np.ndarray


@frozen()
class DatumOnMesh:
    """A source on some local cells, or boundary data on one facet of each. It may have no cells.

    Attributes:
        element: The finite element of u.
        usual: The rule that the kernels integrate the datum with.
        facets: The local facet of each cell, for boundary data.
        fixes_value: As in `Condition`. All other data are loads.
        elastic: Whether the condition has a term in u too.
    """

    datum: Datum
    domain: Domain
    element: basix.finite_element.FiniteElement
    usual: Rule
    cells: np.ndarray
    facets: np.ndarray | None = None
    fixes_value: bool = False
    elastic: bool = False

    @classmethod
    def of(
        cls, part: BoundaryPart, domain: Domain, element: basix.finite_element.FiniteElement
    ) -> "DatumOnMesh":
        boundary, (cells, facets) = part.boundary, part.pairs.T
        fixes_value = boundary.condition.fixes_value
        return cls(
            boundary.datum,
            domain,
            element,
            boundary.rule,
            cells,
            facets,
            fixes_value,
            bool(boundary.reaction),
        )

    @cached_property
    def simplices(self) -> Simplices:
        if self.facets is None:
            return self.domain.cells(self.cells)
        return self.domain.facets(np.column_stack([self.cells, self.facets]))

    @cached_property
    def _moments(self) -> np.ndarray:
        """[facet or only 0, orthonormal polynomial, basis function of u]: their mean products."""
        degree, on_cells = self.element.degree, self.facets is None
        points, weights = rule(self.domain.dimension - (not on_cells), 2 * degree)
        basis = self.element.tabulate(0, points if on_cells else on_facets(points))[0, :, :, 0]
        return (
            orthonormal(degree, points) * weights @ basis.reshape(-1, len(points), basis.shape[1])
        )

    def moments_of(self, values: np.ndarray) -> np.ndarray:
        """u on each simplex in the orthonormal basis, from its dofs on the cells."""
        if self.facets is None:
            return values @ self._moments[0].T
        return np.einsum("ckj,cj->ck", self._moments[self.facets], values)

    def load(self, rows: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """The integrals against the basis of polynomials with these moments, on some simplices."""
        table = self._moments[0 * rows if self.facets is None else self.facets[rows]]
        measures = self.simplices.measures[rows, None]
        return measures * np.einsum("ck,ckj->cj", moments, table)

    @cached_property
    def missed(self) -> Missed | None:
        """The usual quadrature's error, or None if no rank has rough data. Collective."""
        findings, degree = self.datum.findings, self.element.degree
        if findings.safe == np.inf:
            return None
        rows = findings.suspects(self.datum.program, self.simplices)
        if not self.domain.comm.allreduce(len(rows)):
            return None
        lengths = Program(self.datum.ring_length)(named("x", self.simplices[rows].centres))[0]
        scale = findings.scales[0] * max(self.domain.comm.allgather(lengths.max(initial=0)))
        effort = Effort(LOAD_ERROR * scale, LOAD_ERROR, total=4000, each=16)
        projection = self.datum.project(self.simplices[rows], degree, effort, weighted=True)
        divided = projection.divided
        moments, rest = self.datum.sampled(self.simplices[rows[divided]], degree, self.usual, True)
        moments = projection.moments[divided] - moments
        # Data can also hide by having no moments, as a narrow dipole does.
        hidden = np.maximum(0, projection.rest[divided] - 2 * rest)
        return Missed(
            rows[divided], moments, ((moments**2).sum(axis=1) + hidden**2) / lengths[divided] ** 2
        )
