"""The one step of all three methods: solve a(w, v) = <A u - F, v>, then u <- u - damping * w."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from forms.quadrature import barycentric
from solver.adapt.context import Context
from solver.discrete.problem import DiscreteProblem
from solver.errors import SolverError
from solver.linear.multigrid import Hierarchy, embedding
from solver.linear.solver import LinearSolver, Tolerance, to_petsc
from solver.nonlinear.damping import FixedDamping, LineSearch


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
        self._fixed, self._search = FixedDamping(context, problem), LineSearch(context, problem)

    def step(self, estimator: float, noise: float) -> Update:
        """`estimator` and `noise` are the latest known, or zero."""
        problem, context = self.problem, self.context
        context.clock.heed()
        with context.timer("residual"):
            b = problem.residual()
        if not np.isfinite(size := problem.dot(b, b)):
            raise SolverError("The iteration diverged: the residual is no longer finite.")
        if size == 0:
            return Update(0.0, 1.0, 0, 0.0)
        w, iterations = self._solve(b, estimator, refresh=True)
        if not (square := problem.dot(w, b)) >= 0:
            raise SolverError("The step's inner product is not positive definite.")
        residual = square**0.5
        context.clock.heed()
        with context.timer("residual"):
            if context.settings.method == "picard":
                damping = self._fixed.move(w, square, significant=residual > 1e4 * noise)
                return Update(residual, damping, iterations, damping * residual)
            tries = 60 if residual > noise else 2
            damping = self._search.move(
                w, square, tries, lambda other: self._solve(other, estimator, refresh=False)[0]
            )
        # The undamped step is tested, so that a short one never passes for convergence.
        # Where the line search meets a sharp knee, the error that is left inflates the estimator.
        blocked = context.settings.method == "newton" and context.laws.stiff and damping < 0.5
        return Update(residual, damping, iterations, residual * (20 if blocked else 1))

    def _solve(self, b: np.ndarray, estimator: float, refresh: bool) -> tuple[np.ndarray, int]:
        context, settings = self.context, self.context.settings
        changes = settings.method != "picard" and not context.laws.linear
        if self._solver is None or (refresh and changes):
            self._solver = None
            PETSc.garbage_cleanup(self.problem.comm)
            with context.timer("matrix"):
                matrix = to_petsc(self.problem.comm, self.problem.matrix())
            context.clock.heed()
            with context.timer("linear_solver"):
                self._solver = LinearSolver(
                    matrix,
                    settings.linear_solver,
                    lambda: self._prolongations,
                    context.laws.symmetric or settings.method == "picard",
                    context.petsc_options,
                    context.coarse_matrices if settings.method == "picard" else None,
                )
        # The algebraic error need only stay well below what the lambda rule lets pass. The
        # methods that contract linearly gain nothing from more than two digits.
        exacting = settings.method == "newton" or (context.laws.linear and context.forms.weighted)
        least = 1e-8 if exacting else 0.02
        goal = 0.1 * min(settings.lam, 0.1) * estimator
        if settings.method == "picard":  # only the damped part of the error gets into u
            goal /= min(1, self._fixed.value * self._fixed.alpha)
        tolerance = Tolerance(goal, least, 0.1)
        with context.timer("linear_solver"):
            w, iterations = self._solver.solve(b, tolerance)
        w[self.problem.fixed] = 0  # an iterative solve leaves these rows inexact
        return w, iterations

    @cached_property
    def _prolongations(self) -> list[PETSc.Mat]:
        return prolongations(self.problem, self.hierarchy)
