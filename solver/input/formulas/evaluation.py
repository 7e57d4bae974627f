"""Turning a formula's tree into numbers, or into UFL."""

import math
import operator
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import ufl

from forms.mending import with_flat_roots
from forms.symbols import Expr, Parameter, adopt
from solver.input.formulas.formula import COMPARISONS, Node
from solver.physics import PHYSICS
from solver.runtime.errors import InputError, suggestion

CONSTANTS = {"pi": math.pi}
MAX_OPERATIONS = 1000  # on x, y, z and t. So many compile in about five seconds
# UFL walks a law's second derivative by recursion, of which Python allows some 110 levels. Each
# operation adds so many levels to that derivative, or else 1.
MAX_LEVELS = 100
_LEVELS = {
    **dict.fromkeys(["log", "erf", "sin", "cos", "atan", "sinh", "cosh"], 2),
    **dict.fromkeys(["*", "sqrt", "exp", "log10", "tan", "sign", "abs", "min", "max"], 3),
    **dict.fromkeys(["/", "pow", "asin", "acos"], 5),
    **{"tanh": 4, "atan2": 7, "hypot": 7},
}

_ARITHMETIC = {"+": operator.add, "*": operator.mul, "/": operator.truediv, "negate": operator.neg}
_SAME_NAME = ["sqrt", "sign", "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh"]
NUMPY: dict[str, Any] = {
    **_ARITHMETIC,
    **{f: getattr(np, f) for f in [*_SAME_NAME, "exp", "log", "log10", "abs", "tanh", "hypot"]},
    **{"pow": np.power, "min": np.minimum, "max": np.maximum, "erf": np.vectorize(math.erf)},
    # A condition without a value spoils the result, unless the other one settles it.
    "and": lambda a, b: np.where((a == 0) | (b == 0), 0.0, abs(np.sign(a) * np.sign(b))),
    "or": lambda a, b: np.where((abs(a) > 0) | (abs(b) > 0), 1.0, abs(a + b)),
    "not": lambda a: 1 - abs(np.sign(a)),
    "where": lambda test, a, b: np.where(test == 0, b, np.where(abs(test) > 0, a, np.nan)),
}
_CONDITIONS: dict[str, Callable[..., Expr]] = {
    **dict(zip(COMPARISONS, [ufl.lt, ufl.le, ufl.gt, ufl.ge, ufl.eq, ufl.ne], strict=True)),
    **{"and": ufl.And, "or": ufl.Or, "not": ufl.Not},
}
_UFL: dict[str, Any] = {
    **_ARITHMETIC,
    **{f: getattr(ufl, f) for f in [*_SAME_NAME, "erf"]},
    **{"log": ufl.ln, "min": ufl.min_value, "max": ufl.max_value},
    "abs": lambda a: a if isinstance(a, ufl.classes.Abs) else abs(a),  # UFL would make it a cycle
    "pow": lambda a, b: ufl.as_ufl(a) ** (int(b) if isinstance(b, float) and b % 1 == 0 else b),
    "log10": lambda a: ufl.ln(a) / math.log(10),
    "hypot": lambda a, b: ufl.sqrt(a * a + b * b),
    # Unclipped, the derivatives of tanh(t) and 1/(1 + exp(t)) are inf/inf for large t.
    "tanh": lambda a: ufl.tanh(ufl.max_value(-40.0, ufl.min_value(a, 40.0))),
    "exp": lambda a: ufl.exp(ufl.min_value(a, 709.0)),
}


_UNKNOWN = {
    "t": "t is known only in a law.",
    "z": "z is known only on a three-dimensional mesh.",
    "u": "No formula can depend on the solution u, so there is no reaction term or radiation. A "
    "law may depend on t = |grad u|^2, and robin gives a boundary flux that is linear in u.",
    **{
        name: f'{name} is known only with physics = "{physics.name}".'
        for physics in PHYSICS.values()
        for name in physics.constants
    },
}


def check_names(node: Node, known: Mapping[str, Any]) -> None:
    for name in sorted(n for n in node.names if n not in known and n not in CONSTANTS):
        advice = _UNKNOWN.get(name) or suggestion(name, [*known, *CONSTANTS])
        if name in ("x", "y", "z") and "x" not in known:
            advice = "This value must be a constant."
        raise InputError(f"The name '{name:.60}' is not known here. {advice}")


def evaluate(node: Node, values: Mapping[str, Any]) -> Any:
    """In floating point, on numbers or arrays."""
    if node.operation == "number":
        return np.float64(node.value)
    if node.operation == "name":
        return np.asarray((values if node.value in values else CONSTANTS)[str(node.value)], float)
    arguments = [evaluate(argument, values) for argument in node.arguments]
    with np.errstate(all="ignore"):
        if node.operation not in COMPARISONS:
            return np.asarray(NUMPY[node.operation](*arguments), float)
    a, b = arguments
    return np.where(np.isnan(a) | np.isnan(b), np.nan, COMPARISONS[node.operation](a, b))


def constant(node: Node, parameters: Mapping[str, float]) -> float:
    if node.operation == "number" and math.isfinite(value := float(node.value)):
        return value
    check_names(node, parameters)
    value = float(evaluate(node, parameters))
    if not math.isfinite(value):
        raise InputError(
            "The value, or a part of it, is not finite: it overflows, divides by zero, or takes a "
            "root or logarithm of a negative number."
        )
    return value


def _cost(node: Node, variables: Collection[str]) -> tuple[int, int]:
    """The number of operations on the variables, and the levels that they take."""
    if not node.arguments or node.names.isdisjoint(variables):
        return 0, 0
    operations, levels = zip(*(_cost(part, variables) for part in node.arguments), strict=True)
    return 1 + sum(operations), _LEVELS.get(node.operation, 1) + max(levels)


def check_size(node: Node, variables: Collection[str]) -> None:
    operations, levels = _cost(node, variables)
    if operations > MAX_OPERATIONS:
        raise InputError(f"The formula has {operations} operations; the limit is {MAX_OPERATIONS}.")
    if levels > MAX_LEVELS:
        raise InputError(
            "The formula is nested too deeply to be compiled. The limit is "
            f"{MAX_LEVELS // max(_LEVELS.values())} levels, or more with simple operations."
        )


def to_ufl(
    node: Node, variables: Mapping[str, Expr], parameters: Mapping[str, float], dimension: int
) -> Expr:
    """Whatever depends on a parameter is passed at run time, so changing it compiles nothing."""
    check_names(node, {**variables, **parameters})

    def number(part: Node, guarded: bool, coefficient: bool = False) -> Expr:
        if not part.names & variables.keys():
            if not part.names & parameters.keys():
                value = constant(part, {})
                # So formulas that differ only in their coefficients share kernels.
                shared = coefficient and value not in ((0, 1, -1) if "t" in variables else (0,))
                return Parameter(dimension, value) if shared else value
            # In a branch of `where` that is not taken, anything goes.
            return Parameter(dimension, (evaluate if guarded else constant)(part, parameters))
        if part.operation == "name":
            return variables[str(part.value)]
        if part.operation in _CONDITIONS:
            return ufl.conditional(condition(part, guarded), 1.0, 0.0)
        if part.operation == "where":
            test, *branches = part.arguments
            return ufl.conditional(condition(test, guarded), *(number(b, True) for b in branches))
        return _UFL[part.operation](
            *(number(a, guarded, part.operation in _ARITHMETIC) for a in part.arguments)
        )

    def condition(part: Node, guarded: bool) -> Expr:
        if part.operation not in _CONDITIONS:
            return ufl.ne(number(part, guarded), 0.0)
        convert = number if part.operation in COMPARISONS else condition
        return _CONDITIONS[part.operation](*(convert(a, guarded) for a in part.arguments))

    try:
        return with_flat_roots(adopt(number(node, False), dimension))
    except InputError:
        raise
    except (ValueError, ArithmeticError) as error:  # UFL simplifies, and so meets x/0 and 0**-1
        raise InputError(f"The formula cannot be evaluated: {error}") from None
