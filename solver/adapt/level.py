"""The states of the adaptive sequence. They are values: asking them something changes nothing."""

from dataclasses import dataclass

import numpy as np

from solver.discrete.problem import DiscreteProblem
from solver.estimate.estimator import Indicators
from solver.linear.multigrid import Hierarchy
from solver.nonlinear.step import Pace, Update


@dataclass(frozen=True, eq=False)
class Start:
    """A mesh with its initial guess. `pace` and `estimator` come from the previous mesh."""

    number: int
    problem: DiscreteProblem
    hierarchy: Hierarchy
    pace: Pace
    estimator: float = 0.0


@dataclass(frozen=True, eq=False)
class Level:
    """A mesh after a step. `problem` holds that step's iterate until the next one is taken.

    Attributes:
        steps: How many steps have been taken on this mesh.
        round_off: An estimator up to this size is nothing but round-off.
        futile: Whether round-off keeps further steps from doing any good.
        marked: The local cells to refine, once no further step is to be taken.
    """

    number: int
    problem: DiscreteProblem
    hierarchy: Hierarchy
    update: Update
    indicators: Indicators
    steps: int
    round_off: float
    futile: bool = False
    marked: np.ndarray | None = None

    @property
    def vanished(self) -> bool:
        return self.indicators.total <= self.round_off

    @property
    def error_estimate(self) -> float:
        """The estimated discretisation error plus the linearisation error."""
        return self.indicators.total + self.update.residual
