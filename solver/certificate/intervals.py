"""What is known of one number, and the sums from which that follows."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import Self

from mpi4py import MPI

import numpy as np

from meshes.records import frozen

NOT_FINITE = "its terms are not finite"


@frozen(eq=True)
class Interval(ABC):
    """An `Estimate`, or the `Guaranteed` that only `certify` can make."""

    value: float
    low: float
    high: float

    @property
    @abstractmethod
    def reason(self) -> str | None:
        """Why it is not guaranteed; None if it is."""

    @property
    def radius(self) -> float:
        """The greatest distance from the value to a point of the interval."""
        return max(self.value - self.low, self.high - self.value)

    def over(self, divisor: float) -> Self:
        low, high = sorted([self.low / divisor, self.high / divisor])
        return replace(self, value=self.value / divisor, low=low, high=high)


@frozen(eq=True)
class Estimate(Interval):
    """`obstacles` say what no proof could get past. Without any, it has just not been proved."""

    obstacles: tuple[str, ...] = ()

    @classmethod
    def of(cls, value: float, low: float, high: float, obstacles: Iterable[str]) -> Self:
        """Ends that are not finite, or not in order, give the whole line."""
        if not -np.inf < low <= high < np.inf:
            low, high, obstacles = -np.inf, np.inf, [*obstacles, NOT_FINITE]
        value = np.clip(np.nan_to_num(value), low, high)
        return cls(float(value), float(low), float(high), tuple(dict.fromkeys(obstacles)))

    @property
    def reason(self) -> str:
        return "; ".join(self.obstacles) or "it was not proved"


@frozen()
class Integral:
    """By cell: a value, a bound on its error, and the size that round-off is relative to."""

    value: np.ndarray
    error: np.ndarray
    size: np.ndarray

    @classmethod
    def zero(cls, cells: int) -> Self:
        return cls(*np.zeros((3, cells)))

    @classmethod
    def on(cls, count: int, cells: np.ndarray, value: np.ndarray, error: np.ndarray) -> Self:
        """From parts on some of so many cells, which may recur."""
        parts = value, error, abs(value)
        return cls(*(np.bincount(cells, part, count).astype(float) for part in parts))

    def __add__(self, other: "Integral") -> "Integral":
        return Integral(self.value + other.value, self.error + other.error, self.size + other.size)

    def __sub__(self, other: "Integral") -> "Integral":
        return self + Integral(-other.value, other.error, other.size)


def total(comm: MPI.Comm, *terms: np.ndarray) -> float:
    """Over the terms, their cells and all ranks. What is no number counts as infinite."""
    if any(np.ndim(term) != 1 or len(term) != len(terms[0]) for term in terms):
        raise TypeError("Each term needs a number for each cell.")
    value = comm.allreduce(float(sum(term.sum() for term in terms)))
    return value if value == value else np.inf
