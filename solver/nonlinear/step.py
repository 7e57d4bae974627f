"""The one step of all methods: solve a(w, v) = <A u - F, v>, then u <- u - damping * w."""

import numpy as np

from meshes.records import frozen
from solver.discrete.solution import Solution
from solver.discrete.state import FLOOR, floors
from solver.linear.solver import Tolerance
from solver.linear.tangent import Tangent
from solver.nonlinear.damping import Direction, Move
from solver.nonlinear.methods import Method
from solver.runtime.clock import Clock
from solver.runtime.errors import SolverError


@frozen(eq=True)
class Pace:
    """What a step hands on to the next, also from one mesh to another.

    Attributes:
        overshoots: How many steps in a row went too far.
        floor: Sets `Law.floor` of a degenerate law: mu at this fraction of the mean flux.
    """

    overshoots: int = 0
    floor: float = FLOOR


@frozen(eq=True)
class Update:
    """`residual` is a(w, w)^(1/2). `size` is what the lambda rule tests."""

    residual: float
    damping: float
    linear_iterations: int
    size: float
    pace: Pace

    @property
    def increment(self) -> float:
        return self.damping * self.residual


class Stepper:
    """Steps on one mesh. Collective."""

    def __init__(self, tangent: Tangent, method: Method, clock: Clock) -> None:
        self._tangent, self._method, self._clock = tangent, method, clock
        self._damping = method.damping()

    def step(self, u: Solution, pace: Pace, goal: float, noise: float) -> tuple[Solution, Update]:
        """The next iterate.

        Args:
            goal: The algebraic error that may get into u.
            noise: The size of the round-off error in the residual, or zero if it is not known.
        """
        space, clock = u.space, self._clock
        clock.raise_if_stopped()
        with clock.phase("residual"):
            b = u.residual
        if not np.isfinite(size := space.dot(b, b)):
            raise SolverError("The iteration diverged: the residual is no longer finite.")
        if size == 0:
            return u, Update(0.0, 1.0, 0, 0.0, pace)
        if not (self._tangent.assembled and self._method.constant_matrix):
            with clock.phase("matrix"):
                self._tangent.assemble(u, floors(u, pace.floor))
            clock.raise_if_stopped()
        w, iterations = self._solve(b, goal)
        if not (square := space.dot(w, b)) >= 0:
            raise SolverError("The step's inner product is not positive definite.")
        clock.raise_if_stopped()
        with clock.phase("residual"):
            move = self._damping.move(
                Direction(u, w, square, noise, lambda b: self._solve(b, goal)[0], pace.overshoots)
            )
        update = Update(square**0.5, move.damping, iterations, move.size, _after(pace, move))
        return move.iterate, update

    def _solve(self, b: np.ndarray, goal: float) -> tuple[np.ndarray, int]:
        # A method that contracts linearly gains nothing from more than two digits.
        least = 1e-8 if self._method.quadratic or self._method.exact else 0.02
        with self._clock.phase("linear_solver"):
            return self._tangent.solve(b, Tolerance(goal / self._damping.share, least, 0.1))


def _after(pace: Pace, move: Move) -> Pace:
    """Lower the floor after a nearly full step, to speed Newton up; raise it after a short one."""
    change = 0.1 if move.damping > 0.9 else 30 if move.damping < 0.4 else 1
    return Pace(move.overshoots, float(np.clip(change * pace.floor, 1e-8, FLOOR)))
