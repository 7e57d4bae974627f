"""Foreseeing the error bound from the estimator, to decide on which levels to compute it."""

from dataclasses import replace
from math import inf
from typing import Self

from meshes.records import frozen
from solver.problem.settings import Settings


@frozen(eq=True)
class Forecast:
    """What is remembered of the bounds so far.

    Attributes:
        sharpness: The relative bound over the relative estimator. It starts well below any value
            seen, so that the first bound is computed early and cheaply.
        guiding: Whether the last bound exceeded the estimator, which has then missed some error.
            The bound is then computed on the next level too, and used for marking.
        last: Whether the level was refined to meet the goals.
    """

    sharpness: float = 0.02
    guiding: bool = False
    last: bool = False

    @classmethod
    def first(cls, settings: Settings) -> Self:
        """With `growth`, levels aim at the forecast, so a far too hopeful one wastes some.

        The higher the degree, the fewer cells a pessimistic one costs.
        """
        return cls(cls.sharpness * (min(settings.degree, 4) if settings.growth > 1 else 1))

    def promising(self, accuracy: float, flux: float) -> float:
        """The estimate from which on the bound is expected to meet the accuracy."""
        # The 5 % margin avoids computing a bound that would just miss it.
        return accuracy * flux / max(1.05 * self.sharpness, 1e-300)

    def after(self, relative: float | None, estimate: float, flux: float) -> Self:
        """Once a level with this estimate has had this relative bound."""
        if relative is None or not relative < inf:
            return self
        return replace(self, sharpness=relative * flux / max(estimate, 1e-300))
