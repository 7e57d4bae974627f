"""The type of a proved interval. The import linter lets only `certify` see it."""

from math import inf

from meshes.records import frozen
from solver.certificate.intervals import Interval


@frozen(eq=True)
class Guaranteed(Interval):
    def __post_init__(self) -> None:
        if not -inf < self.low <= self.value <= self.high < inf:
            raise ValueError(f"{self} is no interval.")

    @property
    def reason(self) -> None:
        return None
