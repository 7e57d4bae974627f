"""From an expression in our symbols to what FFCx compiles."""

from functools import cache
from math import factorial, prod

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import extract_constants
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction

from forms.compile.jit import Compilable
from forms.compile.pullback import point_data, pulled_back
from forms.quadrature import Rule, on_facets
from forms.symbols import Expr, Parameter, depends_on, flat, symbols

SEGMENT = "segment"

type Lowered = tuple[Compilable, list[Parameter]]  # the parameters fill its one constant


def at_points(expression: Expr, dimension: int, points: np.ndarray, curved: bool) -> Lowered:
    expression = expand_derivatives(flat(expression))
    if not ufl.domain.extract_domains(expression):  # FFCx must be told the kind of cell
        expression += Parameter(dimension, np.zeros(expression.ufl_shape))
    rule = Rule(points, np.ones(len(points)))
    if curved:
        expression = pulled_back(expression, rule, measure=False)
    expression, parameters = _with_inputs(expression, dimension, rule)
    return (expression, points), parameters


def integrated(integrand: Expr, dimension: int, rule: Rule, curved: bool) -> Lowered:
    integrand, s = expand_derivatives(integrand), symbols(dimension)
    if curved_facets := curved and rule.points.shape[1] < dimension:
        # FFCx has no point data on facets. So this is a rule on the cell with points on all its
        # facets, and a measure that is zero on all but one.
        rule = Rule(on_facets(rule.points), np.tile(rule.weights, dimension + 1))
    rule = Rule(rule.points, rule.weights / factorial(rule.points.shape[1]))
    if curved:
        integrand = pulled_back(integrand, rule, measure=not curved_facets)
    if curved_facets:
        integrand = ufl.replace(integrand, {s.n: point_data("normals", (dimension,), rule)})
        integrand *= point_data("measures", (), rule) / abs(ufl.JacobianDeterminant(s.domain))
    integrand, parameters = _with_inputs(integrand, dimension, rule)
    metadata = {
        "quadrature_rule": "custom",
        "quadrature_points": rule.points,
        "quadrature_weights": rule.weights,
    }
    measure = ufl.dx if rule.points.shape[1] == dimension else ufl.ds
    return integrand * measure(1, metadata, s.domain), parameters


class _Simplified(MultiFunction):
    expr = MultiFunction.reuse_if_untouched

    def variable(self, _: Expr, expression: Expr, label: Expr) -> Expr:
        """The label would enter the signature. UFL's `strip_variables` walks shared parts again."""
        return expression

    def power(self, power: Expr, base: Expr, exponent: Expr) -> Expr:
        """C's pow takes as long as some thirty products."""
        if not (isinstance(exponent, ufl.classes.IntValue) and 2 < int(exponent) <= 16):
            return self.reuse_if_untouched(power, base, exponent)
        result = base
        for bit in f"{int(exponent):b}"[1:]:
            result = result * result * (base if bit == "1" else 1)
        return result


@cache
def _constant(dimension: int, size: int) -> Expr:
    return ufl.Constant(symbols(dimension).domain, (size,))


def _with_inputs(expression: Expr, dimension: int, rule: Rule) -> tuple[Expr, list[Parameter]]:
    expression = map_expr_dag(_Simplified(), expression)
    names = [getattr(c, "name", None) for c in extract_coefficients(expression)]
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError("Each coefficient of a kernel needs a name of its own.")
    # One vector for all parameters makes equal formulas share their compiled code.
    parameters = [c for c in extract_constants(expression) if isinstance(c, Parameter)]
    sizes = [prod(p.ufl_shape) for p in parameters]
    vector, slots, start = _constant(dimension, max(1, sum(sizes))), {}, 0
    for p, size in zip(parameters, sizes, strict=True):
        entries = np.array([vector[start + i] for i in range(size)] + [None])[:-1]
        slots[p] = ufl.as_tensor(entries.reshape(p.ufl_shape).tolist())
        start += size
    if depends_on(expression, segment := symbols(dimension).segment):
        slots[segment] = point_data(SEGMENT, (3,), rule)
    return ufl.replace(expression, slots), parameters
