"""How far a step goes along -w: a fixed damping, or a line search. All is collective."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from meshes.records import frozen
from solver.discrete.discretisation import Discretisation
from solver.discrete.solution import Solution
from solver.discrete.state import largest_t
from solver.nonlinear.monotonicity import constants, exceeded, needs_reach
from solver.runtime.errors import SolverError

FLAT = 0.1  # the line search ends where the energy's slope is this fraction of its first


@frozen()
class Direction:
    """The iterate from which a step starts, and its w.

    Attributes:
        square: a(w, w).
        noise: The size of the round-off error in a(w, w)^(1/2).
        solve: Gives the w of another residual.
        overshoots: How many of the steps before this one, in a row, went too far.
    """

    start: Solution
    w: np.ndarray
    square: float
    noise: float
    solve: Callable[[np.ndarray], np.ndarray]
    overshoots: int


class Move(NamedTuple):
    """`size` is what the lambda rule tests, and `overshoots` includes this step."""

    iterate: Solution
    damping: float
    size: float
    overshoots: int = 0


class Damping(ABC):
    """Chooses the length of each step on one mesh."""

    @abstractmethod
    def move(self, direction: Direction) -> Move:
        """Take the step."""

    @property
    def share(self) -> float:
        """The factor from the linear solver's error in w to the error in u, in estimator units."""
        return 1.0


class FixedDamping(Damping):
    def __init__(self, discretisation: Discretisation, chosen: str | float) -> None:
        """`chosen` is the setting `damping`."""
        self._discretisation, self._chosen = discretisation, chosen
        self._reach = 0.0  # the t up to which alpha and L are sampled, if none hold for all t

    @property
    def share(self) -> float:
        return min(1, self._value * constants(self._discretisation, self._reach)[0])

    @property
    def _value(self) -> float:
        if not isinstance(self._chosen, str):
            return self._chosen
        alpha, lipschitz = constants(self._discretisation, self._reach)
        optimal = self._chosen == "optimal" and self._discretisation.symmetric
        return 2 / (alpha + lipschitz) if optimal else alpha / lipschitz**2

    def move(self, direction: Direction) -> Move:
        start, w, residual = direction.start, direction.w, direction.square**0.5
        materials = self._discretisation.materials
        sampled = isinstance(self._chosen, str) and needs_reach(self._discretisation)
        if sampled:
            self._reach = max(self._reach, largest_t(start, materials).max())
        while True:
            damping = self._value
            u = start.plus(-damping, w)
            # Constants that were sampled up to some t must hold at both ends of the step.
            if not sampled or not (t := largest_t(u, materials).max()) > self._reach:
                break
            self._reach = max(1.5 * self._reach, 1e-6 * t)
        if fault := exceeded(u):
            raise SolverError(fault)
        # A step that overshoots by more than its length can pass the lambda rule, mesh after mesh.
        count = direction.overshoots
        if (
            residual > 1e4 * direction.noise
            and damping * constants(self._discretisation, trust=False)[1] > 2
        ):
            overshoot = -u.space.dot(u.residual, w) / direction.square
            count = count + 1 if overshoot > 1 else 0
            if count >= 5 or not overshoot < 20:
                raise SolverError(
                    f"The Picard iteration diverges with damping {damping:.4g}. Choose a smaller "
                    "damping, correct alpha and lipschitz, or use the method newton."
                )
        return Move(u, damping, damping * residual, count)


class LineSearch(Damping):
    """Chooses a damping of at most 1 that nearly minimises the energy along the step."""

    def __init__(self, penalty: float = 1) -> None:
        """A step that is more than halved counts `penalty` times as large in the lambda rule."""
        self._penalty = penalty
        self._blocked = 0  # steps in a row that were cut short to stay in a law's valid range

    def move(self, direction: Direction) -> Move:
        residual = direction.square**0.5
        if direction.start.space.discretisation.linear:
            return Move(direction.start.plus(-1, direction.w), 1.0, residual)
        u, damping, fault = self._search(direction, 60 if residual > direction.noise else 2)
        self._blocked = self._blocked + 1 if fault else 0
        if self._blocked >= 10:
            raise SolverError(fault)
        # The lambda rule gets the undamped size, so that heavy damping cannot pass for convergence.
        return Move(u, damping, residual * (self._penalty if damping < 0.5 else 1))

    def _search(self, direction: Direction, tries: int) -> tuple[Solution, float, str]:
        """Only the energy's slope is used, since differences of the energy drown in round-off."""
        start, w, square = direction.start, direction.w, direction.square
        damping, fault = 1.0, ""
        low, high, low_slope, high_slope = 0.0, 1.0, -1.0, np.inf
        for attempt in range(tries):
            u = start.plus(-damping, w)
            outside = exceeded(u)
            fault = outside or fault
            slope = np.inf if outside else -u.space.dot(u.residual, w) / square
            if not u.space.discretisation.symmetric:  # no energy: ask that the residual shrinks
                b = u.residual if np.isfinite(slope) else None
                if (
                    b is not None
                    and u.space.dot(direction.solve(b), b) <= (1 - damping / 4) * square
                ):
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
            u = start.plus(-(damping := low), w)
        return u, damping, fault
