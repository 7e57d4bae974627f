"""The answers to a problem's requests on one level, and whether they are good enough."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import hypot

import numpy as np

from solver.bound.energy import Evidence
from solver.discrete.discretisation import Discretisation
from solver.quantities.dual import Dual, DualProblems
from solver.quantities.enclosure import TOGETHER, enclosed
from solver.quantities.functional import Functional, Interval
from solver.quantities.kinds import Kind
from solver.runtime.clock import Clock
from solver.runtime.errors import InputError

NEGLIGIBLE = 0.01  # times goal_rtol and a quantity's scale: a value below this is taken for zero


@dataclass(frozen=True, eq=False)
class Answer:
    kind: Kind
    components: list[Interval]

    @property
    def size(self) -> float:
        return hypot(*(component.value for component in self.components))

    @property
    def radius(self) -> float:
        return max(component.radius for component in self.components)

    @property
    def reason(self) -> str | None:
        return next((component.reason for component in self.components if component.reason), None)

    def tolerance(self, rtol: float) -> float:
        return max(rtol * self.size, self.kind.atol or 0)

    def meets(self, rtol: float) -> bool:
        return self.radius <= self.tolerance(rtol)

    def _negligible(self, rtol: float) -> float:
        return max(NEGLIGIBLE * rtol, 1e-11) * max(c.scale for c in self.components)

    def vanishes(self, rtol: float) -> bool:
        """Whether it is so near zero that no relative accuracy is to be had."""
        holds_zero = all(c.low <= 0 <= c.high for c in self.components)
        return holds_zero and not self.kind.atol and self.radius <= self._negligible(rtol)

    def pending(self, rtol: float) -> bool:
        return self.kind.goal and not (self.meets(rtol) or self.vanishes(rtol))

    def indicators(self, rtol: float) -> np.ndarray:
        """The cells' shares of the half-widths, as multiples of what is allowed."""
        allowed = self.tolerance(rtol)
        if self.size < self.radius and not self.kind.atol:
            allowed = max(allowed, self._negligible(rtol))
        shares = sum(c.shares for c in self.components if c.shares is not None)
        return np.asarray(shares) / max(allowed, 1e-12 * min(self.radius, 1e300))


class Requests:
    """A model's quantities, ready for any level. Creation and `answers` are collective."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._prepared = {}
        self._problems: DualProblems | None = None
        self._kept: dict[str, list[Dual | Interval]] = {}
        for name, kind in discretisation.model.requests.items():
            assert isinstance(kind, Kind)
            try:
                self._prepared[name] = kind, kind.prepare(discretisation)
            except InputError as error:
                raise InputError(f"Quantity '{name}': {error}") from None

    def release(self) -> None:
        """Drop what a sketch has kept for the proof on the same level."""
        self._problems, self._kept = None, {}

    def answers(
        self, evidence: Evidence, clock: Clock, names: Iterable[str], sketch: bool = False
    ) -> dict[str, Answer]:
        if not (self._problems and self._problems.flux is evidence.flux):
            self._problems, self._kept = DualProblems(evidence), {}
        problems, parts = self._problems, dict[str, list[Interval | None]]()

        def duals() -> Iterator[Dual]:
            for name in names:
                clock.heed()
                own = self._kept.pop(name, None) or [
                    problems.solve(part) if isinstance(part, Functional) else part
                    for part in self._prepared[name][1](evidence)
                ]
                solved = [part for part in own if isinstance(part, Dual)]
                if sketch and solved and len(self._kept) < TOGETHER:
                    self._kept[name] = own
                parts[name] = [None if isinstance(part, Dual) else part for part in own]
                yield from solved

        intervals = iter(enclosed(evidence, duals(), clock, sketch))
        return {
            name: Answer(self._prepared[name][0], [part or next(intervals) for part in own])
            for name, own in parts.items()
        }
