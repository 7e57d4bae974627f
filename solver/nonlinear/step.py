"""The one step of all methods: solve a(w, v) = <A u - F, v>, then u <- u - damping * w."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from petsc4py import PETSc

from solver.discrete.matrices import Matrices
from solver.discrete.problem import DiscreteProblem
from solver.discrete.state import FLOOR, floors
from solver.linear.multigrid import Hierarchy, prolongations
from solver.linear.sequence import Solvers
from solver.linear.solver import LinearSolver, Tolerance
from solver.nonlinear.damping import Direction, Move
from solver.nonlinear.methods import Method
from solver.runtime.clock import Clock
from solver.runtime.errors import SolverError


@dataclass(frozen=True)
class Pace:
    """What a step hands on to the next, also from one mesh to another.

    Attributes:
        overshoots: How many steps in a row went too far.
        floor: Sets `Law.floor` of a degenerate law: mu at this fraction of the mean flux.
    """

    overshoots: int = 0
    floor: float = FLOOR


@dataclass(frozen=True)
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

    def __init__(
        self,
        problem: DiscreteProblem,
        hierarchy: Hierarchy,
        method: Method,
        solvers: Solvers,
        clock: Clock,
    ) -> None:
        self._problem, self._method, self._solvers, self._clock = problem, method, solvers, clock
        self._matrices, self._damping = Matrices(problem, method.product), method.damping(problem)
        self._prolongations = cache(partial(prolongations, problem, hierarchy))
        self._nested = hierarchy.top is not None
        self._solver: LinearSolver | None = None

    def step(self, pace: Pace, goal: float, noise: float) -> Update:
        """Move the problem's iterate.

        Args:
            goal: The algebraic error that may get into u.
            noise: The size of the round-off error in the residual, or zero if it is not known.
        """
        problem, clock = self._problem, self._clock
        clock.heed()
        with clock.phase("residual"):
            b = problem.residual()
        if not np.isfinite(size := problem.dot(b, b)):
            raise SolverError("The iteration diverged: the residual is no longer finite.")
        if size == 0:
            return Update(0.0, 1.0, 0, 0.0, pace)
        if self._solver is None or not self._method.constant_matrix:
            self._renew_solver(pace.floor)
        w, iterations = self._solve(b, goal)
        if not (square := problem.dot(w, b)) >= 0:
            raise SolverError("The step's inner product is not positive definite.")
        clock.heed()
        with clock.phase("residual"):
            move = self._damping.move(
                Direction(w, square, noise, lambda b: self._solve(b, goal)[0], pace.overshoots)
            )
        return Update(square**0.5, move.damping, iterations, move.size, _after(pace, move))

    def _renew_solver(self, floor: float) -> None:
        problem, method, clock = self._problem, self._method, self._clock
        self._solver = None
        PETSc.garbage_cleanup(problem.comm)
        with clock.phase("matrix"):
            matrix = self._matrices.assemble(floors(problem, floor))
        clock.heed()
        with clock.phase("linear_solver"):
            self._solver = self._solvers.of(
                matrix,
                self._prolongations,
                method.symmetric,
                not method.product.weighted,
                problem.planar,
                self._nested,
            )

    def _solve(self, b: np.ndarray, goal: float) -> tuple[np.ndarray, int]:
        assert self._solver
        # A method that contracts linearly gains nothing from more than two digits.
        least = 1e-8 if self._method.quadratic or self._method.exact else 0.02
        with self._clock.phase("linear_solver"):
            w, iterations = self._solver.solve(b, Tolerance(goal / self._damping.share, least, 0.1))
        return self._problem.constraints.prolonged(w), iterations


def _after(pace: Pace, move: Move) -> Pace:
    """Lower the floor after a nearly full step, to speed Newton up; raise it after a short one."""
    change = 0.1 if move.damping > 0.9 else 30 if move.damping < 0.4 else 1
    return Pace(move.overshoots, float(np.clip(change * pace.floor, 1e-8, FLOOR)))
