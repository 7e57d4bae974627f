"""The symbols that all expressions are written in.

They belong to no particular mesh, so a form is built and compiled once and serves every level.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import basix.ufl
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type

type Expr = Any  # UFL expressions mix freely with numbers and have no usable static type

CELLS = {1: "interval", 2: "triangle", 3: "tetrahedron"}


class Parameter(ufl.Constant):
    """A value that is passed to kernels at run time, so that changing it compiles nothing."""

    def __init__(self, dimension: int, source: Any) -> None:
        """`source` is a number, an array, or a DOLFINx constant whose value may yet change."""
        self._source = source
        super().__init__(symbols(dimension).domain, self.value.shape)

    @property
    def value(self) -> np.ndarray:
        return np.asarray(getattr(self._source, "value", self._source), dtype=float)


@dataclass(frozen=True, eq=False)
class Symbols:
    """Position `x` and normal `n`; `g` and `t` stand for a gradient and its square.

    `segment` stands for (mu, dmu/dt, t) of a tabulated law at the point of evaluation, and
    `density` for a source that is constant on each cell.
    """

    domain: ufl.Mesh
    x: Expr
    n: Expr
    g: Expr
    t: Expr
    segment: Expr
    density: Expr

    def space(self, family: str, degree: int, shape: tuple[int, ...] = ()) -> ufl.FunctionSpace:
        cell = self.domain.ufl_cell().cellname
        element = basix.ufl.element(family, cell, degree, shape=shape or None)
        return ufl.FunctionSpace(self.domain, element)


@cache
def symbols(dimension: int) -> Symbols:
    domain = ufl.Mesh(basix.ufl.element("Lagrange", CELLS[dimension], 1, shape=(dimension,)))
    g, t, segment = (ufl.Constant(domain, shape) for shape in [(dimension,), (), (3,)])
    cellwise = ufl.FunctionSpace(domain, basix.ufl.element("DG", CELLS[dimension], 0))
    x, n = ufl.SpatialCoordinate(domain), ufl.FacetNormal(domain)
    return Symbols(domain, x, n, g, t, segment, ufl.Coefficient(cellwise))


@cache
def solution(dimension: int, degree: int) -> Expr:
    """The discrete solution u."""
    return ufl.Coefficient(symbols(dimension).space("Lagrange", degree))


def depends_on(expression: Expr, symbol: Expr) -> bool:
    return symbol in extract_type(expression, type(symbol))


def derivative(expression: Expr, symbol: Expr) -> Expr:
    variable = ufl.variable(symbol)
    return expand_derivatives(ufl.diff(ufl.replace(expression, {symbol: variable}), variable))


def adopt(value: Any, dimension: int) -> Expr:
    """Rewrite a number, or a UFL expression that may refer to a user's mesh, in these symbols."""
    if not isinstance(value, ufl.core.expr.Expr):
        return Parameter(dimension, value)
    if isinstance(value, ufl.classes.ScalarValue | ufl.classes.Zero) and not value.ufl_shape:
        return Parameter(dimension, float(value))
    if extract_type(value, ufl.Coefficient):
        raise ValueError("it holds a Function, which would not follow the mesh as it is refined")
    s = symbols(dimension)
    own = {c: Parameter(dimension, c) for c in extract_type(value, ufl.Constant) if _foreign(c)}
    own |= dict.fromkeys(extract_type(value, ufl.SpatialCoordinate), s.x)
    own |= dict.fromkeys(extract_type(value, ufl.FacetNormal), s.n)
    return ufl.replace(value, own)


def _foreign(constant: ufl.Constant) -> bool:
    return hasattr(constant, "value") and not isinstance(constant, Parameter)
