"""One number Q(u), and the load of its dual problem."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from forms.equilibration import reference
from forms.laws.potential import dot
from forms.quadrature import barycentric
from meshes.records import frozen
from meshes.simplex.curves import applied, determinants, inverses
from solver.certificate.loads import Loads, loads_of
from solver.discrete.constraints import Constraints
from solver.discrete.data import DatumOnMesh
from solver.discrete.solution import Solution
from solver.enclosures.subdivision import Stop


def turned(x: np.ndarray) -> np.ndarray:
    """(-y, x)."""
    return x[..., ::-1] * (-1, 1)


@frozen()
class Stress:
    """The work of Maxwell's stress on the motion d(x) = shift + spin * (-y, x), times gamma.

    With the gradient g in place of B, that is the integral of g . G g, where
    G = factor * (sym(d grad(gamma)^T) - (d . grad gamma) / 2).

    Attributes:
        factor: The reluctivity of the medium around the body, times the depth.
    """

    gamma: Solution
    shift: np.ndarray
    spin: float
    factor: float

    @classmethod
    def of(
        cls, cutoff: Solution, body: Constraints, shift: np.ndarray, spin: float, factor: float
    ) -> Self:
        """Any cutoff will do. It is made 1 on the body and 0 on other matter, as `body` says."""
        return cls(cutoff.constrained(body), shift, spin, factor)

    def motion(self, x: np.ndarray) -> np.ndarray:
        return self.shift + self.spin * turned(x)

    def slope(self, x: np.ndarray, fading: np.ndarray, g: np.ndarray) -> np.ndarray:
        """2 G g, where `fading` is the gradient of gamma."""
        d = self.factor * self.motion(x)
        terms = dot(fading, g)[..., None] * d + dot(d, g)[..., None] * fading
        return terms - dot(d, fading)[..., None] * g


@frozen()
class Pull:
    """The integral of p . gradient, with p(x) = shift + spin * (-y, x). Both are by cell label."""

    shifts: np.ndarray
    spins: np.ndarray | None = None

    def slope(self, labels: np.ndarray, x: np.ndarray) -> np.ndarray:
        """p at points [cell, point, coordinate] of cells with these labels."""
        if self.spins is None:
            return np.broadcast_to(self.shifts[labels, None], x.shape)
        return self.shifts[labels, None] + self.spins[labels, None, None] * turned(x)


@frozen()
class Functional:
    """The sum of whichever parts are given.

    Attributes:
        densities: By cell label, a constant whose product with u is integrated.
        sources: Formulas whose products with u are integrated.
        steepness: About their greatest slope, times the ring's length, if that is great.
        support: The area on which they do not vanish, likewise.
        on_gradient: The part that depends on the gradient.
        needs_zero: Why a constant in u is arbitrary, if it is. Q must then not depend on one.
    """

    densities: np.ndarray | None = None
    sources: Sequence[DatumOnMesh] = ()
    steepness: float = 0.0
    support: float = 0.0
    on_gradient: Pull | Stress | None = None
    needs_zero: str | None = None


@frozen()
class DualProblem:
    """Its load is the derivative of Q at u_h.

    Attributes:
        loads: The part that acts on the test function itself.
        cells: Those on which Q depends on the gradient.
        slopes: Its derivative by the gradient there, at the points of the fluxes' rule.
        reference_slopes: The same as fluxes on the reference cell.
    """

    functional: Functional
    loads: Loads
    cells: np.ndarray
    slopes: np.ndarray
    reference_slopes: np.ndarray

    @classmethod
    def of(cls, functional: Functional, u: Solution, tolerance: float, stop: Stop | None) -> Self:
        """`tolerance` is as in `Loads`. Collective."""
        space, labels = u.space, u.space.domain.cell_labels
        by_label = functional.densities
        densities = np.zeros(len(labels)) if by_label is None else by_label[labels]
        loads = loads_of(space, tolerance, stop, densities, functional.sources)
        points = reference(space.dimension, space.degree).rule.points
        cells, slopes = _slopes(functional.on_gradient, u, points)
        jacobians = space.domain.cells(cells).jacobians(barycentric(points))
        pulled_back = applied(inverses(jacobians), slopes) * abs(determinants(jacobians))[..., None]
        return cls(functional, loads, cells, slopes, pulled_back)

    @property
    def longest_slopes(self) -> np.ndarray:
        """On each local cell, as sampled."""
        longest = np.zeros(len(self.loads.densities))
        longest[self.cells] = np.sqrt(dot(self.slopes, self.slopes).max(axis=1))
        return longest

    @property
    def cancelled(self) -> np.ndarray:
        """As in `FluxSpace.defect`."""
        squares = np.square(self.loads.given_densities * self.loads.space.volumes)
        squares[self.cells] += dot(self.reference_slopes, self.reference_slopes).mean(axis=1)
        return squares


def _slopes(
    part: Pull | Stress | None, u: Solution, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    space, labels, at = u.space, u.space.domain.cell_labels, barycentric(points)
    if isinstance(part, Stress):
        cells = np.flatnonzero(np.ptp(part.gamma.values(), axis=1))
        simplices, table = space.domain.cells(cells), space.element.tabulate(1, points)[1:, :, :, 0]
        fading = simplices.gradients(np.tensordot(part.gamma.values(cells), table.T, 1), at)
        return cells, part.slope(simplices.points(at), fading, u.gradients(cells, points))
    if part is None:
        return np.zeros(0, int), np.zeros((0, len(points), space.dimension))
    pulled = part.shifts.any(axis=1) | (part.spins is not None and part.spins != 0)
    cells = np.flatnonzero(pulled[labels])
    return cells, part.slope(labels[cells], space.domain.cells(cells).points(at))
