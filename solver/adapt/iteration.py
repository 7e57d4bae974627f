"""The steps on one mesh, each with its estimator. Everything is collective."""

from dataclasses import replace
from typing import NoReturn

import numpy as np

from solver.adapt.level import Level, Start
from solver.discrete.parts import require_finite
from solver.discrete.solution import Solution
from solver.estimate.estimator import Estimator, Indicators
from solver.linear.tangent import Tangent
from solver.nonlinear import diagnosis
from solver.nonlinear.methods import Method
from solver.nonlinear.monotonicity import check_laws
from solver.nonlinear.progress import Progress
from solver.nonlinear.step import Stepper, Update
from solver.runtime.clock import Clock
from solver.runtime.collective import together
from solver.runtime.errors import SolverError

# The estimator overstates the error, so the lambda rule can end Newton's method far too early.
# A run that aims at an interval also asks that the step be at most lambda times one of these.
OF_EXPECTED = 5  # times the error that is expected on the mesh
OF_FLUX = 0.02  # or on the first mesh, times the norm of the flux


class Iteration:
    """The iteration on one mesh. It holds the matrix and its solver, so drop it when done."""

    def __init__(
        self, start: Start, method: Method, tangent: Tangent, lam: float, clock: Clock
    ) -> None:
        self._number, self._hierarchy = start.number, start.hierarchy
        self._expected, self._aids, self._forecast = start.expected, start.aids, start.forecast
        self._method, self._tangent = method, tangent
        self._lam, self._clock, self._u = lam, clock, start.guess
        self._stepper = Stepper(tangent, method, clock)
        with clock.phase("estimate"):
            self._estimator = Estimator(self._u.space, method.product.weighted)
        self._progress = Progress(self._u.space.degree)
        self._pace, self._indicators, self._noise = start.pace, start.estimate, 0.0
        self._holds_solution: bool | None = None if start.expected is None else False

    def step(self) -> Level:
        """Take a step, and estimate the new iterate's error."""
        before, progress, known = self._u, self._progress, self._indicators
        # The linear solver's error need only be well below lambda times the estimator.
        goal = 0.1 * min(self._lam, 0.1) * (min(known.total, self._measure(known)) if known else 0)
        with np.errstate(all="ignore"):
            try:
                self._u, update = self._stepper.step(before, self._pace, goal, self._noise)
                before.release()
                if not (fault := diagnosis.overload(self._u, before)):
                    indicators = (
                        known if known and self._is_early(update, known) else self._estimated()
                    )
                    progress.record(update.residual, indicators.noise)
            except SolverError as error:
                _explain(self._u, str(error))
        if fault:
            raise SolverError(fault)
        self._pace, self._indicators, self._noise = update.pace, indicators, indicators.noise
        early, aids = self._is_early(update, indicators), self._aids
        if self._expected is not None and self._tangent.suits_duals:
            aids = replace(aids, linearised=before, tangent=self._tangent)
        state = update, indicators, progress.steps, progress.floor, progress.rounded_off, early
        return Level(self._number, self._u, self._hierarchy, *state, aids, self._forecast)

    def _measure(self, indicators: Indicators) -> float:
        if self._expected is None:
            return np.inf
        return OF_EXPECTED * self._expected or OF_FLUX * indicators.flux

    def _is_early(self, update: Update, indicators: Indicators) -> bool:
        far = update.size > self._lam * self._measure(indicators)
        return far and update.residual > 1e4 * indicators.noise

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
        settled = settled and not level.early
        if settled and level.number == 0 and self._holds_solution is None:
            self._holds_solution = self._would_vanish(level)
        return settled and not self._holds_solution

    def _would_vanish(self, level: Level) -> bool:
        """Whether further steps would take the estimator down to round-off.

        A damped iteration can meet the lambda rule although all its error is that of
        linearisation. It would then refine for ever. So try a few more steps.
        """
        estimator, residual = level.indicators.total, level.update.residual
        # Newton's method that is still cut short is far off, and will not creep on for ever.
        if residual < 1e-3 * estimator or (self._method.quadratic and level.update.damping < 0.5):
            return False
        start = Start(0, level.solution, level.hierarchy, level.update.pace)
        trial = Iteration(start, self._method, self._tangent, self._lam, self._clock)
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
