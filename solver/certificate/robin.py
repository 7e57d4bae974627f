"""The Robin terms' share of the gap. Everything is collective.

There the flux need not be in equilibrium. Its misfit, (g - a u_h - sigma . n)^2 / (2 a), is a part
of the gap.
"""

from typing import NamedTuple

import numpy as np

from forms.intervals import tree
from forms.intervals.tree import Node, Program
from forms.quadrature import barycentric, facet_vertices, orthonormal
from meshes.simplex.bernstein import bernstein
from solver.certificate.intervals import Integral, total
from solver.certificate.witness import DualWitness, Witness
from solver.discrete.terms import Robin
from solver.enclosures.examination import least_point
from solver.enclosures.projection import Projection, project, values_at
from solver.enclosures.subdivision import Effort, Stop
from solver.enclosures.variables import DENSITY
from solver.runtime.errors import place

U, Z, NORMAL = tree.variable("u0"), tree.variable("z0"), tree.variable("s0") / DENSITY


class RobinTerms(NamedTuple):
    """Arrays are by local cell.

    Attributes:
        gaps: Bounds the integral of the misfit.
        energy: The integral of a u_h^2 / 2.
        least_norm: Bounds that from below, over the whole boundary; or the same for u_h - g / a if
            it is less, so that the level from which a temperature is measured does not count.
        stiffness: Bounds the integral of a.
        slack: Bounds the mean of a function on any Robin facet by its norm there.
    """

    gaps: np.ndarray
    energy: Integral
    least_norm: float
    stiffness: np.ndarray
    slack: float
    obstacles: list[str]


class DualRobinTerms(NamedTuple):
    """Bounds on the integral of (a z + tau . n)^2 / a, and the integral of a u_h z."""

    misfits: np.ndarray
    product: Integral


def robin_terms(witness: Witness, stop: Stop | None) -> RobinTerms:
    space, tolerance = witness.u.space, witness.loads.tolerance
    squares, stiffness = np.zeros((2, space.domain.local_cells))
    energy = from_ambient = Integral.zero(len(squares))
    slack, obstacles = 0.0, []
    for term in space.terms:
        if not isinstance(term, Robin):
            obstacles.append(f"no bound is known for the term {type(term).__name__}")
            continue
        on = _Boundary(term, witness, None, stop)
        squares += on.squares(on.g - on.a * U - NORMAL)
        energy += on.integral(on.a * U * U * 0.5, tolerance)
        excess = on.a * U - on.g
        from_ambient += on.integral(excess * excess / on.a * 0.5, max(tolerance, 1e-8))
        largest = on.projected(on.a * DENSITY * on.ring_length, 1).largest
        np.add.at(stiffness, on.cells, on.measures * largest)
        softest = on.projected(on.ring_length / (on.a * DENSITY), 1).largest / on.measures
        slack = max(slack, *space.comm.allgather(softest.max(initial=0) ** 0.5))
        obstacles += on.obstacles
    least_norm = min(-total(space.comm, i.error, -i.value) for i in (energy, from_ambient))
    return RobinTerms(squares / 2, energy, max(least_norm, 0), stiffness, slack, obstacles[:1])


def dual_robin_terms(witness: Witness, dual: DualWitness, stop: Stop | None) -> DualRobinTerms:
    space = witness.u.space
    misfits, product = np.zeros(space.domain.local_cells), Integral.zero(space.domain.local_cells)
    for term in (term for term in space.terms if isinstance(term, Robin)):
        on = _Boundary(term, witness, dual, stop)
        misfits += on.squares(on.a * Z + NORMAL)
        both = on.integral(on.a * U * Z, witness.loads.tolerance)
        # Under a stiff condition z is tiny on the boundary, but has the round-off of its cell's.
        energy, stiffness = (abs(on.integral(f, 1e-2).value) for f in (on.a * U * U, on.a))
        largest = abs(dual.z.values(on.cells)).max(initial=0)
        error = both.error + (np.inf if on.obstacles else 0)
        product += Integral(both.value, error, largest * np.sqrt(energy * stiffness))
    return DualRobinTerms(misfits, product)


class _Boundary:
    """One Robin boundary, with U, Z and the NORMAL component of sigma or else tau known on it."""

    def __init__(
        self, term: Robin, witness: Witness, dual: DualWitness | None, stop: Stop | None
    ) -> None:
        self._space, self._stop = witness.u.space, stop
        part, d, p = term.part, self._space.dimension, self._space.degree
        assert part.boundary.reaction
        (self.a,), (self.g,) = (
            f.program.outputs for f in (part.boundary.reaction, part.boundary.datum)
        )
        self.ring_length = part.boundary.datum.ring_length
        self.measures, self.cells = part.facets.measures, part.pairs[:, 0]
        self.obstacles: list[str] = []
        self._points, vertices = barycentric(part.boundary.rule.points), facet_vertices(d)
        u, z = (
            bernstein(d, p).on_faces(f.control_points(self.cells), vertices[part.pairs[:, 1]])
            for f in (witness.u, dual.z if dual else witness.u)
        )
        basis = bernstein(d - 1, p)
        to_control = basis.from_lattice @ orthonormal(p, basis.lattice[:, 1:]).T
        outflows = witness.fluxes.outflows((dual or witness).flux, part.pairs)
        normal = outflows / self.measures[:, None] @ to_control.T
        self._facets = part.facets.carrying(u=u, z=z, s=normal[..., None])

    def projected(self, integrand: Node, tolerance: float) -> Projection:
        program, facets, comm = Program(integrand), self._facets, self._space.comm
        sample = abs(values_at(program, facets, self._points, np.arange(len(facets))))
        size, count = comm.allreduce(np.array([sample.sum(), sample.size]))
        effort = Effort(tolerance * size / max(count, 1), 0, 6000, 16, stop=self._stop)
        projection = project(program, facets, self._space.degree + 1, effort)
        point = least_point(comm, next(iter(facets.centres[projection.unbounded.owners]), None))
        if point is not None:
            self.obstacles.append(
                f"robin is not proved to be positive and bounded near {place(point)}"
            )
        return projection

    def integral(self, integrand: Node, tolerance: float) -> Integral:
        projection = self.projected(integrand * DENSITY * self.ring_length, tolerance)
        value, error = self.measures * [projection.moments[:, 0], projection.mean_error]
        return Integral.on(self._space.domain.local_cells, self.cells, value, error)

    def squares(self, misfit: Node) -> np.ndarray:
        """Bounds on the integral of its square over a, by local cell."""
        size = self.projected(misfit * self.a**-0.5 * DENSITY**0.5, 1e-3).size
        lengths = self._space.model.geometry.ring_length_at(self._facets.bounds[1])
        squares = self.measures * lengths * size**2
        return np.bincount(self.cells, squares, self._space.domain.local_cells)
