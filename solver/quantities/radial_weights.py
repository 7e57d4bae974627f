"""Weights under which a harmonic B has its value at a point as its mean, and their loads.

Each is a power of 1 - s^2 times a smooth factor, where s is the distance from the centre in radii.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import gamma, log10, pi

import numpy as np

from forms.geometry import Cartesian
from forms.intervals import tree
from forms.intervals.tree import Node, Program
from meshes.simplex.mapping import Simplices
from solver.enclosures.data import Datum
from solver.enclosures.projection import Projection, project_each
from solver.enclosures.subdivision import Effort

POWER = 6  # of 1 - s^2. A high one makes the rim of the disc easy to integrate
NEAR_AXIS = 0.04  # of the ball's radius. Nearer than this, a ring's weight would be too narrow
TERMS = 14  # of the series for a ring's mean, which falls eightfold from term to term
RULE = 22  # degrees more than the element's. A fine rule costs less than further pieces
STEEPEST = 30  # for a radius of 1
X = tree.variable("x0"), tree.variable("x1")


class Weights:
    """For both components, within this `clearance` of the point.

    Attributes:
        centre, radius: Of the disc outside which they vanish.
        area, steepness: Its area, and about the greatest slope of a load times the ring's length.
    """

    def __init__(
        self, point: np.ndarray, clearance: float, directions: np.ndarray, geometry: Cartesian
    ) -> None:
        """A component of B is the gradient's product with a row of `directions`."""
        self.centre, self.radius, self._ring_length = point, clearance, geometry.ring_length
        factors: Callable[..., tuple[Node | None, Node]] = _on_disc
        if geometry.radial and point[0] <= NEAR_AXIS * (clearance - point[0]):
            self.centre, self.radius, factors = point * (0, 1), clearance - point[0], _about_axis
        elif geometry.radial:
            self.radius, factors = min(clearance, point[0] / 2), _on_ring
        way = [(x - at) * (1 / self.radius) for x, at in zip(X, self.centre.tolist(), strict=True)]
        height = 1 - (way[0] ** 2 + way[1] ** 2)
        height = tree.apply("max", tree.positive(height), height, 0)
        self._loads: list[Node | None] = []
        for factor, (a, b) in zip(
            factors(point, self.radius, way, height), directions, strict=True
        ):
            # Integrating by parts turns the weight on B into a source.
            along = partial(tree.derivative, height**POWER * (factor or 0))
            self._loads.append(factor and along("x0") * -float(a) + along("x1") * -float(b))
        ring = geometry.ring_length_at(point + self.radius) if geometry.radial else 1
        self.area, self.steepness = pi * self.radius**2, STEEPEST / self.radius**4
        self._size = float(self.radius**-3 / ring)

    def sources(self, cells: Simplices) -> list[Datum | None]:
        """For these cells alone. None for a component that is zero."""
        sources = [
            _Source(load, cells, "The weight is", self._ring_length, self._size) if load else None
            for load in self._loads
        ]
        shared = [source for source in sources if source], dict[Node, Projection]()
        for source in shared[0]:
            source.family, source.projections = shared
        return [*sources]


class _Source(Datum):
    """Those of one point are projected together, with the ring's length and without."""

    family: list["_Source"]
    projections: dict[Node, Projection]

    def project(
        self, simplices: Simplices, degree: int, effort: Effort, weighted: bool = False
    ) -> Projection:
        if not self.projections:
            each = (s._integrand(simplices, w) for s in self.family for w in (False, True))
            program = Program(*dict.fromkeys(one.outputs[0] for one in each))
            effort = replace(effort, order=POWER)
            found = project_each(program, simplices, degree, effort, degree + RULE)
            self.projections.update(zip(program.outputs, found, strict=True))
        return self.projections[self._integrand(simplices, weighted).outputs[0]]


def _on_disc(point: np.ndarray, radius: float, way: list[Node], height: Node) -> tuple[Node, Node]:
    factor = tree.number((POWER + 1) / (pi * radius**2))
    return factor, factor


def _about_axis(
    point: np.ndarray, radius: float, way: list[Node], height: Node
) -> tuple[Node | None, Node]:
    """For a ball about the nearest point of the axis. A harmonic function's value off its centre is
    a series of moments with solid harmonics, and over a ring only orders 1 and 0 are left."""
    off = max(point[0], 0) / radius
    count = 2 + int(-18 / log10(2 * off)) if off > 1e-15 else 1

    def factor(order: int) -> Node:
        total, before, harmonic = np.zeros((3, count + 2, count + 2))  # by the powers of r and z
        harmonic[order, 0], previous, at_point = 1, 0.0, 1.0
        for n in range(order, count):
            moment = pi * gamma(n + 1.5) * gamma(POWER + 1) / gamma(n + POWER + 2.5)
            size = moment * (n * (n + 1)) ** order * radius**3
            total += (n + 0.5) * at_point * off**n / size * harmonic
            up, down = (2 * n + 1) / (n + 1 - order), (n + order) / (n + 1 - order)
            squared = np.roll(before, 2, 0) + np.roll(before, 2, 1)
            before, harmonic = harmonic, up * np.roll(harmonic, 1, 1) - down * squared
            previous, at_point = at_point, -down * previous
        return tree.polynomial(total[:count, :count], *way)

    return factor(1) if count > 1 else None, factor(0)


def _on_ring(point: np.ndarray, radius: float, way: list[Node], height: Node) -> tuple[Node, Node]:
    """The means over each ring of the ball's weight (1 - s^2)^k, with k = POWER - 1/2.

    On the ring through x it is a multiple of (m - w^2)^k with w = sin(phi / 2). B_r takes a factor
    cos(phi) = 1 - 2 w^2. The series are those of d(phi) = 2 dw / sqrt(1 - w^2).
    """
    k, ratio = POWER - 0.5, X[0] ** -1.0 * float(radius**2 / (4 * point[0]))
    ball = pi**1.5 * radius**3 * gamma(k + 1) / gamma(k + 2.5)  # the integral of that weight
    moments = np.array([gamma(n + 0.5) * gamma(k + 1) / gamma(n + k + 1.5) for n in range(TERMS)])
    roots = np.array([gamma(n + 0.5) / (gamma(n + 1) * pi**0.5) for n in range(TERMS)])

    def mean(series: np.ndarray) -> Node:
        return ratio**0.5 * tree.polynomial(series * moments / (pi * ball), height * ratio)

    return mean(roots - 2 * np.append(0, roots[:-1])), mean(roots)
