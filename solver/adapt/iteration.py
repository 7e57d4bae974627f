"""The steps on one mesh, each with its estimator. Everything is collective."""

from typing import NoReturn

import numpy as np

from solver.adapt.level import Level, Start
from solver.discrete.parts import require_finite
from solver.discrete.solution import Solution
from solver.estimate.estimator import Estimator, Indicators
from solver.linear.tangent import Strategy
from solver.nonlinear import diagnosis
from solver.nonlinear.methods import Method
from solver.nonlinear.monotonicity import check_laws
from solver.nonlinear.progress import Progress
from solver.nonlinear.step import Stepper
from solver.runtime.clock import Clock
from solver.runtime.collective import together
from solver.runtime.errors import SolverError


class Iteration:
    """The iteration on one mesh. It holds the matrix and its solver, so drop it when done."""

    def __init__(
        self, start: Start, method: Method, strategy: Strategy, lam: float, clock: Clock
    ) -> None:
        self._number = start.number
        self._hierarchy = start.hierarchy
        self._lam = lam
        self._clock = clock
        self._u, space, self._first_estimate = start.guess, start.guess.space, start.estimator
        self._method, self._strategy = method, strategy
        self._stepper = Stepper(space, start.hierarchy, method, strategy, clock)
        with clock.phase("estimate"):
            self._estimator = Estimator(space, method.product.weighted)
        self._progress = Progress(space.degree)
        self._pace, self._estimate, self._noise = start.pace, start.estimator, 0.0
        self._holds_solution: bool | None = None

    def step(self) -> Level:
        """Take a step, and estimate the new iterate's error."""
        before, progress = self._u, self._progress
        # The linear solver's error need only be well below lambda times the estimator.
        goal = 0.1 * min(self._lam, 0.1) * self._estimate
        with np.errstate(all="ignore"):
            try:
                self._u, update = self._stepper.step(before, self._pace, goal, self._noise)
                before.release()
                if not (fault := diagnosis.overload(self._u, before)):
                    indicators = self._estimated()
                    progress.record(update.residual, indicators.noise)
            except SolverError as error:
                _explain(self._u, str(error))
        if fault:
            raise SolverError(fault)
        self._pace, self._estimate, self._noise = update.pace, indicators.total, indicators.noise
        state = update, indicators, progress.steps, progress.floor, progress.rounded_off
        return Level(self._number, self._u, self._hierarchy, *state)

    def _estimated(self) -> Indicators:
        u = self._u
        with self._clock.phase("estimate"):
            indicators = self._estimator(u)
        if not np.isfinite(indicators.total + indicators.flux):
            check_laws(u, everywhere=True)
            with together(u.space.comm):
                if np.isfinite(indicators.flux):
                    cells = np.arange(u.space.domain.local_cells)
                    require_finite(u.space.domain, indicators.squares, cells, "Some data are")
            raise SolverError("The iteration diverged: the estimator is no longer finite.")
        return indicators

    def finished(self, level: Level, settled: bool) -> bool:
        """Whether to stop stepping on this mesh. `settled` tells that the lambda rule is met.

        Also stop once only round-off is left. But go on if the first mesh can represent the exact
        solution, which is the paper's lucky breakdown.
        """
        if level.futile or level.vanished:
            return True
        if settled and level.number == 0 and self._holds_solution is None:
            self._holds_solution = self._would_vanish(level)
        return settled and not self._holds_solution

    def _would_vanish(self, level: Level) -> bool:
        """Whether further steps would take the estimator down to round-off.

        A damped iteration can meet the lambda rule although all its error is that of
        linearisation. It would then refine for ever. So try a few more steps.
        """
        estimator, residual = level.indicators.total, level.update.residual
        if residual < 1e-3 * estimator:
            return False
        start = Start(0, level.solution, level.hierarchy, level.update.pace, self._first_estimate)
        trial = Iteration(start, self._method, self._strategy, self._lam, self._clock)
        try:
            while True:
                state = trial.step()
                fallen, left = state.update.residual / residual, state.indicators.total / estimator
                slow = state.steps > 10 and fallen > 0.99 ** (state.steps - 10)
                hopeless = left > 10 * fallen or slow or self._clock.overdue()
                if state.vanished or state.futile or hopeless:
                    return state.vanished
        except SolverError:
            return False  # the real steps will report it, if they get there


def _explain(u: Solution, failure: str) -> NoReturn:
    """Raise the likely cause of a failure."""
    if cause := diagnosis.saturated(u, 100):
        raise SolverError(cause)
    check_laws(u, everywhere=True)
    raise SolverError(f"{failure} {diagnosis.contrast(u)}".strip())
