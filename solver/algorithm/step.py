"""The one step of all three methods: solve a(w, v) = <A u - F, v>, then u <- u - damping * w."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from forms.quadrature import barycentric
from solver.algorithm.context import Context
from solver.algorithm.discrete import DiscreteProblem
from solver.algorithm.linear import LinearSolver, Tolerance, to_petsc
from solver.algorithm.monotonicity import largest_t
from solver.algorithm.multigrid import Hierarchy, embedding
from solver.errors import SolverError

FLAT = 0.1  # the line search ends where the energy's slope is this fraction of its first


@dataclass(frozen=True)
class Update:
    """`residual` is a(w, w)^(1/2). `size` is what the lambda rule tests."""

    residual: float
    damping: float
    linear_iterations: int
    size: float

    @property
    def increment(self) -> float:
        return self.damping * self.residual


def prolongations(problem: DiscreteProblem, hierarchy: Hierarchy) -> list[PETSc.Mat]:
    """Up to the space of u, through degree 1."""
    into = None
    if problem.forms.degree > 1:
        space = problem.u.function_space
        points = barycentric(space.element.basix_element.points)
        into = embedding(problem.comm, problem.domain, space.dofmap.list, points, problem.owned)
    return hierarchy.prolongations(problem.free_nodes, into)


class Stepper:
    """Steps on one mesh. Collective."""

    def __init__(self, context: Context, problem: DiscreteProblem, hierarchy: Hierarchy) -> None:
        self.context, self.problem, self.hierarchy = context, problem, hierarchy
        self._solver: LinearSolver | None = None
        self._blocked = 0
        self._reach = 0.0  # the t up to which alpha and L are sampled, if none hold for all t

    def step(self, estimator: float, noise: float) -> Update:
        """`estimator` and `noise` are the latest known, or zero."""
        problem, context = self.problem, self.context
        with context.timer("residual"):
            b = problem.residual()
        if not np.isfinite(size := problem.dot(b, b)):
            raise SolverError("The iteration diverged: the residual is no longer finite.")
        if size == 0:
            return Update(0.0, 1.0, 0, 0.0)
        w, iterations = self._solve(b, estimator, refresh=True)
        if not (square := problem.dot(w, b)) >= 0:
            raise SolverError("The step's inner product is not positive definite.")
        residual, start = square**0.5, problem.iterate.copy()
        with context.timer("residual"):
            if context.settings.method == "picard":
                damping = self._damp(start, w, square, residual > 1e4 * noise)
                return Update(residual, damping, iterations, damping * residual)
            damping = self._search(start, w, square, estimator, 60 if residual > noise else 2)
        # The undamped step is tested, so that a short one never passes for convergence.
        return Update(residual, damping, iterations, residual)

    def _solve(self, b: np.ndarray, estimator: float, refresh: bool) -> tuple[np.ndarray, int]:
        context, settings = self.context, self.context.settings
        changes = settings.method != "picard" and not context.laws.linear
        if self._solver is None or (refresh and changes):
            self._solver = None
            PETSc.garbage_cleanup(self.problem.comm)
            with context.timer("matrix"):
                matrix = to_petsc(self.problem.comm, self.problem.matrix())
            with context.timer("linear_solver"):
                self._solver = LinearSolver(
                    matrix,
                    settings.linear_solver,
                    lambda: self._prolongations,
                    context.laws.symmetric or settings.method == "picard",
                    settings.petsc_options,
                    context.coarse_matrices if settings.method == "picard" else None,
                )
        # The algebraic error need only stay well below what the lambda rule lets pass. The
        # methods that contract linearly gain nothing from more than two digits.
        exacting = settings.method == "newton" or (context.laws.linear and context.forms.weighted)
        least = 1e-8 if exacting else 0.02
        goal = 0.1 * min(settings.lam, 0.1) * estimator
        if settings.method == "picard":  # only the damped part of the error gets into u
            goal /= min(1, self._damping() * context.laws.constants(self._reach)[0])
        tolerance = Tolerance(goal, least, 0.1)
        with context.timer("linear_solver"):
            w, iterations = self._solver.solve(b, tolerance)
        w[self.problem.fixed] = 0  # an iterative solve leaves these rows inexact
        return w, iterations

    @cached_property
    def _prolongations(self) -> list[PETSc.Mat]:
        return prolongations(self.problem, self.hierarchy)

    def _damping(self) -> float:
        chosen, laws = self.context.settings.damping, self.context.laws
        if not isinstance(chosen, str):
            return chosen
        alpha, lipschitz = laws.constants(self._reach)
        optimal = chosen == "optimal" and laws.symmetric
        return 2 / (alpha + lipschitz) if optimal else alpha / lipschitz**2

    def _damp(self, start: np.ndarray, w: np.ndarray, square: float, significant: bool) -> float:
        """Take Picard's step, and return its damping."""
        problem, laws, memory = self.problem, self.context.laws, self.context.memory
        chosen = self.context.settings.damping
        everywhere = list(range(len(laws.surveys)))
        sampled = isinstance(chosen, str) and laws.needs_reach
        if sampled:
            self._reach = max(self._reach, largest_t(problem, everywhere).max())
        while True:
            damping = self._damping()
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

    def _search(
        self, start: np.ndarray, w: np.ndarray, square: float, estimator: float, tries: int
    ) -> float:
        """Move along -w to near the least energy, but never past the full step.

        Only the energy's slope is used: differences of the energy itself drown in round-off.
        """
        problem, laws = self.problem, self.context.laws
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
                if np.isfinite(slope) and self._shrinks(square, damping, estimator):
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

    def _shrinks(self, square: float, damping: float, estimator: float) -> bool:
        b = self.problem.residual()
        return (
            self.problem.dot(self._solve(b, estimator, False)[0], b) <= (1 - damping / 4) * square
        )
