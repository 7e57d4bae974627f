"""The symbols that all expressions are written in.

They belong to no particular mesh, so a form is built and compiled once and serves every level.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

from mpi4py import MPI  # noqa: F401  The wheel of DOLFINx finds libmpi only after this.

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.tensoralgebra import CompoundTensorOperator

type Expr = ufl.core.expr.Expr  # or a number, with which UFL's expressions mix freely

CELLS = {1: "interval", 2: "triangle", 3: "tetrahedron"}


class Parameter(ufl.Constant):
    """A value that is passed to kernels at run time, so that changing it compiles nothing."""

    def __init__(self, dimension: int, source: ArrayLike | fem.Constant) -> None:
        """`source` is a number, an array, or a DOLFINx constant whose value may yet change."""
        self._source = source
        super().__init__(symbols(dimension).domain, self.value.shape)

    @property
    def value(self) -> np.ndarray:
        return np.asarray(getattr(self._source, "value", self._source), dtype=float)


def live_parameters(expressions: Iterable[Expr]) -> dict[Parameter, np.ndarray]:
    """The present values of their parameters, whose sources may change."""
    constants = (p for expression in expressions for p in extract_type(expression, ufl.Constant))
    return {
        parameter: parameter.value.copy()
        for parameter in constants
        if isinstance(parameter, Parameter)
    }


@contextmanager
def pinned(values: Mapping[Parameter, np.ndarray]) -> Iterator[None]:
    """Give parameters these values for a while."""
    sources = {parameter: parameter._source for parameter in values}
    try:
        for parameter, value in values.items():
            parameter._source = value
        yield
    finally:
        for parameter, source in sources.items():
            parameter._source = source


class NamedCoefficient(ufl.Coefficient):
    """A function whose values a kernel is given under this name."""

    def __init__(self, name: str, space: ufl.FunctionSpace) -> None:
        super().__init__(space)
        self.name = name


@dataclass(frozen=True, eq=False)
class Symbols:
    """Position `x` and normal `n`; `g` and `t` stand for a gradient and its square.

    `segment` stands for (mu, dmu/dt, t) of a tabulated law at the point of evaluation.
    """

    domain: ufl.Mesh
    x: Expr
    n: Expr
    g: Expr
    t: Expr
    segment: Expr


@cache
def symbols(dimension: int) -> Symbols:
    domain = ufl.Mesh(basix.ufl.element("Lagrange", CELLS[dimension], 1, shape=(dimension,)))
    g, t, segment = (ufl.Constant(domain, shape) for shape in [(dimension,), (), (3,)])
    return Symbols(domain, ufl.SpatialCoordinate(domain), ufl.FacetNormal(domain), g, t, segment)


@cache
def coefficient(
    name: str, dimension: int, degree: int = 0, shape: tuple[int, ...] = ()
) -> NamedCoefficient:
    """A named coefficient in Lagrange elements. At degree 0 it has one value on each cell."""
    family = "Lagrange" if degree else "DG"
    element = basix.ufl.element(family, CELLS[dimension], degree, shape=shape or None)
    return NamedCoefficient(name, ufl.FunctionSpace(symbols(dimension).domain, element))


def flat(*parts: Expr) -> Expr:
    """All components of the parts as one vector."""
    parts = tuple(map(ufl.as_ufl, parts))
    return ufl.as_vector([p[i] if i else p for p in parts for i in np.ndindex(p.ufl_shape)])


def depends_on(expression: Expr, symbol: Expr) -> bool:
    return symbol in extract_type(expression, type(symbol))


def expanded(expression: Expr) -> Expr:
    """Without derivatives and tensor algebra. Looking for them is ten times quicker than that."""
    compounds = extract_type(expression, (ufl.classes.Derivative, CompoundTensorOperator))
    return expand_derivatives(expression) if compounds else expression


def derivative(expression: Expr, symbol: Expr) -> Expr:
    variable = ufl.variable(symbol)
    return expand_derivatives(ufl.diff(ufl.replace(expression, {symbol: variable}), variable))


def adopt(value: Expr | ArrayLike, dimension: int) -> Expr:
    """Rewrite a number, or a UFL expression that may refer to a user's mesh, in these symbols."""
    if not isinstance(value, ufl.core.expr.Expr):
        return Parameter(dimension, value)
    if isinstance(value, ufl.classes.ScalarValue | ufl.classes.Zero) and not value.ufl_shape:
        return Parameter(dimension, float(value))
    if extract_type(value, ufl.Coefficient):
        raise ValueError("it holds a Function, which would not follow the mesh as it is refined")
    s = symbols(dimension)
    stand_ins = {
        c: Parameter(dimension, c) for c in extract_type(value, ufl.Constant) if _foreign(c)
    }
    for symbol in (s.x, s.n):
        stand_ins |= dict.fromkeys(extract_type(value, type(symbol)) - {symbol}, symbol)
    return ufl.replace(value, stand_ins) if stand_ins else value


def _foreign(constant: ufl.Constant) -> bool:
    return hasattr(constant, "value") and not isinstance(constant, Parameter)
