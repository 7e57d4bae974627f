"""Flux laws sigma(x, g), where g stands for grad u."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np
import ufl
from ufl import inner

from forms.compile.inputs import Lookup
from forms.symbols import Expr, Parameter, Symbols, depends_on, derivative, symbols

# Added to t, because the derivative of sqrt(t) is not finite at zero, where Newton starts.
TINY = 1e-100
STIFF = 16


class Table(Protocol):
    """A law mu(t) that is given by numbers."""

    def segment(self, t: np.ndarray) -> np.ndarray:
        """Rows of (mu, dmu/dt, t)."""

    def density(self, t: np.ndarray) -> np.ndarray:
        """Half the integral of mu from 0 to t."""

    def slopes_between(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest dH/db for b = sqrt(t) in each range, where H = mu b."""

    def bends_between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The greatest size of H's second derivative in ranges with none of `points` inside."""

    def jumps_between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The sum of the jumps of H's second derivative in each range."""

    @property
    def slopes(self) -> tuple[float, float]:
        """The least and the greatest value of mu + 2 t dmu/dt."""

    @property
    def points(self) -> np.ndarray:
        """The values of b that are given."""

    @property
    def end(self) -> float:
        """The last t that the numbers cover."""


class Sheets(NamedTuple):
    """A stack on edge, whose energy density is fill W(stretch * g) + air . g^2 / 2.

    W is that of the isotropic `steel`. The two vectors act component by component.
    """

    steel: "Law"
    fill: float
    stretch: Parameter
    air: Parameter


@dataclass(frozen=True, eq=False)
class Law:
    """Either sigma = mu(x, t) (g - shift) - offset with t = |g - shift|^2, or any flux of x and g.

    The shift and the offset apply to a general flux too.

    Attributes:
        mu: In the symbols x and t.
        general: In the symbols x and g.
        shift, offset: Vectors in x, or None: a magnet's remanence, or its coercivity.
        alpha, lipschitz: The constants of monotonicity and continuity, if the user knows them.
        floor: Is added to the weight and the tangent, but not to the flux. It keeps them definite
            where a degenerate law has next to no slope.
        stiff: Whether the flux's slope exceeds STIFF times mu anywhere, as it does past a knee.
        sheets: What the general flux is made of, if it is that of a stack on edge.
    """

    dimension: int
    mu: Expr = None
    general: Expr = None
    shift: Expr = None
    offset: Expr = None
    table: Table | None = None
    alpha: float | None = None
    lipschitz: float | None = None
    floor: Expr = 0
    stiff: bool = False
    sheets: Sheets | None = None

    @cached_property
    def symbolic(self) -> "Law":
        """What forms may read. Laws that differ only in the rest share their kernels."""
        return replace(self, table=None, alpha=None, lipschitz=None, sheets=None)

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
        return not depends_on(self._slope(s.g), s.g)

    @cached_property
    def varies(self) -> bool:
        """Whether the law depends on x."""
        parts = self.mu, self.general, self.shift, self.offset
        return any(part is not None and depends_on(part, self.symbols.x) for part in parts)

    def shifted(self, g: Expr) -> Expr:
        return g if self.shift is None else g - self.shift

    def t(self, g: Expr) -> Expr:
        return inner(self.shifted(g), self.shifted(g)) + TINY

    def flux(self, g: Expr) -> Expr:
        if self.isotropic:
            flux = self.secant(g) * self.shifted(g)
        else:
            flux = ufl.replace(self.general, {self.symbols.g: self.shifted(g)})
        return flux if self.offset is None else flux - self.offset

    def secant(self, g: Expr) -> Expr:
        """mu; for a general flux, the tangent's Frobenius norm, scaled to be mu for mu * g."""
        if self.isotropic:
            return ufl.replace(self.mu, {self.symbols.t: self.t(g)})
        return ufl.sqrt(inner(self._slope(g), self._slope(g)) / self.dimension)

    def weight(self, g: Expr) -> Expr:
        """The weight in Kačanov's inner product: mu plus the floor."""
        return self.secant(g) + self.floor

    def stiffness(self, g: Expr) -> Expr:
        """The weight of residuals: mu, or the flux's slope where that is far greater.

        Otherwise the estimator is far above the error there, and ends the iteration too early.
        """
        mu = self.weight(g)
        if not self.stiff:
            return mu
        ratio = (ufl.tr(self.tangent(g)) - (self.dimension - 1) * mu) / mu
        return mu * ufl.max_value(1.0, ufl.min_value(ratio, (ratio / STIFF) ** 2))

    def tangent(self, g: Expr) -> Expr:
        """The matrix of Newton's inner product."""
        return self._slope(g) + self.floor * ufl.Identity(self.dimension)

    @cached_property
    def _derivative(self) -> Expr:
        s = self.symbols
        return derivative(self.mu, s.t) if self.isotropic else derivative(self.general, s.g)

    def _slope(self, g: Expr) -> Expr:
        """The matrix d sigma / d g."""
        s = self.symbols
        if not self.isotropic:
            return ufl.replace(self._derivative, {s.g: self.shifted(g)})
        slope = ufl.replace(self._derivative, {s.t: self.t(g)})
        stiffening = 2 * slope * ufl.outer(self.shifted(g), self.shifted(g))
        return self.secant(g) * ufl.Identity(self.dimension) + stiffening

    def lookup(self, g: Expr) -> Lookup | None:
        if self.sheets:
            return self.sheets.steel.lookup(ufl.elem_mult(self.sheets.stretch, g))
        return Lookup(partial(Law.t, self, g), self.table.segment) if self.table else None


def tabulated_mu(dimension: int) -> Expr:
    """The tangent line of a table's mu: exact in value and slope wherever it is evaluated."""
    s = symbols(dimension)
    return s.segment[0] + s.segment[1] * (s.t - s.segment[2])
