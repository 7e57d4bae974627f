"""A law as trees, split into what depends on x alone and the rest.

The largest parts that depend on x alone are the law's coefficients, a0, a1 and so on. However rough
they are in x, the law is a plain function of them and of t or g.
"""

from collections.abc import Iterable
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np

from forms.intervals import tree
from forms.intervals.conversion import trees_of
from forms.intervals.enclosure import Arithmetic
from forms.intervals.removable import with_limits
from forms.intervals.round_off import round_off
from forms.intervals.tree import Node, Program, named
from forms.laws.law import TINY, Law
from forms.mending import NODES, aside, extrapolated

DECADES = 32  # a law is examined for t from 10^-DECADES to 10^DECADES, whatever its unit
T = tree.variable("t")


class LawFormula:
    """A law that is given by a formula. Arrays `a` have a row for each coefficient.

    Attributes:
        mu: None unless the flux is mu times the shifted gradient, however it was written.
        flux, tangent: Their components as trees, for use where `mu` is None.
        names, conditions: The names of all coefficients, and of those that are either 0 or 1.
        arguments: The names of the other variables.
        cutoff: Below this t, cancellation spoils mu, and it is extrapolated. Zero for most laws.
        precision: The relative error that is allowed for in the law's energy density.
    """

    def __init__(self, law: Law, x: np.ndarray) -> None:
        """`x` is any point at which the law applies."""
        d = self.dimension = law.dimension
        trees = trees_of(law.mu if law.isotropic else law.general, d)
        if not law.isotropic and (hidden := _isotropic(trees)):
            trees = [hidden]
        self.isotropic = len(trees) == 1
        if not self.isotropic and law.linear:  # each entry is then a coefficient of its own
            trees += [tree.derivative(row, f"g{j}") for row in trees for j in range(d)]
        parts = _common(tree.parts_in(trees, named("x", x)))
        self.coefficients = Program(*map(with_limits, parts))
        letters = {part: tree.variable(f"a{k}") for k, part in enumerate(parts)}
        trees = [tree.substituted(each, letters) for each in trees]
        self.names = [letter.value for letter in letters.values()]
        self.arguments = ["t"] if self.isotropic else [f"g{i}" for i in range(d)]
        self.conditions = {letters[part].value for part in parts if tree.is_condition(part)}
        self.mu = trees[0] if self.isotropic else None
        self.flux = trees[:d]
        self.tangent = trees[d:] or [
            tree.derivative(row, f"g{j}") for row in trees for j in range(d)
        ]
        self.cutoff, self.precision = 0.0, 1e-14 if law.linear else 2e-12
        if self.mu and not law.linear:
            self._mend(self.mu, self.at(x[None]))

    def at(self, x: np.ndarray) -> np.ndarray:
        """The coefficients at points."""
        a = self.coefficients(named("x", x))
        if (holes := np.isnan(a).any(axis=0)).any():  # as of sin(x)/x at zero
            step = 1e-9 * abs(x).max() * aside(self.dimension)
            a[:, holes] = self.coefficients(named("x", x[holes] + step))
        return a

    def variables(self, a: Iterable[Any]) -> dict[str, Any]:
        return dict(zip(self.names, a, strict=True))

    @cached_property
    def secant(self) -> Program:
        assert self.mu
        return Program(self.mu)

    @cached_property
    def size(self) -> Program:
        """The length of the flux, mu sqrt(t)."""
        assert self.mu
        return Program(self.mu * T**0.5)

    @cached_property
    def slopes(self) -> Program:
        """mu and mu + 2 t dmu/dt, which are the tangent's eigenvalues; or else its entries."""
        if not self.mu:
            return Program(*self.tangent)
        return Program(self.mu, _along(self.mu))

    @cached_property
    def fluxes(self) -> Program:
        return Program(*self.flux)

    @cached_property
    def sensitivities(self) -> Program:
        """The derivatives of mu, or of the flux's components, by each coefficient in turn."""
        trees = [self.mu] if self.mu else self.flux
        return Program(*(tree.derivative(each, name) for name in self.names for each in trees))

    @cached_property
    def affine(self) -> bool:
        """Whether mu is m(t) + a0 m0(t) + a1 m1(t) and so on, and no coefficient a condition."""
        return (
            self.isotropic
            and not self.conditions
            and self.sensitivities.names <= {"t"}
            and all(branch.names <= {"t"} for branch in self.secant.branches)
        )

    def radial(self, a: np.ndarray, t: np.ndarray, slope: bool = True) -> np.ndarray:
        """mu, and the flux's slope along the gradient if it is asked for."""
        return (self.slopes if slope else self.secant)(self.variables(a) | {"t": t + TINY})

    def general(self, a: np.ndarray, g: np.ndarray, slope: bool = False) -> np.ndarray:
        """The flux or the tangent, along the last axes."""
        values = (self.slopes if slope else self.fluxes)(self.variables(a) | named("g", g))
        values = np.moveaxis(values, 0, -1)
        return values.reshape(*values.shape[:-1], self.dimension, -1) if slope else values

    @cached_property
    def knees(self) -> np.ndarray:
        """The values of t at which the law has a kink, or bends sharply, whatever x is."""
        if not (parts := tree.parts_in([self.mu] if self.mu else [], ["t"])):
            return np.zeros(0)
        program, ranges = Program(*parts), []
        ends = np.logspace(-DECADES, DECADES, 8 * DECADES + 1) * 1.0123
        low, high = ends[:-1], ends[1:]
        while len(low):
            arithmetic = Arithmetic(len(low), (2,), boxes=True)
            enclosures = arithmetic.enclose(program, {"t": arithmetic.on_axis(low, high, 0, 1)})
            # What overflows or is NaN needs no splitting.
            with np.errstate(all="ignore"):
                tests = [arithmetic.mild(e) | ~(abs(e.centre) < 1e150) for e in enclosures]
            mild = np.all(tests, axis=0)
            done = mild | (high - low < 1e-14 * low) | (len(low) > 3000)
            ranges.append(np.column_stack([low, high])[done])
            middle = (low + high)[~done] / 2
            low, high = np.append(low[~done], middle), np.append(middle, high[~done])
        low, high = np.sort(np.vstack(ranges), axis=0).T
        # The segments shrink towards a knee from both sides.
        sizes = np.round(np.log2(high / low - 1))
        starts = np.flatnonzero(np.diff(sizes, prepend=np.inf))
        runs = np.pad(sizes[starts], 1, constant_values=np.inf)
        least = (runs[1:-1] < runs[:-2]) & (runs[1:-1] < runs[2:]) & (runs[1:-1] < -5)
        lasts = np.append(starts[1:], len(low)) - 1
        return ((low[starts] + high[lasts]) / 2)[least][:200]

    @cached_property
    def less_regularised(self) -> tuple[float, Program] | None:
        """The 1e-8 of a law like (1e-8 + t)^q, and mu with a far smaller number in its place."""
        smaller = {}
        for node in tree.ordered([self.mu] if self.mu else []):
            if node.operation not in ("power", "raise", "divide"):
                continue
            base = node.arguments[-(node.operation == "divide")]
            if base.operation in ("add", "max") and "t" in base.names:
                for part in base.arguments[-2:]:
                    if part.operation == "number" and 0 < part.value <= 1e-4:
                        smaller[base] = part
        if not (self.mu and smaller):
            return None
        changed = {}
        for base, part in smaller.items():
            less = {part: part * 1e-4, -part: -part * 1e-4}
            changed[base] = tree.substituted(base, less)
        return max(p.value for p in smaller.values()), Program(tree.substituted(self.mu, changed))

    def _mend(self, mu: Node, a: np.ndarray) -> None:
        """Look for a removable singularity at t = 0, as log(1 + t)/t has."""
        t = np.logspace(-DECADES, DECADES, 8 * DECADES + 1)
        with np.errstate(all="ignore"):
            noise = round_off(Program(mu), self.variables(a) | {"t": t})

            def sampled(at: np.ndarray) -> np.ndarray:
                return Program(mu)(self.variables(a) | {"t": at})[0]

            values = sampled(t)
            if noise[0] <= 1e-9 * abs(values[0]) or np.isnan(values[t < 1e-8]).all():
                return
            limit, rougher = (extrapolated(sampled, 0.0, t, n) for n in (NODES, NODES - 1))
            errors = np.nan_to_num((abs(limit - rougher) + 10 * noise) / abs(limit), nan=np.inf)
        # Far from zero a law may level off, and so extrapolate well to a wrong limit.
        candidates = np.flatnonzero((errors < 1e-5) & (noise > 1e-15 * abs(values)))
        if len(candidates):
            first = candidates[candidates < candidates[0] + 24]
            best = first[errors[first].argmin()]
            self.cutoff, self.precision = float(t[best]), max(self.precision, errors[best])
            near = extrapolated(
                lambda at: tree.substituted(mu, {T: tree.number(at)}), T, self.cutoff
            )
            self.mu = tree.where(tree.positive(T - self.cutoff), mu, near)


def _along(mu: Node, depth: int = 0) -> Node:
    """mu + 2 t dmu/dt, term by term, so that what cancels on paper is never computed."""
    if "t" not in mu.names:
        return mu
    if depth < 20 and mu.operation in ("add", "multiply", "divide", *tree.SELECTIONS):
        *condition, a, b = mu.arguments
        if mu.operation == "divide" and b is T**0.5:
            return tree.derivative(a, "t") * b * 2
        if mu.operation == "add" or condition:
            operation = "where" if condition else "add"
            return tree.apply(operation, *condition, _along(a, depth + 1), _along(b, depth + 1))
        if "t" not in b.names or (mu.operation == "multiply" and "t" not in a.names):
            return tree.apply(mu.operation, _along(a, depth + 1), _along(b, depth + 1))
    return mu + tree.derivative(mu, "t") * T * 2


def _common(parts: list[Node]) -> list[Node]:
    """If all parts are arithmetic on one common subexpression, return that alone; else `parts`."""
    front = list(parts)
    order = {node: k for k, node in enumerate(tree.ordered(parts))}
    while len(front) > 1:
        last = max(front, key=order.__getitem__)
        if last.operation not in ("add", "multiply", "divide", "power"):
            return parts
        front.remove(last)
        front = list(dict.fromkeys([*front, *(a for a in last.arguments if a.names)]))
    return front


def _isotropic(flux: list[Node]) -> Node | None:
    """mu, if the flux is written as mu(x, |g|^2) times g."""
    g = [tree.variable(f"g{i}") for i in range(len(flux))]
    factors = {_factor(row, component) for row, component in zip(flux, g, strict=True)}
    if len(factors) > 1 or not (mu := factors.pop()):
        return None
    squares = {component * component for component in g}

    def rule(node: Node) -> Node | None:
        if node.operation != "add" or not squares <= set(terms := _terms(node)):
            return None
        for square in squares:
            terms.remove(square)
        return reduce(add, [tree.rewritten(term, rule) for term in terms], T)

    mu = tree.rewritten(mu, rule)
    return None if any(name[0] == "g" for name in mu.names) else mu


def _terms(node: Node) -> list[Node]:
    return [t for a in node.arguments for t in _terms(a)] if node.operation == "add" else [node]


def _factor(node: Node, component: Node) -> Node | None:
    """`node` / `component`, if `component` is an explicit factor of it; else None."""
    if node is component:
        return tree.number(1)
    if node.operation not in ("add", "multiply", "divide", "where"):
        return None
    *condition, a, b = node.arguments
    first = _factor(a, component)
    if node.operation == "divide":
        return first and first / b
    second = _factor(b, component)
    if node.operation == "multiply":
        return first * b if first else second and a * second
    return first and second and tree.apply(node.operation, *condition, first, second)
