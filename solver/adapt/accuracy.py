"""Deciding on which levels to compute the error bound, and marking cells by it."""

from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from solver.adapt.audit import raised
from solver.adapt.level import Level
from solver.bound.energy import Bound, Evidence, compute_bound
from solver.estimate.weights import Weights
from solver.problem.settings import Settings
from solver.runtime.clock import Clock
from solver.runtime.errors import InputError


@dataclass(frozen=True)
class Forecast:
    """What is remembered of the bounds so far, to decide when to compute the next one.

    Attributes:
        sharpness: The relative bound over the relative estimator. It starts well below any value
            seen, so that the first bound is computed early and cheaply.
        guiding: Whether the last bound exceeded the estimator, which has then missed some error.
            The bound is then computed on the next level too, and used for marking.
    """

    sharpness: float = 0.02
    guiding: bool = False

    @classmethod
    def first(cls, settings: Settings) -> "Forecast":
        """With `growth`, levels aim at the forecast, so a far too hopeful one wastes some.

        The higher the degree, the fewer cells a pessimistic one costs.
        """
        return cls(cls.sharpness * (min(settings.degree, 4) if settings.growth > 1 else 1))


class Bounds:
    """Keeps the latest bound, so that no level pays for it twice. Methods are collective."""

    def __init__(self, clock: Clock, forecast: Forecast) -> None:
        self._clock, self.forecast, self.count = clock, forecast, 0
        self._latest: tuple[int, Bound] | None = None
        self._evidence: Evidence | None = None
        self._sketch: Evidence | None = None

    def known(self, level: Level) -> Bound | None:
        return self._latest[1] if self._latest and self._latest[0] == level.number else None

    def release(self) -> None:
        """Drop all of the latest bound but its figures."""
        if self._evidence or self._sketch:
            self._evidence = self._sketch = None
            PETSc.garbage_cleanup(self._clock.comm)

    def sketch(self, level: Level) -> Evidence:
        """Good enough to mark by. It is kept until `release`."""
        if not (self._sketch and self._sketch.problem is level.problem):
            self._sketch = self._computed(level, True, self._evidence)
        return self._sketch

    def _computed(self, level: Level, sketch: bool, earlier: Evidence | None) -> Evidence:
        earlier = earlier if earlier and earlier.problem is level.problem else None
        with self._clock.phase("bound"):
            return compute_bound(
                level.problem, level.hierarchy, level.indicators, self._clock, sketch, earlier
            )

    def evidence(self, level: Level) -> Evidence:
        """It is kept until `release`."""
        if not (self._evidence and self._evidence.problem is level.problem):
            self._evidence = self._computed(level, False, self._sketch)
            bound = self._evidence.bound
            self._latest, self.count = (level.number, bound), self.count + 1
            square = level.problem.comm.allreduce(_as_indicators(level, bound).sum())
            self.forecast = replace(self.forecast, guiding=bool(square > level.error_estimate**2))
        return self._evidence

    def compute(self, level: Level) -> Bound:
        if not (bound := self.known(level)):
            bound = self.evidence(level).bound
            if not level.problem.model.requests:
                self.release()
        return bound

    def guided(self, level: Level) -> Level:
        """If `Forecast.guiding`, raise each cell's indicator to its share of the bound."""
        if not self.forecast.guiding:
            return level
        squares = _as_indicators(level, self.compute(level))
        return raised(level, np.maximum(0, squares - level.indicators.squares))

    def promising(self, level: Level, accuracy: float) -> float:
        """The estimate from which on the bound is expected to meet the accuracy."""
        # The 5 % margin avoids computing a bound that would just miss it.
        return accuracy * level.indicators.flux / max(1.05 * self.forecast.sharpness, 1e-300)

    def meets(self, level: Level, accuracy: float) -> bool:
        """Computes the bound only where the estimator predicts that it is small enough."""
        flux, estimate = level.indicators.flux, level.error_estimate
        if not ((flux and estimate <= self.promising(level, accuracy)) or self.known(level)):
            return False
        bound = self.compute(level)
        if bound.stored < 0:
            raise InputError(
                "accuracy is relative to the stored energy, which is negative because the flux "
                "does not vanish with the gradient. Use rtol or atol."
            )
        if bound.relative is not None and bound.relative < np.inf:
            sharpness = bound.relative * flux / max(estimate, 1e-300)
            self.forecast = replace(self.forecast, sharpness=sharpness)
        return bound.meets(accuracy)


def _as_indicators(level: Level, bound: Bound) -> np.ndarray:
    with np.errstate(all="ignore"):
        weights = Weights(level.problem, level.indicators.weighted)
        return np.nan_to_num(
            weights.of_energy(np.arange(len(bound.errors)), bound.errors), posinf=0
        )
