"""The states of the adaptive sequence. They are values: asking them something changes nothing."""

from dataclasses import field

import numpy as np

from meshes.records import frozen
from solver.adapt.forecast import Forecast
from solver.adapt.goals import Goals
from solver.discrete.solution import Solution
from solver.estimate.estimator import Indicators
from solver.linear.multigrid import Hierarchy
from solver.nonlinear.step import Pace, Update
from solver.quantities.answers import Answers
from solver.witnesses.level import Aids


@frozen()
class Start:
    """A mesh with its initial guess, and what comes from the previous mesh.

    Attributes:
        estimate: The previous indicators, without their squares.
        expected: In a run that ends Newton's steps by its own measure, the error in the energy norm
            that this mesh is expected to leave; or zero, if nothing is known yet.
    """

    number: int
    guess: Solution
    hierarchy: Hierarchy
    pace: Pace
    estimate: Indicators | None = None
    expected: float | None = None
    aids: Aids = field(default_factory=Aids)
    forecast: Forecast = field(default_factory=Forecast)


@frozen()
class Level:
    """A mesh after a step. The last four are added once no further step is to be taken.

    Attributes:
        steps: How many steps have been taken on this mesh.
        round_off: An estimator up to this size is nothing but round-off.
        futile: Whether round-off keeps further steps from doing any good.
        early: Whether the run's own measure calls for another step. The indicators are then those
            of an earlier one.
        forecast: That by which this level was judged.
        goals: With `goal_rtol`, the intervals that guide its refinement.
        answers: Its certificate, as far as one was wanted; without `proof`, estimates in its place.
        marked: The local cells to refine.
    """

    number: int
    solution: Solution
    hierarchy: Hierarchy
    update: Update
    indicators: Indicators
    steps: int
    round_off: float
    futile: bool = False
    early: bool = False
    aids: Aids = field(default_factory=Aids)
    forecast: Forecast = field(default_factory=Forecast)
    goals: Goals | None = None
    answers: Answers | None = None
    marked: np.ndarray | None = None

    @property
    def vanished(self) -> bool:
        return not self.early and self.indicators.total <= self.round_off

    @property
    def error_estimate(self) -> float:
        """The estimated discretisation error plus the linearisation error."""
        return self.indicators.total + self.update.residual

    @property
    def true_error(self) -> float:
        """About that in the energy norm, as the goals' flux or the last bound has shown it."""
        error = (
            self.goals.field.norm
            if self.goals
            else self.next_forecast.sharpness * self.error_estimate
        )
        return error if error < np.inf else 0.0

    @property
    def next_forecast(self) -> Forecast:
        """With what this level's bound has shown, if it has one."""
        relative = self.answers.bound.relative if self.answers else None
        return self.forecast.after(relative, self.error_estimate, self.indicators.flux)
