"""Rewriting formulas that are sound on paper, but give NaN or noise in floating point."""

from collections.abc import Callable
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np
import ufl
from ufl import classes as c
from ufl.algorithms.analysis import extract_type
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction

from forms.symbols import Expr, Parameter, symbols

NODES = 6  # the number of samples from which a law is extrapolated towards t = 0
_BRANCHES = (c.Conditional, c.MaxValue, c.MinValue, c.Abs)


class _FlatRoots(MultiFunction):
    expr = MultiFunction.reuse_if_untouched

    def terminal(self, e: Expr) -> Expr:
        return e

    def _guarded(self, e: Expr, operands: tuple[Expr, ...], *singular: float) -> Expr:
        result = self.reuse_if_untouched(e, *operands)
        argument, *others = operands
        if argument.ufl_free_indices or not extract_type(argument, _BRANCHES):
            return result
        for point in singular:
            if not others:
                there = type(e)(ufl.as_ufl(point))
            elif isinstance(others[0], c.ScalarValue):
                there = 0.0
            else:  # a run-time exponent, whose sign is not known yet
                there = ufl.conditional(
                    ufl.gt(others[0], 0), 0.0, ufl.conditional(ufl.eq(others[0], 0), 1.0, 1e300)
                )
            result = ufl.conditional(ufl.eq(argument, point), there, result)
        return result

    def sqrt(self, e: Expr, *operands: Expr) -> Expr:
        return self._guarded(e, operands, 0.0)

    def power(self, e: Expr, *operands: Expr) -> Expr:
        exponent = operands[1]
        regular = isinstance(exponent, c.ScalarValue) and (
            float(exponent) < 0 or float(exponent) % 1 == 0
        )
        return self._guarded(e, operands) if regular else self._guarded(e, operands, 0.0)

    def acos(self, e: Expr, *operands: Expr) -> Expr:
        return self._guarded(e, operands, -1.0, 1.0)

    asin = acos


def with_flat_roots(expression: Expr) -> Expr:
    """Give sqrt(max(0, s)) and its like the slope zero where s < 0, not zero times infinity."""
    return (
        map_expr_dag(_FlatRoots(), expression)
        if extract_type(expression, _BRANCHES)
        else expression
    )


def aside(dimension: int) -> np.ndarray:
    """An arbitrary direction, unlikely to lie along a line or plane on which data are 0/0."""
    return np.array([0.8034, 0.5955, 0.3779])[:dimension]


def without_removable_singularities(data: Expr, dimension: int, step: float) -> Expr:
    """Where the data are 0/0, take their value a step aside, or else a step to the other side."""
    x = symbols(dimension).x
    way = Parameter(dimension, step * aside(dimension))
    ahead, behind = (ufl.replace(data, {x: x + sign * way}) for sign in (1, -1))
    beside = ufl.conditional(ufl.eq(ahead, ahead), ahead, behind)
    return ufl.conditional(ufl.eq(data, data), data, beside)


def extrapolated(mu: Callable[[Any], Any], t: Any, start: Any, nodes: int = NODES) -> Any:
    """The polynomial in sqrt(t) through mu at the first multiples of sqrt(start).

    It serves for UFL, trees and arrays alike.
    """
    s, places = (t / start) ** 0.5, range(1, nodes + 1)
    # In Newton's form, so that only small differences are multiplied by large factors.
    differences, result = [mu(start * k**2) for k in places], 0.0
    for k in places:
        result = differences[0] * prod((s - j) * (1 / j) for j in range(1, k)) + result
        differences = [b - a for a, b in pairwise(differences)]
    return result
