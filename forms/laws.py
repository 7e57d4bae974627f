"""Flux laws sigma(x, g), where g stands for grad u."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import ufl
from ufl import inner

from forms.kernels import Lookup, PointKernel
from forms.symbols import Expr, Symbols, depends_on, derivative, symbols

# Added to t, because the derivative of sqrt(t) is not finite at zero, where Newton starts.
TINY = 1e-100


class Table(Protocol):
    """A law mu(t) that is given by numbers."""

    def segment(self, t: np.ndarray) -> np.ndarray:
        """Rows of (mu, dmu/dt, t)."""

    def density(self, t: np.ndarray) -> np.ndarray:
        """Half the integral of mu from 0 to t."""

    @property
    def slopes(self) -> tuple[float, float]:
        """The least and the greatest value of mu + 2 t dmu/dt."""

    @property
    def end(self) -> float:
        """The last t that the numbers cover."""


@dataclass(frozen=True, eq=False)
class Law:
    """Either sigma = mu(x, t) (g - shift) with t = |g - shift|^2, or any flux of x and g.

    Attributes:
        mu: In the symbols x and t.
        general: In the symbols x and g.
        shift: The gradient at which the flux vanishes: a magnet's remanence.
        alpha, lipschitz: The constants of monotonicity and continuity, if the user knows them.
    """

    dimension: int
    mu: Expr = None
    general: Expr = None
    shift: Expr = None
    table: Table | None = None
    alpha: float | None = None
    lipschitz: float | None = None

    @property
    def symbols(self) -> Symbols:
        return symbols(self.dimension)

    @property
    def isotropic(self) -> bool:
        return self.general is None

    @cached_property
    def linear(self) -> bool:
        s = self.symbols
        if self.isotropic:
            return not depends_on(self.mu, s.t)
        # A piecewise linear flux has a tangent that holds g only in its conditions.
        return not depends_on(self.tangent(s.g), s.g)

    @cached_property
    def varies(self) -> bool:
        """Whether the law depends on x."""
        return depends_on(self.mu if self.isotropic else self.general, self.symbols.x)

    def shifted(self, g: Expr) -> Expr:
        return g if self.shift is None else g - self.shift

    def t(self, g: Expr, guard: float = TINY) -> Expr:
        return inner(self.shifted(g), self.shifted(g)) + guard

    def flux(self, g: Expr) -> Expr:
        if self.isotropic:
            return self.weight(g) * self.shifted(g)
        return ufl.replace(self.general, {self.symbols.g: g})

    def tangent(self, g: Expr) -> Expr:
        """The matrix d sigma / d g."""
        s = self.symbols
        if not self.isotropic:
            return ufl.replace(derivative(self.general, s.g), {s.g: g})
        slope = ufl.replace(derivative(self.mu, s.t), {s.t: self.t(g)})
        stiffening = 2 * slope * ufl.outer(self.shifted(g), self.shifted(g))
        return self.weight(g) * ufl.Identity(self.dimension) + stiffening

    def weight(self, g: Expr) -> Expr:
        """mu; for a general flux, the tangent's Frobenius norm, scaled to be mu for mu * g."""
        if self.isotropic:
            return ufl.replace(self.mu, {self.symbols.t: self.t(g)})
        return ufl.sqrt(inner(self.tangent(g), self.tangent(g)) / self.dimension)

    def lookup(self, g: Expr) -> Lookup | None:
        return Lookup(self.t(g), self.table.segment) if self.table else None

    def at_points(self, expression: Expr, *more: Expr) -> Callable[..., np.ndarray]:
        """An expression of this law as a function of arrays x, g and any further symbols."""
        s = self.symbols
        return PointKernel(expression, (s.x, s.g, *more), self.lookup(s.g))

    @cached_property
    def flux_at(self) -> Callable[..., np.ndarray]:
        return self.at_points(self.flux(self.symbols.g))

    @cached_property
    def origin(self) -> np.ndarray:
        """The gradient at which t = 0."""
        return np.zeros(self.dimension) if self.shift is None else self.shift.value


def tabulated_mu(dimension: int) -> Expr:
    """The tangent line of a table's mu: exact in value and slope wherever it is evaluated."""
    s = symbols(dimension)
    return s.segment[0] + s.segment[1] * (s.t - s.segment[2])
