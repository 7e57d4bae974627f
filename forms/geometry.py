"""Space and cells in UFL: what gradient and volume mean, and how cells are placed.

The other forms take all of that from here. On curved cells, the Jacobian and all that follows from
it here vary from point to point; `forms/compile/pullback.py` sees to that.
"""

from dataclasses import dataclass
from functools import cached_property
from math import factorial, pi
from typing import ClassVar

import numpy as np
import ufl
from ufl import inner, sqrt

from forms.symbols import Expr, Parameter, coefficient, symbols


@dataclass(frozen=True)
class Cartesian:
    """The plane, or space. Methods whose names end in `_at` are for arrays of points.

    With L the `ring_length` and K the `kelvin_weight`, `gradient` is always grad(L u) / L, and
    integrals have the weight L K. So equilibrium means -div(K flux) = f, with the plain divergence.

    Attributes:
        radial: Whether x is a radius.
        sense: 1 if B is `gradient` turned clockwise, and -1 if anticlockwise.
    """

    dimension: int
    radial: ClassVar[bool] = False
    sense: ClassVar[int] = 1

    @property
    def ring_length(self) -> Expr:
        """The length of the line or ring that a point of the mesh stands for."""
        return 1

    @property
    def kelvin_weight(self) -> Expr:
        return 1

    @property
    def pole(self) -> np.ndarray | None:
        """Where `kelvin_weight` vanishes."""
        return None

    @property
    def weight(self) -> Expr:
        """The factor in every integral."""
        return self.ring_length * self.kelvin_weight

    def gradient(self, u: Expr) -> Expr:
        """What the law acts on. In magnetostatics it is B, turned by a right angle."""
        # UFL cannot differentiate a plain number.
        return ufl.grad(u) if ufl.domain.extract_domains(u) else ufl.zero(self.dimension)

    @property
    def directions(self) -> list[Expr]:
        """The `gradient` that each slope of u on the reference cell gives; then that of its value,
        if it has any."""
        inverse = ufl.JacobianInverse(symbols(self.dimension).domain)
        return [inverse[i, :] for i in range(self.dimension)]

    def divergence(self, flux: Expr) -> Expr:
        """Minus the adjoint of `gradient`."""
        return ufl.div(self.kelvin_weight * flux) / self.kelvin_weight

    def ring_length_at(self, x: np.ndarray) -> np.ndarray:
        return np.ones(x.shape[:-1])

    def kelvin_weight_at(self, x: np.ndarray) -> np.ndarray:
        return np.ones(x.shape[:-1])


@dataclass(frozen=True)
class Axisymmetric(Cartesian):
    """A body of revolution about the y axis, with u = A_phi. `gradient` is (B_z, -B_r)."""

    radial = True
    sense = -1

    @property
    def ring_length(self) -> Expr:
        return 2 * pi * symbols(2).x[0]

    def gradient(self, u: Expr) -> Expr:
        return super().gradient(u) + ufl.as_vector([u / symbols(2).x[0], 0])

    @property
    def directions(self) -> list[Expr]:
        return [*super().directions, ufl.as_vector([1 / symbols(2).x[0], 0])]

    def ring_length_at(self, x: np.ndarray) -> np.ndarray:
        return 2 * pi * x[..., 0]


@dataclass(frozen=True)
class Inverted(Axisymmetric):
    """The space outside a sphere, mapped into it by Kelvin's inversion with r u kept."""

    centre: tuple[float, ...]
    radius: float

    @cached_property
    def kelvin_weight(self) -> Expr:
        way = symbols(2).x - Parameter(2, self.centre)
        return inner(way, way) * Parameter(2, self.radius**-2)

    @property
    def pole(self) -> np.ndarray:
        return np.array(self.centre)

    def kelvin_weight_at(self, x: np.ndarray) -> np.ndarray:
        return ((x - self.pole) ** 2).sum(axis=-1) / self.radius**2


@dataclass(frozen=True, eq=False)
class Functions:
    """The solution u and the test function v, in Lagrange elements."""

    geometry: Cartesian
    degree: int
    curved: bool = False

    @cached_property
    def u(self) -> Expr:
        return coefficient("u", self.geometry.dimension, self.degree)

    @cached_property
    def v(self) -> Expr:
        return ufl.TestFunction(self.u.ufl_function_space())

    @cached_property
    def g(self) -> Expr:
        """The gradient of u."""
        return self.geometry.gradient(self.u)


def volume(dimension: int) -> Expr:
    return abs(ufl.JacobianDeterminant(symbols(dimension).domain)) / factorial(dimension)


def size(dimension: int) -> Expr:
    """h = |T|^(1/d)."""
    return sqrt(volume(dimension)) if dimension == 2 else volume(dimension) ** (1 / dimension)


def facets(dimension: int) -> list[tuple[Expr, Expr]]:
    """The outward unit normal and the measure of each local facet."""
    inverse = ufl.JacobianInverse(symbols(dimension).domain)
    inward = [inverse[i, :] for i in range(dimension)]  # gradients of barycentric coordinates
    outward = [sum(inward[1:], inward[0]), *(-row for row in inward)]
    lengths = [sqrt(inner(n, n)) for n in outward]
    return [
        (n / length, dimension * volume(dimension) * length)
        for n, length in zip(outward, lengths, strict=True)
    ]


def piola(dimension: int) -> tuple[Expr, Expr]:
    """The matrix that takes a flux from the reference cell to a cell, and its inverse."""
    domain = symbols(dimension).domain
    determinant = abs(ufl.JacobianDeterminant(domain))
    return ufl.Jacobian(domain) / determinant, determinant * ufl.JacobianInverse(domain)


def from_inside(expression: Expr, n: Expr) -> Expr:
    """Move x a few round-offs into the cell, to its own side of a jump along the facet."""
    x = symbols(len(n)).x
    return ufl.replace(expression, {x: x - 2e-15 * (sqrt(inner(x, x)) + size(len(n))) * n})
