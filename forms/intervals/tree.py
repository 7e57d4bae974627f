"""Scalar formulas as trees in which equal parts are one object.

Every branch of a formula goes through one kind of node, `positive`. It is 1 where its argument is
above zero and 0 elsewhere, and conditions are combined as numbers.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from operator import add, mul, truediv
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.polynomial.polynomial import polyder
from numpy.typing import ArrayLike

from forms.intervals.functions import FUNCTIONS

SELECTIONS = ("where", "max", "min", "abs")  # their arguments are a condition and two values
_PLAIN = {"add": add, "multiply": mul, "divide": truediv}


class Node:
    """An operation on `arguments`. A number or a variable has a `value`, and so has a power.

    Attributes:
        names: The variables that it depends on.
    """

    __slots__ = ("__weakref__", "arguments", "names", "operation", "value")

    def __init__(self, operation: str, arguments: tuple["Node", ...], value: Any) -> None:
        self.operation, self.arguments, self.value = operation, arguments, value
        name = [value] if operation == "variable" else []
        self.names: frozenset[str] = frozenset(name).union(*(a.names for a in arguments))

    def equals(self, value: float) -> bool:
        return self.operation == "number" and self.value == value

    def __add__(self, other: "Node | float") -> "Node":
        return apply("add", self, other)

    def __sub__(self, other: "Node | float") -> "Node":
        return self + -other

    def __rsub__(self, other: float) -> "Node":
        return -self + other

    def __mul__(self, other: "Node | float") -> "Node":
        return apply("multiply", self, other)

    def __truediv__(self, other: "Node | float") -> "Node":
        return apply("divide", self, other)

    def __neg__(self) -> "Node":
        return self * -1.0

    def __pow__(self, other: "Node | float") -> "Node":
        return apply("raise", self, other)

    __radd__, __rmul__ = __add__, __mul__


_known: WeakValueDictionary[tuple[object, ...], Node] = WeakValueDictionary()


def _node(operation: str, arguments: tuple[Node, ...] = (), value: Any = None) -> Node:
    key = (operation, *map(id, arguments), repr(value))
    if (node := _known.get(key)) is None:
        node = _known[key] = Node(operation, arguments, value)
    return node


def number(value: float) -> Node:
    return _node("number", value=float(value) + 0.0)


def variable(name: str) -> Node:
    return _node("variable", value=name)


def apply(operation: str, *given: Node | float, value: Any = None) -> Node:
    """A new node, simplified where that changes no value."""
    arguments = tuple(a if isinstance(a, Node) else number(a) for a in given)
    a, b = arguments[0], arguments[-1]
    if all(argument.operation == "number" for argument in arguments):
        with np.errstate(all="ignore"):
            return number(compute(operation, value, *(np.float64(n.value) for n in arguments)))
    if operation in ("add", "multiply") and a.operation == "number":
        a, b = arguments = b, a
    match operation:
        case "add" if b.equals(0):
            return a
        case "multiply" | "chain" if a.equals(0) or b.equals(0):
            return number(0)
        case "multiply" | "divide" | "chain" | "raise" if b.equals(1):
            return a
        case "multiply" if a is b:
            return _node("power", (a,), 2.0)
        case "multiply" if b.equals(-1) and a.operation == "multiply" and a.arguments[1] is b:
            return a.arguments[0]
        case "divide" if a.equals(0):
            return a
        case "raise" if b.operation == "number":
            return _node("power", (a,), b.value) if b.value else number(1)
        case "where" if a.equals(0) or a.equals(1):
            return arguments[1] if a.value else b
    return _node(operation, arguments, value)


def positive(switch: Node) -> Node:
    return apply("positive", switch)


def polynomial(coefficients: ArrayLike, a: Node, b: Node | float = 0.0) -> Node:
    """The sum of coefficients[i, j] a^i b^j, as one operation however long it is."""
    rows = np.reshape(coefficients, (len(np.asarray(coefficients)), -1)).tolist()
    return apply("polynomial", a, b, value=tuple(map(tuple, rows)))


def where(condition: Node, a: Node | float, b: Node | float) -> Node:
    return apply("where", condition, a, b)


def is_condition(node: Node) -> bool:
    if node.operation == "add" and node.arguments[1].equals(1):  # a negation, perhaps
        return is_condition(-node.arguments[0])
    return node.operation in ("positive", "and")


def compute(operation: str, value: Any, *arguments: Any) -> Any:
    """One operation in NumPy. Unlike in C, a comparison, `max` or `min` of NaN is NaN."""
    a, b = arguments[0], arguments[-1]
    match operation:
        case "add" | "multiply" | "divide":
            return _PLAIN[operation](a, b)
        case "chain":  # the chain rule's product: zero where b is, even if a is infinite
            return np.where(b == 0, 0.0, a * b)
        case "power":
            return _power(a, value)
        case "raise":
            return np.power(a, b)
        case "positive":
            return np.heaviside(a, 0.0)
        case "and":
            return np.where((a == 0) | (b == 0), 0.0, a * b)
        case "atan2":
            return np.arctan2(arguments[1], b)
        case "polynomial":
            return polynomial_at(np.array(value), a, b)
        case "same":
            return a
        case "within" | "towards":  # these stand for ranges, and have no single value
            return a * np.nan
    if operation in SELECTIONS:
        return np.where(a == 0, b, np.where(a > 0, arguments[1], np.nan))
    return FUNCTIONS[operation].value(a, value)


def polynomial_at(coefficients: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """By Horner's rule in a, and then in b."""
    total = np.zeros(np.broadcast_shapes(np.shape(a), np.shape(b)))
    for column in coefficients.T[::-1].tolist():
        inner: Any = None
        for coefficient in column[::-1]:
            if inner is None:
                inner = coefficient or None  # most of a series of harmonics is zero
            else:
                inner = inner * a + coefficient if coefficient else inner * a
        total = total * b if inner is None else total * b + inner
    return total


def _power(base: np.ndarray, exponent: float) -> np.ndarray:
    if exponent in (3, 4, 6, 8):  # far quicker than pow
        half = _power(base, exponent // 2)
        return half * half * base if exponent % 2 else half * half
    return base if exponent == 1 else base**exponent


def ordered(outputs: Iterable[Node]) -> list[Node]:
    """All nodes of these trees, each after its arguments."""
    order: dict[Node, None] = {}
    stack = list(outputs)[::-1]
    while stack:
        waiting = [a for a in stack[-1].arguments[::-1] if a not in order]
        if waiting and stack[-1] not in order:
            stack += waiting
        else:
            order[stack.pop()] = None
    return list(order)


def rewritten(tree: Node, rule: Callable[[Node], Node | None]) -> Node:
    """The tree with each node replaced for which the rule gives another."""
    new: dict[Node, Node] = {}
    for node in ordered([tree]):
        changed = rule(node)
        if changed is None and node.arguments:
            changed = apply(node.operation, *(new[a] for a in node.arguments), value=node.value)
        new[node] = changed or node
    return new[tree]


def substituted(tree: Node, replacements: Mapping[Node, Node]) -> Node:
    return rewritten(tree, replacements.get)


def parts_in(trees: Iterable[Node], names: Iterable[str]) -> list[Node]:
    """The largest parts of the trees that depend on some of these variables and on no other."""
    trees, allowed = list(trees), frozenset(names)
    above = [node for node in ordered(trees) if not node.names <= allowed]
    parts = [*trees, *(argument for node in above for argument in node.arguments)]
    return [part for part in dict.fromkeys(parts) if part.names and part.names <= allowed]


def derivative(tree: Node, name: str) -> Node:
    """Differentiate branch by branch. A variable used as a condition blends its two branches."""
    slopes: dict[Node, Node] = {}
    for node in ordered([tree]):
        inner = [slopes[argument] for argument in node.arguments]
        slopes[node] = _slope(node, inner) if name in node.names else number(0)
    return slopes[tree]


def _slope(node: Node, inner: list[Node]) -> Node:
    if node.operation == "variable":
        return number(1)
    a, b, da, db = node.arguments[0], node.arguments[-1], inner[0], inner[-1]
    match node.operation:
        case "add":
            return da + db
        case "multiply" | "chain" | "and":
            return apply("chain", b, da) + apply("chain", a, db)
        case "divide":
            return (da - node * db) / b
        case "power":
            return apply("chain", node.value * a ** (node.value - 1), da)
        case "raise":
            along_exponent = apply("chain", node * apply("log", a), db)
            return apply("chain", b * a ** (b - 1), da) + along_exponent
        case "positive":
            return number(0)
        case "polynomial":
            by_a, by_b = (polynomial(polyder(node.value, axis=k), a, b) for k in (0, 1))
            return by_a * da + by_b * db
        case "atan2":
            y = node.arguments[1]
            return (b * inner[1] - y * db) / (b * b + y * y)
    if node.operation in SELECTIONS:
        within = db if inner[1] is db else where(a, inner[1], db)
        return within + apply("chain", node.arguments[1] - b, da)
    return apply("chain", FUNCTIONS[node.operation].slope(apply, a, node.value), da)


class Program:
    """Some trees, laid out for evaluation on arrays.

    Attributes:
        branches: The `positive` nodes. Each comes after those that it depends on.
    """

    def __init__(self, *outputs: Node) -> None:
        self.outputs, self.nodes = outputs, ordered(outputs)
        self.names = frozenset[str]().union(*(output.names for output in outputs))
        self.branches = [node for node in self.nodes if node.operation == "positive"]
        last_use = {a: node for node in self.nodes for a in node.arguments if a not in outputs}
        self._spent: dict[Node, list[Node]] = {node: [] for node in self.nodes}
        for argument, user in last_use.items():
            self._spent[user].append(argument)

    @cached_property
    def directions(self) -> np.ndarray:
        """The unit gradients in x0, x1 and x2 of the largest affine parts.

        The outputs do not change along a direction that is at right angles to all of these.
        """
        gradients: dict[Node, np.ndarray] = {}
        directions = []
        for node in self.nodes:
            inner = [gradients[argument] for argument in node.arguments if argument in gradients]
            affine = len(inner) == len(node.arguments)
            if not any(name[0] == "x" for name in node.names):
                gradients[node] = np.zeros(3)
            elif node.operation == "variable":
                gradients[node] = np.eye(3)[int(node.value[1])]
            elif affine and node.operation == "add":
                gradients[node] = inner[0] + inner[1]
            elif (
                affine and node.operation in ("multiply", "divide") and not node.arguments[1].names
            ):
                with np.errstate(all="ignore"):
                    gradients[node] = compute(
                        node.operation, None, inner[0], node.arguments[1].value
                    )
            else:
                directions += inner
        directions += [gradients[output] for output in self.outputs if output in gradients]
        usable = [g for g in directions if 0 < np.linalg.norm(g) < np.inf]
        units = [g / np.linalg.norm(g) * np.sign(g[np.flatnonzero(g)[0]]) for g in usable]
        return np.unique(np.reshape(units, (-1, 3)).round(14), axis=0)

    def run[T](self, step: Callable[[Node, list[T]], T]) -> list[T]:
        """The outputs in any arithmetic. `step` gives a node's result from its arguments'."""
        results: dict[Node, T] = {}
        with np.errstate(all="ignore"):
            for node in self.nodes:
                results[node] = step(node, [results[argument] for argument in node.arguments])
                for argument in self._spent[node]:
                    del results[argument]
        return [results[output] for output in self.outputs]

    @cached_property
    def _operations(self) -> list[tuple[Node, Callable[..., Any]]]:
        return [
            (node, _PLAIN.get(node.operation) or partial(compute, node.operation, node.value))
            for node in self.nodes
            if node.arguments
        ]

    @cached_property
    def _numbers(self) -> dict[Node, Any]:
        return {node: np.float64(node.value) for node in self.nodes if node.operation == "number"}

    @cached_property
    def _variables(self) -> list[Node]:
        return [node for node in self.nodes if node.operation == "variable"]

    @np.errstate(all="ignore")
    def __call__(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """The outputs along the first axis, for variables that broadcast to one shape."""
        results = {node: values[node.value] for node in self._variables} | self._numbers
        for node, operation in self._operations:
            results[node] = operation(*[results[argument] for argument in node.arguments])
            for argument in self._spent[node]:
                del results[argument]
        shapes = {np.shape(value) for value in values.values()}
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        result = np.empty((len(self.outputs), *shape))
        for row, output in enumerate(self.outputs):
            result[row] = results[output]
        return result


def named(letter: str, vectors: np.ndarray) -> dict[str, np.ndarray]:
    """The components along the last axis, as the variables x0, x1 and so on."""
    return {f"{letter}{i}": vectors[..., i] for i in range(vectors.shape[-1])}
