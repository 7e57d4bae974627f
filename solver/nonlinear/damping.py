"""How far a step goes along -w: Picard's fixed damping, or a line search. All is collective."""

from collections.abc import Callable

import numpy as np

from solver.adapt.context import Context
from solver.discrete.problem import DiscreteProblem
from solver.errors import SolverError
from solver.nonlinear.monotonicity import largest_t

FLAT = 0.1  # the line search ends where the energy's slope is this fraction of its first


class FixedDamping:
    """On one mesh."""

    def __init__(self, context: Context, problem: DiscreteProblem) -> None:
        self.context, self.problem = context, problem
        self._reach = 0.0  # the t up to which alpha and L are sampled, if none hold for all t

    @property
    def alpha(self) -> float:
        return self.context.laws.constants(self._reach)[0]

    @property
    def value(self) -> float:
        chosen, laws = self.context.settings.damping, self.context.laws
        if not isinstance(chosen, str):
            return chosen
        alpha, lipschitz = laws.constants(self._reach)
        optimal = chosen == "optimal" and laws.symmetric
        return 2 / (alpha + lipschitz) if optimal else alpha / lipschitz**2

    def move(self, w: np.ndarray, square: float, significant: bool) -> float:
        """Take the step, and return its damping. `square` is a(w, w)."""
        problem, laws, memory = self.problem, self.context.laws, self.context.memory
        chosen, start = self.context.settings.damping, problem.iterate.copy()
        everywhere = list(range(len(laws.surveys)))
        sampled = isinstance(chosen, str) and laws.needs_reach
        if sampled:
            self._reach = max(self._reach, largest_t(problem, everywhere).max())
        while True:
            damping = self.value
            problem.move_to(start - damping * w)
            # Constants that were sampled up to some t must hold at both ends of the step.
            if not sampled or not (t := largest_t(problem, everywhere).max()) > self._reach:
                break
            self._reach = max(1.5 * self._reach, 1e-6 * t)
        if fault := laws.exceeded(problem):
            raise SolverError(fault)
        # A step that overshoots by more than its length can pass the lambda rule, mesh after mesh.
        if significant and damping * laws.constants(trust=False)[1] > 2:
            overshoot = -problem.dot(problem.residual(), w) / square
            memory.overshoots = memory.overshoots + 1 if overshoot > 1 else 0
            if memory.overshoots >= 5 or not overshoot < 20:
                raise SolverError(
                    f"The Picard iteration diverges with damping {damping:.4g}. Choose a smaller "
                    "damping, correct alpha and lipschitz, or use the method newton."
                )
        return damping


class LineSearch:
    """On one mesh."""

    def __init__(self, context: Context, problem: DiscreteProblem) -> None:
        self.context, self.problem = context, problem
        self._blocked = 0

    def move(
        self, w: np.ndarray, square: float, tries: int, solve: Callable[[np.ndarray], np.ndarray]
    ) -> float:
        """Go to near the least energy, but never past the full step, and return the damping.

        Only the energy's slope is used: differences of the energy itself drown in round-off.
        `square` is a(w, w), and `solve` gives the w of another residual.
        """
        problem, laws, start = self.problem, self.context.laws, self.problem.iterate.copy()
        if laws.linear:
            problem.move_to(start - w)
            return 1.0
        low, high, low_slope, high_slope = 0.0, 1.0, -1.0, np.inf
        damping, fault = 1.0, ""
        for attempt in range(tries):
            problem.move_to(start - damping * w)
            outside = laws.exceeded(problem)
            fault = outside or fault
            slope = np.inf if outside else -problem.dot(problem.residual(), w) / square
            if not laws.symmetric:  # no energy: ask that the residual shrinks
                b = problem.residual() if np.isfinite(slope) else None
                if b is not None and problem.dot(solve(b), b) <= (1 - damping / 4) * square:
                    break
                damping /= 2
                continue
            if abs(slope) <= FLAT or (slope < 0 and damping > 0.9 * high):
                break
            if slope < 0:
                low, low_slope = damping, slope
            else:
                high, high_slope = damping, slope if np.isfinite(slope) else np.inf
            # The secant, alternating with bisection for slopes that are far from straight.
            fraction = np.clip(low_slope / (low_slope - high_slope), 0.01, 0.9)
            if attempt % 2 or np.isinf(high_slope):
                fraction = 0.5 if low else 0.25
            damping = low + float(fraction) * (high - low)
        else:
            problem.move_to(start - (damping := low) * w)
        self._blocked = self._blocked + 1 if fault else 0
        if self._blocked >= 10:
            raise SolverError(fault)
        return damping
