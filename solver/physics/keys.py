"""The keys of a region's table, and how their values are read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from meshes.slips import Remark
from solver.physics.bh_table import BHTable
from solver.runtime.errors import InputError

if TYPE_CHECKING:
    from forms.laws.law import Table
    from forms.symbols import Expr


class Reader(Protocol):
    """Turns the values of one region's table into numbers and formulas."""

    def number(self, value: object) -> float:
        """A number, or a formula in the parameters."""

    def constant(self, value: ArrayLike) -> Expr:
        """Numbers that a kernel gets at run time, so that changing them compiles nothing."""

    def data(self, value: object) -> Expr | None:
        """A formula in x, y and z; None for "exact"."""

    def turned(self, value: object, names: str, unit: str) -> Expr:
        """Two formulas for a field such as B, turned as B is into the gradient."""

    def law(self, value: object, **numbers: float) -> Expr:
        """A formula that may also use t, and these further names."""

    @property
    def table(self) -> BHTable:
        """The file that the region's table names."""


class Constitutive(NamedTuple):
    """A law: mu as a formula, or as numbers; or a mu for each component of the gradient."""

    mu: Expr | None = None
    table: Table | None = None
    warnings: tuple[Remark, ...] = ()
    diagonal: list[Expr] | None = None


class Magnet[T](NamedTuple):
    """A region has at most one of these."""

    remanence: T | None = None
    coercivity: T | None = None


# Of the magnetisation's lengths at some points of the region.
type LawMaker = Callable[[Magnet[np.ndarray]], Constitutive]


@dataclass(frozen=True)
class RegionKey:
    """Keys with the same slot are alternatives, and a later table's replaces an earlier one's.

    Attributes:
        read: Of the value and a reader. It gives a `LawMaker` for the slot "law", a formula for
            "source", a `Magnet` of formulas for "magnet", and a number for the others.
        unit: For messages.
        total: Whether `read` gives a number, to be spread over each region that the table matches.
        names_file: Whether the value names a table of numbers, and is no formula.
        words: Whether it is a word, and so no formula either.
    """

    name: str
    slot: Literal["law", "source", "magnet", "fill", "sheets", "alpha", "lipschitz"]
    read: Callable[[object, Reader], object]
    unit: str = ""
    total: bool = False
    names_file: bool = False
    words: bool = False


def positive(number: float) -> float:
    if number <= 0:
        raise InputError(f"This must be positive, not {number:g}.")
    return number


def formula_law(mu: Expr) -> LawMaker:
    return lambda _: Constitutive(mu)


SLOPES = (
    RegionKey("alpha", "alpha", lambda value, reader: positive(reader.number(value))),
    RegionKey("lipschitz", "lipschitz", lambda value, reader: positive(reader.number(value))),
)
