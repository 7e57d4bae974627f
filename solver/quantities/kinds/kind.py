"""What the solver needs to know of any quantity."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, Protocol, Self

import numpy as np

from forms.symbols import Parameter
from meshes.records import frozen
from solver.certificate.energy import EnergyBound
from solver.certificate.functional import Functional
from solver.certificate.quantity import QuantityBound
from solver.certificate.witness import Witness
from solver.discrete.discretisation import Discretisation
from solver.problem.model import Model
from solver.problem.requests import Request

# Gives each component on a level: to be enclosed by a dual problem, or as it is. Collective.
type Components = Callable[[Witness, EnergyBound], Sequence[Functional | QuantityBound]]


class Reader(Protocol):
    """Turns the values of a quantity's table into data."""

    @property
    def dimension(self) -> int: ...

    @property
    def unit(self) -> str:
        """Of u."""

    @property
    def magnetic(self) -> bool: ...

    def labels(self, value: object) -> np.ndarray:
        """The cell labels of a region, a glob or a list of them."""

    def conducts(self, labels: np.ndarray) -> bool:
        """Whether any of these is given a current, be that zero."""

    def point(self, value: object) -> np.ndarray: ...

    def flag(self, value: object, name: str) -> bool: ...


@frozen(kw_only=True)
class Kind(Request, ABC):
    """A request, with all that its table says.

    Attributes:
        keys: That its table may have. The first is required, and chooses the kind.
        magnetic: Whether it needs magnetostatics.
        vector: Whether it is reported as a vector.
        typical: The share of its `QuantityBound.scale` that a value tends to reach.
        uses_energy: Whether it is much wider if the energy's bound is loose.
    """

    keys: ClassVar[tuple[str, ...]]
    magnetic: ClassVar[bool] = True
    vector: ClassVar[bool] = False
    typical: ClassVar[float] = 0.08
    uses_energy: ClassVar[bool] = False

    unit: str

    @classmethod
    @abstractmethod
    def read(cls, table: Mapping[str, object], reader: Reader) -> Self: ...

    @abstractmethod
    def prepare(self, discretisation: Discretisation) -> Components:
        """Once for a run. Raises `InputError` if the quantity is not defined. Collective."""


def without_zero(model: Model) -> str | None:
    """Why u has no natural zero in open space, if so: an applied field's own is at the centre."""
    if not model.outside or not isinstance(
        shift := model.materials[model.outside.label].law.shift, Parameter
    ):
        return None
    return (
        "it depends on where the applied field's potential is zero" if shift.value.any() else None
    )
