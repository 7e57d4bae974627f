"""The truth of a `where` at points whose coordinates are known only so well."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from solver.input.formulas.evaluation import NUMPY, check_names, evaluate
from solver.input.formulas.formula import COMPARISONS, KEYWORDS, Node

_MARGIN = 2  # times an error, since some programs cut digits off and do not round


@dataclass(frozen=True)
class Where:
    """A condition in x, y and z. Values within `slack` always compare as equal."""

    node: Node
    parameters: Mapping[str, float]
    slack: float

    def at(self, points: np.ndarray, errors: np.ndarray, leaning: int = 0) -> np.ndarray:
        """1, 0 or NaN for each point.

        Args:
            errors: Along its first index, vectors by which the points may be off, either way.
            leaning: What becomes of a comparison that the errors leave open. 1 decides it in
                favour of the condition, -1 against it, and 0 takes its sides to be equal.
        """
        moved = [points + sign * _MARGIN * error for error in errors for sign in (1, -1)]
        coordinates = np.moveaxis(np.array([points, *moved]), -1, 0)
        values = {**self.parameters, **dict(zip("xyz", coordinates, strict=False))}
        check_names(self.node, values)
        with np.errstate(all="ignore"):
            truth = self._value(self.node, values, leaning, coordinates.shape[1:])
            return np.abs(np.sign(_nominal(truth)))

    def _value(self, node: Node, values: Mapping, leaning: int, shape: tuple) -> np.ndarray:
        """The first index runs over the points themselves and their displaced copies."""
        if not node.arguments:
            return np.broadcast_to(evaluate(node, values), shape)
        inner = -leaning if node.operation == "not" else leaning
        parts = [self._value(argument, values, inner, shape) for argument in node.arguments]
        if node.operation in COMPARISONS:
            result = self._compared(node.operation, parts[0], parts[1], leaning)
        else:
            tests = len(parts) if node.operation in KEYWORDS else int(node.operation == "where")
            result = NUMPY[node.operation](*map(_nominal, parts[:tests]), *parts[tests:])
            if node.operation in ("sign", "atan2"):  # their jumps are no measure of an error
                result = np.where(abs(result - result[0]) >= 1, result[0], result)
        return np.broadcast_to(result, shape)

    def _compared(self, sign: str, left: np.ndarray, right: np.ndarray, leaning: int) -> np.ndarray:
        a, b, spreads = _nominal(left), _nominal(right), (_spread(left), _spread(right))
        is_open = (a == b) | (abs(a - b) <= self.slack + sum(spreads))
        if sign in ("<", ">"):
            # x > 0.7 is false and x > 0.7 - 1e-9 is true where x is a rounded 0.7.
            low, high = map(_rounded, (a, b), spreads) if leaning == 0 else (a, b)
            holds = low < high - self.slack if sign == "<" else low > high + self.slack
        elif sign == "!=":
            holds = ~is_open
        else:
            holds = is_open | (a < b if sign == "<=" else a > b if sign == ">=" else False)
        if leaning:
            holds = np.where(is_open & (sum(spreads) > 0), leaning > 0, holds)
        return np.where(np.isnan(a) | np.isnan(b), np.nan, holds)


def alternatives(node: Node) -> Iterator[tuple[int, int, Node]]:
    """For each term of an `or`: its number, how many there are, and the condition with it alone."""
    if node.operation == "or":
        terms = _terms(node)
        for number, term in enumerate(terms, 1):
            yield number, len(terms), term
            yield from alternatives(term)
    elif node.operation == "and":
        for term, other in (node.arguments, node.arguments[::-1]):
            for number, count, alone in alternatives(term):
                yield number, count, Node("and", (alone, other))


def _terms(node: Node) -> list[Node]:
    if node.operation != "or":
        return [node]
    return [term for argument in node.arguments for term in _terms(argument)]


def _nominal(values: np.ndarray) -> np.ndarray:
    """The value at the point or, if rounding has made that NaN, at one beside it."""
    return np.where(np.isnan(values[0]), np.fmin.reduce(values), values[0])


def _spread(values: np.ndarray) -> np.ndarray:
    """What the errors can change together."""
    changes = np.abs(values[1:] - _nominal(values))
    return np.nan_to_num(np.fmax(changes[::2], changes[1::2]), posinf=0).sum(axis=0)


def _rounded(values: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """A much shorter decimal number, where there is one within the spread."""
    unit = 10.0 ** np.ceil(np.log10(100 * spread))
    nearest = np.rint(values / unit) * unit
    return np.where(abs(nearest - values) <= spread, nearest, values)
