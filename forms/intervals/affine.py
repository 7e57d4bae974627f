"""Enclosing all values that a formula takes on each of many simplices or boxes.

Each part of the formula gets an interval, and an affine function with a bound on the rest. The
rest is also bounded on complex enlargements of the set. By Cauchy's estimate, that proves how near
the formula is to a polynomial, and so bounds the error of a quadrature rule.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from forms.intervals.functions import (
    FUNCTIONS,
    Bending,
    Range,
    magnitudes,
    power_bending,
    power_range,
)
from forms.intervals.tree import SELECTIONS, Node, compute, polynomial_at

EPSILON = 2.0**-52
DECIDED = 2**30  # the value of `Enclosure.branch` where no branch is undecided


@dataclass(frozen=True, eq=False, slots=True)
class Enclosure:
    """The last axis of each array counts the sets, or has length one.

    Attributes:
        centre: The value at the set's centre.
        slopes: The affine part's change from there to each vertex of a simplex, or along each axis
            of a box.
        reach: The affine part's greatest change.
        rest: By radius, a bound on what the affine part leaves out. The first row is for the set
            itself. The others are infinite where the formula is not known to be analytic.
        noise: An estimate of the round-off error in `centre`.
        branch: The first undecided branch that the value depends on.
        invalid: Whether an argument may lie outside its function's domain. The interval holds the
            values that do exist.
    """

    centre: np.ndarray
    slopes: np.ndarray
    reach: np.ndarray
    rest: np.ndarray
    low: np.ndarray
    high: np.ndarray
    noise: np.ndarray
    branch: np.ndarray | int
    invalid: np.ndarray | np.bool_

    @property
    def size(self) -> np.ndarray:
        """The greatest absolute value."""
        return np.maximum(-self.low, self.high)

    @property
    def width(self) -> np.ndarray:
        same = self.high == self.low  # perhaps both infinite
        return np.subtract(self.high, self.low, out=np.zeros(same.shape), where=~same)


def _product(a: Enclosure, b: Enclosure) -> Range:
    """The range of a * b. Zero times an unbounded end counts as zero."""
    p, q, r, s = a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high
    low, high = np.fmin(np.fmin(p, q), np.fmin(r, s)), np.fmax(np.fmax(p, q), np.fmax(r, s))
    return np.where(low == low, low, 0.0), np.where(high == high, high, 0.0)


class Operations:
    """Interval and affine arithmetic on one batch of simplices or boxes.

    Attributes:
        radii: A column of the factors by which the sets are enlarged. The first is 1.
    """

    def __init__(self, count: int, radii: tuple[float, ...] = (), boxes: bool = False) -> None:
        self.count, self.radii, self._boxes = count, np.array([1.0, *radii])[:, None], boxes

    def constant(self, value: np.ndarray | float) -> Enclosure:
        value, zero = np.atleast_1d(np.asarray(value, float)), np.zeros(1)
        low, high = (np.where(value == value, value, 0.0),) * 2
        rest = np.zeros_like(self.radii)
        return Enclosure(value, zero[None], zero, rest, low, high, zero, DECIDED, value != value)

    def on_simplices(self, values: np.ndarray) -> Enclosure:
        """An affine function, from its values [simplex, vertex]."""
        values = np.ascontiguousarray(values.T)
        low, high = values.min(axis=0), values.max(axis=0)
        return self._affine(np.clip(values.mean(axis=0), low, high), values, low, high)

    def on_curves(
        self, values: np.ndarray, terms: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> Enclosure:
        """A polynomial that lies between `low` and `high`.

        Args:
            values: Those of its tangent at the centre, [simplex, vertex].
            terms: Bounds on its Taylor terms of degree 2 and up, [degree - 2, simplex].
        """
        tangent = self.on_simplices(values)
        rest = self.radii ** np.arange(2, len(terms) + 2) @ terms
        low, high = np.maximum(low, tangent.low - rest[0]), np.minimum(high, tangent.high + rest[0])
        return replace(tangent, rest=rest, low=np.minimum(low, high), high=high)

    def on_axis(self, low: np.ndarray, high: np.ndarray, axis: int, axes: int) -> Enclosure:
        """One coordinate of boxes."""
        centre = (low + high) / 2
        values = np.tile(centre, (axes, 1))
        values[axis] = high
        return self._affine(centre, values, low, high)

    def between(self, low: np.ndarray, high: np.ndarray) -> Enclosure:
        """A variable of its own, of which only the range is known."""
        rest = self.radii * ((high - low) / 2)
        return replace(self.constant((low + high) / 2), rest=rest, low=low, high=high)

    def detached(self, a: Enclosure) -> Enclosure:
        """`a` without its affine part, for use in another arithmetic with the same radii."""
        return replace(a, slopes=np.zeros((1, 1)), reach=np.zeros(1), rest=self.deviation(a))

    def _affine(
        self, centre: np.ndarray, values: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> Enclosure:
        slopes, noise = values - centre, EPSILON * np.maximum(-low, high)
        rest = np.zeros_like(self.radii)
        reach = abs(slopes).max(axis=0)
        return Enclosure(centre, slopes, reach, rest, low, high, noise, DECIDED, np.False_)

    def _filled(self, a: Enclosure) -> Enclosure:
        parts = (np.asarray(getattr(a, name)) for name in Enclosure.__slots__)
        return Enclosure(*(np.broadcast_to(p, (*p.shape[:-1], self.count)) for p in parts))

    def deviation(self, a: Enclosure) -> np.ndarray:
        """By radius, a bound on the distance from the value at the centre."""
        return self.radii * a.reach + a.rest

    def mild(self, a: Enclosure) -> np.ndarray:
        """Whether the formula is analytic on the first enlargement, and not much larger there."""
        size = a.size
        tame = (self.deviation(a)[1] <= 30 * size) & (a.branch == DECIDED)
        return (tame & (size < np.inf)) | (size < 1e-150)

    def from_polynomials(self, a: Enclosure, degree: int) -> np.ndarray:
        """A bound on the greatest distance from the best polynomial of this degree, at least 1."""
        radii = self.radii[1:]
        cauchy = a.rest[1:] / (radii**degree * (radii - 1))
        return np.minimum(np.minimum(a.width / 2, a.rest[0]), cauchy.min(axis=0, initial=np.inf))

    def _operate(self, node: Node, *arguments: Enclosure) -> Enclosure:
        a, b, last = arguments[0], arguments[-1], node.arguments[-1]
        match node.operation:
            case "add":
                return self._shifted(a, last.value) if not last.names else self._add(a, b)
            case "multiply" | "divide" if not last.names and 0 < abs(last.value) < np.inf:
                return self._scaled(a, last.value ** (1 if node.operation == "multiply" else -1))
            case "multiply" | "chain":
                return self._multiply(a, b)
            case "and":
                both = self._multiply(a, b)
                settled = ((a.high == 0) & ~a.invalid) | ((b.high == 0) & ~b.invalid)
                return replace(both, invalid=both.invalid & ~settled)
            case "divide":
                return self._multiply(a, self._power(b, -1.0))
            case "power":
                return self._power(a, node.value)
            case "raise":
                result = self._function("exp", self._multiply(b, self._function("log", a)))
                return self._limited(result, a.low < -4 * a.noise)
            case "atan2":
                return self._angle(*arguments)
            case "polynomial":
                return self._polynomial(np.array(node.value), a, b)
            case "same":
                return self._same(a, b)
            case "towards":
                rest = self.deviation(a) + abs(a.centre) / 2
                ends = np.minimum(a.low, 0), np.maximum(a.high, 0)
                return self._made(a.centre / 2, 0 * a.slopes, rest, *ends, a.noise, a)
            case "within":
                size = magnitudes(a.low, a.high)[1]
                return self._made(0 * a.centre, 0 * a.slopes, a.rest + np.inf, -size, size, 0.0, a)
        if node.operation in SELECTIONS:
            return self._select(node.operation, *arguments)
        return self._function(node.operation, a, node.value)

    def _made(
        self,
        centre: np.ndarray,
        slopes: np.ndarray,
        rest: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        noise: np.ndarray | float,
        *origins: Enclosure,
    ) -> Enclosure:
        """Build an enclosure, tightening its interval by its affine form and the reverse."""
        if self._boxes:
            up = abs(slopes).sum(axis=0)
            down = -up
        else:
            down, up = slopes.min(axis=0), slopes.max(axis=0)
        reach, noise = np.maximum(up, -down), noise + EPSILON * abs(centre)
        margin = rest[0] + noise + 4 * EPSILON * reach
        low = np.fmax(np.fmax(low, centre + down - margin), -np.inf)
        high = np.maximum(np.fmin(np.fmin(high, centre + up + margin), np.inf), low)
        branch, invalid = origins[0].branch, origins[0].invalid
        for other in origins[1:]:
            branch, invalid = np.minimum(branch, other.branch), invalid | other.invalid
        flat = high - low <= EPSILON * abs(low)
        lost = ~(margin + reach < np.inf)  # only the interval is left
        rest = np.fmin(rest, np.inf)
        if flat.any() or lost.any():
            flat = flat & (abs(low) < np.inf)
            centre = np.where(flat, low, centre)
            slopes, reach = np.where(flat | lost, 0.0, slopes), np.where(flat | lost, 0.0, reach)
            rest = np.where(flat, 0.0, np.where(lost, np.inf, rest))
            spread = np.fmin(np.maximum(high - centre, centre - low), np.inf)
            rest[0] = np.where(lost, spread, rest[0])
            noise = np.where(noise < np.inf, noise, 0.0)
            branch = np.where(flat, DECIDED, branch)
        return Enclosure(centre, slopes, reach, rest, low, high, noise, branch, invalid)

    def _polynomial(self, coefficients: np.ndarray, a: Enclosure, b: Enclosure) -> Enclosure:
        """No term changes by more than it would if all numbers were positive."""
        ways = [(abs(c.centre), self.deviation(c)) for c in (a, b)]
        sizes = [size + np.vstack([np.zeros(way.shape[1]), way]) for size, way in ways]
        least, *most = polynomial_at(abs(coefficients), *sizes)
        value = polynomial_at(coefficients, a.centre, b.centre)
        rest = np.array(most) * (1 + 4 * EPSILON * sum(coefficients.shape)) - least
        ends = np.full_like(value, -np.inf), np.full_like(value, np.inf)
        return self._made(value, np.zeros((1, len(value))), rest, *ends, EPSILON * least, a, b)

    def _same(self, a: Enclosure, b: Enclosure) -> Enclosure:
        """Tighten `a` by `b`. Each value of `a` is a mean of values in `b`, on enlargements too."""
        low, high = np.fmax(a.low, b.low), np.fmin(a.high, b.high)
        centre = np.fmin(np.fmax(a.centre, low), high)
        rest = np.fmin(a.rest, self.deviation(b) + abs(centre - b.centre) + self.radii * a.reach)
        return self._made(centre, a.slopes, rest, low, high, a.noise, a)

    def _shifted(self, a: Enclosure, value: float) -> Enclosure:
        low, high = a.low + value, a.high + value
        return self._made(a.centre + value, a.slopes, a.rest, low, high, a.noise, a)

    def _scaled(self, a: Enclosure, factor: float) -> Enclosure:
        low, high = (a.low * factor, a.high * factor)[:: 1 if factor > 0 else -1]
        reach, rest, noise = (abs(factor) * part for part in (a.reach, a.rest, a.noise))
        centre, slopes = factor * a.centre, factor * a.slopes
        return Enclosure(centre, slopes, reach, rest, low, high, noise, a.branch, a.invalid)

    def _add(self, a: Enclosure, b: Enclosure) -> Enclosure:
        a, b = self._beside(a, b), self._beside(b, a)
        sums = a.centre + b.centre, a.slopes + b.slopes, a.rest + b.rest
        return self._made(*sums, a.low + b.low, a.high + b.high, a.noise + b.noise, a, b)

    def _beside(self, term: Enclosure, other: Enclosure) -> Enclosure:
        """A term that varies by less than the round-off of another counts as constant.

        So the far tail of a narrow peak does not hide that the sum is smooth there.
        """
        drowned = term.high - term.low <= EPSILON / 4 * np.maximum(other.low, -other.high)
        if not drowned.any():
            return term
        branch = np.where(drowned, DECIDED, term.branch)
        return replace(term, rest=np.where(drowned, 0.0, term.rest), branch=branch)

    def _multiply(self, a: Enclosure, b: Enclosure) -> Enclosure:
        size_a, size_b = abs(a.centre), abs(b.centre)
        rest = size_a * b.rest + size_b * a.rest + self.deviation(a) * self.deviation(b)
        slopes, noise = a.centre * b.slopes + b.centre * a.slopes, size_a * b.noise
        noise = noise + size_b * a.noise
        return self._made(a.centre * b.centre, slopes, rest, *_product(a, b), noise, a, b)

    def _composed(
        self,
        a: Enclosure,
        value: np.ndarray,
        slope: np.ndarray,
        bending: Bending,
        extremes: Range,
    ) -> Enclosure:
        """Taylor's formula of first order. `bending` is a function of centre and radius."""
        distance = self.deviation(a)
        rest = abs(slope) * a.rest + bending(a.centre, distance) / 2 * distance**2
        return self._made(value, slope * a.slopes, rest, *extremes, abs(slope) * a.noise, a)

    def _inside(self, a: Enclosure, least: float, most: float) -> Enclosure:
        outside = (a.low < least - 4 * a.noise) | (a.high > most + 4 * a.noise)
        low, high = np.clip(a.low, least, most), np.clip(a.high, least, most)
        return replace(a, low=low, high=high, invalid=a.invalid | outside)

    def _power(self, a: Enclosure, exponent: float) -> Enclosure:
        a = self._inside(a, 0, np.inf) if exponent % 1 else a
        value, slope = a.centre**exponent, exponent * a.centre ** (exponent - 1)
        extremes = power_range(a.low, a.high, exponent)
        return self._composed(a, value, slope, partial(power_bending, exponent=exponent), extremes)

    def _function(self, name: str, a: Enclosure, order: float | None = None) -> Enclosure:
        f = FUNCTIONS[name]
        a = self._inside(a, *f.domain) if f.domain[0] > -np.inf else a
        slope = f.slope(lambda name, x, value=None: compute(name, value, x), a.centre, order)
        extremes = f.range(a.low, a.high, order)
        return self._composed(a, f.value(a.centre, order), slope, f.bending, extremes)

    def _limited(self, a: Enclosure, unknown: np.ndarray) -> Enclosure:
        """`a` with infinite bounds on the sets where `unknown` holds."""
        low, high = np.where(unknown, -np.inf, a.low), np.where(unknown, np.inf, a.high)
        return replace(a, low=low, high=high, rest=np.where(unknown, np.inf, a.rest))

    def _select(self, kind: str, condition: Enclosure, a: Enclosure, b: Enclosure) -> Enclosure:
        first, second = condition.high > 0, condition.low < 1  # which of the two may be taken
        both = first & second

        def chosen(name: str, test: np.ndarray = first) -> np.ndarray:
            return np.where(test, getattr(a, name), getattr(b, name))

        low = np.where(both, np.minimum(a.low, b.low), chosen("low"))
        high = np.where(both, np.maximum(a.high, b.high), chosen("high"))
        if kind == "min":
            high = np.minimum(high, np.minimum(a.high, b.high))
        elif kind != "where":
            low = np.maximum(low, np.maximum(a.low, b.low) if kind == "max" else 0.0)
        origin = replace(
            condition,
            branch=np.where(both, condition.branch, chosen("branch")),
            invalid=condition.invalid | (first & a.invalid) | (second & b.invalid),
        )
        centre = np.where(condition.centre >= 0, chosen("centre", condition.centre > 0), np.nan)
        rest = np.where(both, np.inf, chosen("rest"))
        return self._made(centre, chosen("slopes"), rest, low, high, chosen("noise"), origin)

    def _angle(self, below: Enclosure, y: Enclosure, x: Enclosure) -> Enclosure:
        """atan2, as the angle at the centre plus the turn from there."""
        cx, cy = self.constant(x.centre), self.constant(y.centre)
        across = self._add(self._multiply(cx, y), self._scaled(self._multiply(cy, x), -1.0))
        along = self._add(self._multiply(cx, x), self._multiply(cy, y))
        turn = self._function("atan", self._multiply(across, self._power(along, -1.0)))
        jumps = (below.low < below.high) & (x.low < -8 * x.noise)
        # With the side of the cut known, the extremes lie at the corners of the box.
        ends = np.where(below.high == 0, np.maximum(y.low, 0.0) + 0.0, y.low), y.high
        ends = ends[0], np.where(below.low == 1, np.minimum(y.high, -1e-300), y.high)
        left = np.where(jumps | (below.low == below.high), x.low, np.maximum(x.low, 0.0) + 0.0)
        corners = np.broadcast_arrays(*(np.arctan2(v, u) for v in ends for u in (left, x.high)))
        low = np.where(jumps, -np.pi, np.min(corners, axis=0))
        high = np.where(jumps, np.pi, np.max(corners, axis=0))
        origin = replace(below, branch=np.where(jumps, below.branch, DECIDED))
        rest = np.where(jumps | (along.low <= 0), np.inf, turn.rest)
        centre = np.arctan2(y.centre, x.centre)
        return self._made(centre, turn.slopes, rest, low, high, turn.noise, origin, x, y)
