"""What is known of each function of one argument: its slope, its range and how it bends."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

type Range = tuple[np.ndarray, np.ndarray]
type Elementwise = Callable[[np.ndarray], np.ndarray]
type Slope = Callable[[Callable[..., Any], Any, Any], Any]  # it works on arrays and on trees
type Bending = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Function:
    """`order` is that of a Bessel function, and None for the others.

    Attributes:
        value: Maps (array, order) to the function's values.
        slope: Maps (apply, argument, order) to the derivative; `apply` calls a function by name.
        range: Maps (low, high, order) to the least and greatest value between low and high.
        bending: A bound on the second derivative in the complex disc with a given real centre and
            radius. It is infinite if the disc may hold a singularity.
        domain: Outside it, the value is NaN.
    """

    value: Callable[[np.ndarray, Any], np.ndarray]
    slope: Slope
    range: Callable[[np.ndarray, np.ndarray, Any], Range]
    bending: Bending
    domain: tuple[float, float] = (-np.inf, np.inf)


def _special(name: str) -> Callable[..., np.ndarray]:
    def function(*arguments: np.ndarray | float) -> np.ndarray:
        import scipy.special  # slow to import, and seldom needed

        return getattr(scipy.special, name)(*arguments)

    return function


def _monotone(
    function: Elementwise, slope: Slope, bending: Bending, *domain: tuple[float, float]
) -> Function:
    def extremes(low: np.ndarray, high: np.ndarray, _: object) -> Range:
        ends = function(low), function(high)
        return np.minimum(*ends), np.maximum(*ends)

    return Function(lambda a, _: function(a), slope, extremes, bending, *domain)


def _wave(function: Elementwise, slope: Slope, crest: float) -> Function:
    def extremes(low: np.ndarray, high: np.ndarray, _: object) -> Range:
        def passes(phase: float) -> np.ndarray:
            return np.floor((high - phase) / (2 * np.pi)) >= np.ceil((low - phase) / (2 * np.pi))

        ends = function(low), function(high)
        least = np.where(passes(crest + np.pi), -1.0, np.minimum(*ends))
        return least, np.where(passes(crest), 1.0, np.maximum(*ends))

    return Function(lambda a, _: function(a), slope, extremes, lambda _, r: np.cosh(r))


def magnitudes(low: np.ndarray, high: np.ndarray) -> Range:
    """The least and greatest absolute value in a range."""
    return np.maximum(0.0, np.maximum(low, -high)), np.maximum(-low, high)


def _growing(a: np.ndarray, r: np.ndarray) -> np.ndarray:
    return np.cosh(abs(a) + r)


def _tanh_bending(a: np.ndarray, r: np.ndarray) -> np.ndarray:
    # |cosh(x + iy)|^2 is sinh(x)^2 + cos(y)^2.
    square = np.sinh(np.maximum(abs(a) - r, 0)) ** 2 + np.where(r < 1.57, np.cos(r) ** 2, 0)
    return 2 * np.sqrt(1 + 1 / square) / square


def _arc_bending(a: np.ndarray, r: np.ndarray) -> np.ndarray:
    return 1 / np.maximum(1 - (abs(a) + r) ** 2, 0) ** 1.5


def _erf_bending(a: np.ndarray, r: np.ndarray) -> np.ndarray:
    return 4 / np.pi**0.5 * (abs(a) + r) * np.exp(r * r - np.maximum(abs(a) - r, 0) ** 2)


def _bessel(name: str, size: float, bending: Bending) -> Function:
    """Of a whole order. Its derivative is half the difference of its neighbours."""

    def slope(apply: Any, a: Any, order: float) -> Any:
        return (apply(name, a, value=order - 1) - apply(name, a, value=order + 1)) * 0.5

    def extremes(low: np.ndarray, high: np.ndarray, _: object) -> Range:
        return np.full_like(low, -size), np.full_like(high, size)

    function = _special(name)
    return Function(lambda a, order: function(order, a), slope, extremes, bending)


FUNCTIONS = {
    "exp": _monotone(np.exp, lambda f, a, _: f("exp", a), lambda a, r: np.exp(a + r)),
    "log": _monotone(
        np.log, lambda f, a, _: a**-1.0, lambda a, r: np.maximum(a - r, 0) ** -2.0, (0, np.inf)
    ),
    "sin": _wave(np.sin, lambda f, a, _: f("cos", a), np.pi / 2),
    "cos": _wave(np.cos, lambda f, a, _: -f("sin", a), 0.0),
    "sinh": _monotone(np.sinh, lambda f, a, _: f("cosh", a), _growing),
    "cosh": Function(
        lambda a, _: np.cosh(a),
        lambda f, a, _: f("sinh", a),
        lambda low, high, _: tuple(map(np.cosh, magnitudes(low, high))),  # type: ignore[arg-type,return-value]
        _growing,
    ),
    "tanh": _monotone(np.tanh, lambda f, a, _: f("cosh", a) ** -2.0, _tanh_bending),
    "atan": _monotone(
        np.arctan,
        lambda f, a, _: (a * a + 1) ** -1.0,
        lambda a, r: 2 / np.maximum(np.hypot(1, a) - r, 0) ** 3,
    ),
    "asin": _monotone(np.arcsin, lambda f, a, _: (1 - a * a) ** -0.5, _arc_bending, (-1, 1)),
    "acos": _monotone(np.arccos, lambda f, a, _: -((1 - a * a) ** -0.5), _arc_bending, (-1, 1)),
    "erf": _monotone(
        _special("erf"), lambda f, a, _: f("exp", -(a * a)) * (2 / np.pi**0.5), _erf_bending
    ),
    "jv": _bessel("jv", 1, lambda _, r: np.cosh(r)),
    "yv": _bessel("yv", np.inf, lambda a, r: np.inf + a + r),  # no bounds are known
}


def power_range(low: np.ndarray, high: np.ndarray, exponent: float) -> Range:
    """For an exponent that is not whole, the range must not reach below zero."""
    if exponent % 2 != 1:
        ends = [size**exponent for size in magnitudes(low, high)]
        return (ends[0], ends[1]) if exponent > 0 else (ends[1], ends[0])
    if exponent > 0:
        return low**exponent, high**exponent
    across = (low < 0) & (high > 0)
    least = np.where(across | (high == 0), -np.inf, high**exponent)
    return least, np.where(across | (low == 0), np.inf, low**exponent)


def power_bending(a: np.ndarray, r: np.ndarray, exponent: float) -> np.ndarray:
    factor = abs(exponent * (exponent - 1))
    if exponent >= 2 and exponent % 1 == 0:
        return factor * (abs(a) + r) ** (exponent - 2)
    size = abs(a) + r if exponent > 2 else abs(a) - r
    return np.where(r < abs(a), factor * size ** (exponent - 2), np.inf)
