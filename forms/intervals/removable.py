"""Singularities inside formulas: bounds where they are removable, and where they may hide a jump.

Intervals see a pole in sin(x)/x, x/hypot(x, y) and x log(x), though these are bounded.
"""

from collections.abc import Collection

from forms.intervals.tree import (
    SELECTIONS,
    Node,
    apply,
    derivative,
    number,
    ordered,
    substituted,
    variable,
    where,
)

_BROKEN = ("where", "atan2")  # these may jump, unlike max, min and abs


def with_limits(tree: Node) -> Node:
    """The same formula, with a second, finite enclosure for each removable singularity."""
    new: dict[Node, Node] = {}
    for node in ordered([tree]):
        new[node] = node
        if node.arguments:
            new[node] = apply(node.operation, *(new[a] for a in node.arguments), value=node.value)
            a, b = node.arguments[0], node.arguments[-1]
            limit = None
            if node.operation == "divide" and a.names and b.names:
                limit = _mean_slope(a, b) or _cosine(a, b)
                if not limit and (inverse := _mean_slope(b, a)):
                    flipped = apply("same", new[b] / new[a], inverse)
                    limit = flipped**-1.0
            if node.operation == "multiply":
                limit = _times_logarithm(a, b) or _times_logarithm(b, a)
            if limit:
                new[node] = apply("same", new[node], limit)
    return new[tree]


def poles(tree: Node, names: Collection[str]) -> Node:
    """A formula that is bounded only away from the singularities, in these variables, of the tree's
    parts. At those it may jump with no branch and a bounded slope, as tanh(1/x) does."""
    within: dict[Node, Node] = {}  # of a node's arguments
    at: dict[Node, Node] = {}  # and of itself too
    for node in ordered([tree]):
        inner = [at[argument] for argument in node.arguments]
        if node.operation == "same":  # its second argument may show that the first is continuous
            first, limit = node.arguments
            jumps = any(part.operation in ("within", *SELECTIONS) for part in ordered([limit]))
            inner = [at[first]] if jumps else [within[first], at[limit]]
        elif node.operation in SELECTIONS and inner[1] is not inner[2]:
            inner = [inner[0], where(node.arguments[0], *inner[1:])]
        at[node] = within[node] = sum(dict.fromkeys(inner), number(0))
        if (root := _singular_at_root_of(node)) and not root.names.isdisjoint(names):
            at[node] += root**-1.0
    return at[tree]


def _singular_at_root_of(node: Node) -> Node | None:
    match node.operation:
        case "divide":
            return node.arguments[1]
        case "log" | "yv" | "raise":
            return node.arguments[0]
        case "power" if node.value < 0:
            return node.arguments[0]
        case "atan2":
            return node.arguments[1] ** 2.0 + node.arguments[2] ** 2.0
    return None


def _up_to(size: Node, anchor: Node) -> Node:
    """Any value no larger than `size`. The anchor keeps it from being folded into a number."""
    return apply("within", size, anchor)


def _mean_slope(top: Node, bottom: Node) -> Node | None:
    """f(s)/s^n is the n-th derivative of f, over n!, somewhere between 0 and s.

    That needs f to be smooth, and to vanish at zero together with its lower derivatives.
    """
    factor, order = number(1), 1
    while bottom.operation == "multiply" and not bottom.arguments[1].names:
        bottom, factor = bottom.arguments[0], factor * bottom.arguments[1]
    if bottom.operation == "power" and bottom.value in (2, 3):
        bottom, order = bottom.arguments[0], int(bottom.value)
    s = variable("s")
    f = substituted(top, {bottom: s})
    nodes = [node for node in ordered([f]) if "s" in node.names]
    conditions = {n.arguments[0] for n in nodes if n.operation in ("max", "min", "abs")}
    kinks = bool(conditions) and order > 1
    if kinks or any(n.operation in _BROKEN for n in nodes):
        return None
    for n in range(1, order + 1):
        if not substituted(f, {s: number(0)}).equals(0):
            return None
        f, factor = derivative(f, "s"), factor * n
    return substituted(f, {s: apply("towards", bottom)}) / factor


def _cosine(top: Node, bottom: Node) -> Node | None:
    """A bound on top/bottom if it is like x/sqrt(x^2 + y^2) or x y/(x^2 + y^2); else None."""
    is_root = bottom.operation == "power" and bottom.value == 0.5
    squared = _squared(bottom.arguments[0] if is_root else bottom)
    if not squared or not top.arguments:
        return _up_to(number(1), top) if is_root and top in squared else None
    a, b = top.arguments[0], top.arguments[-1]
    is_product = top.operation == "multiply" or (top.operation == "power" and top.value == 2)
    if top in squared if is_root else is_product and a in squared and b in squared:
        return _up_to(number(1), top)
    if top.operation not in ("add", "multiply"):
        return None
    first, second = _cosine(a, bottom), _cosine(b, bottom)
    if top.operation == "add":
        return first and second and first + second
    return first * b if first else second and a * second


def _squared(tree: Node) -> set[Node]:
    """The terms of a sum of squares; none if it is something else."""
    if tree.operation == "power" and tree.value == 2:
        return {tree.arguments[0]}
    if tree.operation == "add" and all(terms := [_squared(a) for a in tree.arguments]):
        return terms[0] | terms[1]
    return set()


def _times_logarithm(factor: Node, logarithm: Node) -> Node | None:
    if logarithm.operation != "log":
        return None
    (base,) = logarithm.arguments
    exponent = 1.0 if factor is base else 0.0
    if factor.operation == "power" and factor.arguments[0] is base:
        exponent = factor.value
    if exponent <= 0:
        return None
    # |a^q log(a)| is at most 1/(e q) up to a = 1, and at most a^(q + 1) from there on.
    return _up_to(base ** (exponent + 1) + 0.37 / exponent, base)
