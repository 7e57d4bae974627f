"""From UFL to scalar trees, so that problem files and Python callables get the same proofs."""

import sys
from functools import reduce
from operator import add

import numpy as np
from ufl import as_ufl
from ufl import classes as c

from forms.intervals.tree import Node, apply, number, positive, variable, where
from forms.symbols import Expr, Parameter, expanded, symbols

_FUNCTIONS = {"ln": "log"}
_BESSEL = {c.BesselJ: "jv", c.BesselY: "yv"}


class UnknownOperation(ValueError):
    """An expression holds something other than arithmetic on x, n, t and g."""


def trees_of(expression: Expr | Node, dimension: int) -> list[Node]:
    """A tree for each component, with the parameters at their present values.

    The variables are t and the components x0, x1, ... of x, and likewise of n and g.
    """
    if isinstance(expression, Node):
        return [expression]
    expression = expanded(as_ufl(expression))
    converter, limit = _Converter(dimension), sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, 20_000))  # derivatives of deep formulas are far deeper
    try:
        return [converter(expression, index, {}) for index in np.ndindex(expression.ufl_shape)]
    finally:
        sys.setrecursionlimit(limit)


class _Converter:
    def __init__(self, dimension: int) -> None:
        s = symbols(dimension)
        self._letters = {s.x: "x", s.n: "n", s.g: "g", s.t: "t"}
        self._done: dict[tuple[object, ...], Node] = {}

    def __call__(self, e: Expr, component: tuple[int, ...], free: dict[int, int]) -> Node:
        """One component of an expression, for given values of its free indices."""
        indices = () if isinstance(e, c.Condition) else e.ufl_free_indices
        key = (id(e), component, *(free[index] for index in indices))
        if key not in self._done:
            convert = self._terminal if e._ufl_is_terminal_ else self._tensor
            self._done[key] = convert(e, component, free)
        return self._done[key]

    def _terminal(self, e: Expr, component: tuple[int, ...], _: dict[int, int]) -> Node:
        if isinstance(e, Parameter):
            return number(e.value[component])
        if e in self._letters:
            return variable(self._letters[e] + "".join(map(str, component)))
        if isinstance(e, c.Zero):
            return number(0)
        if isinstance(e, c.ConstantValue):
            return number(float(e.evaluate(None, None, component, None)))
        raise UnknownOperation(f"it holds a {type(e).__name__}, which is not supported")

    def _tensor(self, e: Expr, component: tuple[int, ...], free: dict[int, int]) -> Node:
        first, last = e.ufl_operands[0], e.ufl_operands[-1]
        match e:
            case c.Indexed():
                picked = (int(i) if isinstance(i, c.FixedIndex) else free[i.count()] for i in last)
                return self(first, tuple(picked), free)
            case c.ComponentTensor():
                bound = {index.count(): k for index, k in zip(last, component, strict=True)}
                return self(first, (), free | bound)
            case c.IndexSum():
                index = last[0].count()
                terms = [self(first, component, free | {index: k}) for k in range(e.dimension())]
                return reduce(add, terms)
            case c.ListTensor():
                return self(e.ufl_operands[component[0]], component[1:], free)
            case c.Variable() | c.Conj() | c.Real():
                return self(first, component, free)
        operands = [self(o, component if o.ufl_shape else (), free) for o in e.ufl_operands]
        return _scalar(e, *operands)


def _scalar(e: Expr, *operands: Node) -> Node:
    a, b = operands[0], operands[-1]
    match e:
        case c.Sum():
            return a + b
        case c.Product():
            return a * b
        case c.Division():
            return a / b
        case c.Power():
            return a**b
        case c.Sqrt():
            return a**0.5
        case c.Tan():
            return apply("sin", a) / apply("cos", a)
        case c.MathFunction():
            return apply(_FUNCTIONS.get(e._name, e._name), a)
        case c.BesselFunction():
            # C has no others, and would round the order down in silence.
            if type(e) not in _BESSEL or a.names or a.value % 1:
                raise UnknownOperation("the only Bessel functions are J and Y of a whole order")
            return apply(_BESSEL[type(e)], b, value=a.value)
        case c.Atan2():
            return apply("atan2", positive(-a), a, b)
        case c.Abs():
            return apply("abs", positive(a), a, -a)
        case c.MaxValue():
            return apply("max", positive(a - b), a, b)
        case c.MinValue():
            return apply("min", positive(a - b), b, a)
        case c.Conditional():
            return where(*operands)
        case c.GT():
            return positive(a - b)
        case c.LT():
            return positive(b - a)
        case c.GE():
            return 1 - positive(b - a)
        case c.LE():
            return 1 - positive(a - b)
        case c.EQ() | c.NE():
            equal = apply("and", 1 - positive(a - b), 1 - positive(b - a))
            return equal if isinstance(e, c.EQ) else 1 - equal
        case c.AndCondition():
            return apply("and", a, b)
        case c.OrCondition():
            return 1 - apply("and", 1 - a, 1 - b)
        case c.NotCondition():
            return 1 - a
    raise UnknownOperation(f"it holds a {type(e).__name__}, which is not supported")
