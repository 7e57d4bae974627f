"""Robin boundaries in the bound. All but `springs` is collective.

There the flux need not be in equilibrium. Its misfit, (g - a u_h - sigma . n)^2 / (2 a), is a part
of the gap, and the flux is chosen to make that small too.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from forms.intervals import tree
from forms.intervals.tree import Node, Program
from forms.quadrature import barycentric, facet_vertices, orthonormal
from meshes.simplex.bernstein import bernstein
from solver.discrete.parts import BoundaryPart
from solver.discrete.problem import DiscreteProblem
from solver.enclosures.examination import first_found
from solver.enclosures.projection import Projection, project, values_at
from solver.enclosures.subdivision import Effort
from solver.enclosures.variables import DENSITY
from solver.runtime.errors import place

# Maps rows of (cell, local facet) to the moments of a flux's outflow there.
type Outflows = Callable[[np.ndarray], np.ndarray]

U, Z, NORMAL = tree.variable("u0"), tree.variable("z0"), tree.variable("s0") / DENSITY


class Spring(NamedTuple):
    """On some facets, given as rows of (cell, local facet), and in the orthonormal basis.

    Attributes:
        targets: The moments of the outflow that the condition asks for, times the facet's measure.
        masses: The integrals of a times products of the basis, in the multipliers' weight.
    """

    pairs: np.ndarray
    targets: np.ndarray
    masses: np.ndarray


class RobinTerms(NamedTuple):
    """This rank's bounds on each cell's part of the gap, and on the energy on the boundary.

    Attributes:
        stiffness: Bounds the integral of a over each cell's Robin facets.
        slack: Bounds the mean of a function on any such facet by its norm there, on all ranks.
    """

    gaps: np.ndarray
    low: float
    high: float
    stiffness: np.ndarray
    slack: float
    faults: list[str]


def springs(problem: DiscreteProblem, dual: np.ndarray | None = None) -> Iterator[Spring]:
    """For the iterate; or for a dual solution with these dofs on each cell, which has no data."""
    for part in problem.reactions:
        boundary, facets, (points, weights) = part.boundary, part.facets, part.boundary.rule
        at, basis = barycentric(points), orthonormal(problem.degree, points)
        a = boundary.evaluate(boundary.condition.reaction, facets, at)
        g = boundary.evaluate(boundary.data, facets, at) if dual is None else 0
        weights = weights * facets.measures[:, None] * facets.densities(at)
        turns = problem.model.geometry.turn_at(facets.points(at))
        targets = (g - a * problem.trace(part.pairs, points, dual)) * weights @ basis.T
        yield Spring(part.pairs, targets, (basis * (a * weights / turns)[:, None]) @ basis.T)


class _Facets:
    """One Robin boundary, with U, Z and a flux's NORMAL component known on it."""

    def __init__(
        self,
        problem: DiscreteProblem,
        part: BoundaryPart,
        outflows: Outflows,
        dual: np.ndarray | None,
        late: Callable[[], bool],
    ) -> None:
        d, p, boundary = problem.dimension, problem.degree, part.boundary
        assert boundary.reaction
        (self.a,), (self.g,) = boundary.reaction.program.outputs, boundary.datum.program.outputs
        self.turn, self.measures, self.cells = (
            boundary.datum.turn,
            part.facets.measures,
            part.pairs[:, 0],
        )
        self._problem, self._points, self._late = problem, barycentric(boundary.rule.points), late
        self.faults: list[str] = []
        values, basis = problem.values(self.cells), bernstein(d - 1, p)
        u, z = (
            bernstein(d, p).on_faces(
                problem.control_points(own), facet_vertices(d)[part.pairs[:, 1]]
            )
            for own in (values, values if dual is None else dual[self.cells])
        )
        to_control = basis.from_lattice @ orthonormal(p, basis.lattice[:, 1:]).T
        flux = outflows(part.pairs) / self.measures[:, None] @ to_control.T
        self._facets = part.facets.carrying(u=u, z=z, s=flux[..., None])

    def projected(self, integrand: Node, tolerance: float) -> Projection:
        program, facets, comm = Program(integrand), self._facets, self._problem.comm
        sample = abs(values_at(program, facets, self._points, np.arange(len(facets))))
        total, count = comm.allreduce(np.array([sample.sum(), sample.size]))
        effort = Effort(tolerance * total / max(count, 1), 0, 6000, 16, late=self._late)
        found = project(program, facets, self._problem.degree + 1, effort)
        point = first_found(comm, next(iter(facets.centres[found.unbounded.owners]), None))
        if point is not None:
            self.faults.append(
                f"robin is not proved to be positive and bounded near {place(point)}"
            )
        return found

    def integral(self, integrand: Node, tolerance: float) -> np.ndarray:
        """This rank's part, and its error."""
        found = self.projected(integrand * DENSITY * self.turn, tolerance)
        return np.array([found.moments[:, 0], found.mean_error]) @ self.measures

    def add_squares(self, totals: np.ndarray, misfit: Node) -> None:
        """Add bounds on the integral of its square over a, by cell."""
        size = self.projected(misfit * self.a**-0.5 * DENSITY**0.5, 1e-3).size
        turns = self._problem.model.geometry.turn_at(self._facets.bounds[1])
        np.add.at(totals, self.cells, self.measures * turns * size**2)


def robin_terms(
    problem: DiscreteProblem, outflows: Outflows, tolerance: float, late: Callable[[], bool]
) -> RobinTerms:
    squares, stiffness = np.zeros((2, problem.domain.local_cells))
    energy, slack, faults = np.zeros(2), 0.0, []
    for part in problem.reactions:
        own = _Facets(problem, part, outflows, None, late)
        own.add_squares(squares, own.g - own.a * U - NORMAL)
        energy += own.integral(own.a * U * U, tolerance) / 2
        largest = own.projected(own.a * DENSITY * own.turn, 1).largest
        np.add.at(stiffness, own.cells, own.measures * largest)
        softest = own.projected(own.turn / (own.a * DENSITY), 1).largest / own.measures
        slack = max(slack, *problem.comm.allgather(softest.max(initial=0) ** 0.5))
        faults += own.faults
    return RobinTerms(
        squares / 2, energy[0] - energy[1], energy.sum(), stiffness, slack, faults[:1]
    )


def dual_terms(
    problem: DiscreteProblem,
    outflows: Outflows,
    dual: np.ndarray,
    tolerance: float,
    late: Callable[[], bool],
) -> tuple[np.ndarray, np.ndarray]:
    """The dual flux's squared misfit by cell; and this rank's integral of a u z, error and size.

    Under a stiff condition z is tiny on the boundary, but has the round-off of its cell's values.
    """
    squares, product = np.zeros(problem.domain.local_cells), np.zeros(3)
    for part in problem.reactions:
        own = _Facets(problem, part, outflows, dual, late)
        own.add_squares(squares, own.a * Z + NORMAL)
        product[:2] += own.integral(own.a * U * Z, tolerance)
        largest = abs(dual[part.pairs[:, 0]]).max(initial=0)
        product[2] += (
            largest * (own.integral(own.a * U * U, 1e-2)[0] * own.integral(own.a, 1e-2)[0]) ** 0.5
        )
        product[1] += np.inf if own.faults else 0
    return squares, product
