"""One mesh of the adaptive sequence: step, estimate, mark, refine. Everything is collective."""

from dataclasses import replace
from functools import cached_property
from typing import NoReturn

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from meshes import partition, transfer
from meshes.domain import Domain
from meshes.refine import bisection as refinement
from solver.adapt.context import FLOOR, Context
from solver.bound.energy import Bound, compute_bound
from solver.collective import together
from solver.discrete.problem import DiscreteProblem
from solver.errors import SolverError
from solver.estimate import marking, unresolved
from solver.estimate.estimator import Estimator, Indicators
from solver.linear.multigrid import Hierarchy
from solver.nonlinear import diagnosis
from solver.nonlinear.lifting import lift
from solver.nonlinear.progress import Progress
from solver.nonlinear.step import Stepper, Update


class Level:
    """`update` and `indicators` are those of the latest step."""

    update: Update
    indicators: Indicators
    known_bound: Bound | None = None

    def __init__(
        self, context: Context, number: int, domain: Domain, u: fem.Function, hierarchy: Hierarchy
    ) -> None:
        self.context, self.number, self.domain, self.u = context, number, domain, u
        self.hierarchy = hierarchy
        self.problem = DiscreteProblem(context.forms, domain, u)
        self.progress = Progress(context.settings.degree)
        self._latest = (context.memory.estimator, 0.0)  # estimator and noise

    @classmethod
    def first(cls, context: Context) -> "Level":
        domain = context.model.domain
        u = fem.Function(transfer.lagrange(domain, context.settings.degree), name="u")
        level = cls(context, 0, domain, u, Hierarchy(context.model.comm))
        level.problem.impose_dirichlet_data()
        lift(level.problem, level.hierarchy)
        return level

    @cached_property
    def stepper(self) -> Stepper:
        return Stepper(self.context, self.problem, self.hierarchy)

    @cached_property
    def estimator(self) -> Estimator:
        return Estimator(self.problem)

    def step(self) -> Update:
        problem, laws, memory = self.problem, self.context.laws, self.context.memory
        start = problem.iterate.copy()
        try:
            with np.errstate(all="ignore"):
                laws.set_floors(problem, memory.floor)
                self.update = self.stepper.step(*self._latest)
                # Full steps show that the floor can sink, so that Newton's method gets fast.
                change = (
                    0.1 if self.update.damping > 0.9 else 30 if self.update.damping < 0.4 else 1
                )
                memory.floor = float(np.clip(change * memory.floor, 1e-8, FLOOR))
                fault = diagnosis.overload(problem, start)
        except SolverError as error:
            self._explain(str(error))
        if fault:
            raise SolverError(fault)
        return self.update

    def _explain(self, failure: str) -> NoReturn:
        """Raise the likely cause of a failure."""
        with np.errstate(all="ignore"):
            if cause := diagnosis.saturated(self.problem, 100):
                raise SolverError(cause)
            self.context.laws.check(self.problem, everywhere=True)
            raise SolverError(f"{failure} {diagnosis.contrast(self.problem)}".strip())

    def estimate(self) -> Indicators:
        with self.context.timer("estimate"), np.errstate(all="ignore"):
            self.context.laws.set_floors(self.problem, FLOOR)
            self.indicators = indicators = self.estimator()
        if not np.isfinite(indicators.total + indicators.flux):
            self.context.laws.check(self.problem, everywhere=True)
            with together(self.problem.comm):
                if np.isfinite(indicators.flux):
                    cells = np.arange(self.domain.local_cells)
                    self.problem.require_finite(indicators.squares, cells, "Some data are")
            self._explain("The iteration diverged: the estimator is no longer finite.")
        self._latest = indicators.total, indicators.noise
        try:
            self.progress.record(self.update.residual, indicators.noise)
        except SolverError as error:
            self._explain(str(error))
        return indicators

    @property
    def vanished(self) -> bool:
        """Whether the estimator is nothing but round-off."""
        return self.indicators.total <= self.progress.floor

    def finished(self, settled: bool) -> bool:
        """Amend the lambda rule for the paper's lucky breakdowns, which round-off would hide."""
        if self.progress.rounded_off or self.vanished:
            return True
        return settled and not (self.number == 0 and self._holds_solution)

    @cached_property
    def _holds_solution(self) -> bool:
        """Whether further steps would take the estimator down to round-off.

        A damped iteration can meet the lambda rule although all its error is that of
        linearisation. It would then refine for ever. So try a few steps on a copy.
        """
        estimator, residual = self.indicators.total, self.update.residual
        if residual < 1e-3 * estimator:
            return False
        memory = replace(self.context.memory)
        trial = Level(self.context, 0, self.domain, self.u.copy(), self.hierarchy)
        try:
            while True:
                fallen = trial.step().residual / residual
                left = trial.estimate().total / estimator
                steps = trial.progress.steps
                hopeless = left > 10 * fallen or (steps > 10 and fallen > 0.99 ** (steps - 10))
                if (
                    trial.vanished
                    or trial.progress.rounded_off
                    or hopeless
                    or self.context.clock.overdue()
                ):
                    return trial.vanished
        except SolverError:
            return False  # the real steps will report it, if they get there
        finally:
            self.context.memory = memory

    @property
    def error_estimate(self) -> float:
        return self.indicators.total + self.update.residual

    def tolerance_met(self) -> str | None:
        settings = self.context.settings
        if settings.atol and self.error_estimate <= settings.atol:
            return "atol"
        if settings.rtol and self.error_estimate <= settings.rtol * self.indicators.flux:
            return "rtol"
        return None

    def audit(self) -> Indicators:
        """Add to the indicators what the estimator's quadrature cannot see."""
        context, problem = self.context, self.problem
        with context.timer("sampling"), np.errstate(all="ignore"):
            context.laws.check(problem)
            self._add(unresolved.missed(problem))
            if self.vanished:
                self._add(unresolved.unproved(problem))
        if context.memory.missed and context.settings.accuracy:
            self._add(np.maximum(0, self._bound_as_indicators() - self.indicators.squares))
        return self.indicators

    def _add(self, more: np.ndarray) -> None:
        if extra := self.problem.comm.allreduce(float(more.sum())):
            squares, total = self.indicators.squares + more, self.indicators.total**2 + extra
            self.indicators = replace(self.indicators, squares=squares, total=total**0.5)

    def _bound_as_indicators(self) -> np.ndarray:
        cells, errors = np.arange(self.domain.local_cells), self.bound().errors
        with np.errstate(all="ignore"):
            return np.nan_to_num(unresolved.from_energy(self.problem, cells, errors), posinf=0)

    def bound(self) -> Bound:
        """While it exceeds the estimator, it has seen more, and guides the marking."""
        context = self.context
        if self.known_bound is None:
            self.release()
            with context.timer("bound"):
                context.laws.set_floors(self.problem, FLOOR)
                self.known_bound = compute_bound(
                    self.problem,
                    self.hierarchy,
                    self.indicators,
                    context.laws.symmetric,
                    context.clock,
                )
            context.bounds_computed += 1
            square = self.problem.comm.allreduce(self._bound_as_indicators().sum())
            context.memory.missed = bool(square > self.error_estimate**2)
        return self.known_bound

    def mark(self, squares: np.ndarray) -> np.ndarray:
        with self.context.timer("mark"):
            theta = self.context.settings.theta
            return marking.mark(self.problem.comm, squares, theta, self.domain.corners)

    def release(self) -> None:
        """Keep only what is needed to report this level."""
        self.__dict__.pop("stepper", None)
        self.__dict__.pop("estimator", None)
        self.problem.release()
        PETSc.garbage_cleanup(self.problem.comm)

    def refined(self, marked: np.ndarray) -> "Level":
        context, settings, timer = self.context, self.context.settings, self.context.timer
        context.clock.heed()
        context.memory.estimator = self.indicators.total
        with timer("transfer"):
            self.release()
        with timer("edges"):
            self.domain.entities(1)
        with timer("mark"):
            edges = refinement.edges_of(self.domain, marked, settings.split)
        with timer("refine"):
            fine_mesh, parents = refinement.bisect(self.domain, edges)
        context.clock.heed()
        with timer("transfer"):
            traced = refinement.trace(self.domain, fine_mesh, parents)
            domain, hierarchy = traced.fine, self.hierarchy
            u = transfer.prolonged(self.u, traced, self._space(domain))
        if settings.linear_solver in ("auto", "multigrid"):
            with timer("linear_solver"):
                hierarchy = hierarchy.refined(traced, self.problem.free_nodes)
        with timer("balance"):
            domain = partition.balanced(domain)
            if domain is not traced.fine:
                u = transfer.moved(u, domain, self._space(domain))
                hierarchy = hierarchy.moved(traced.fine, domain)
        with timer("edges"):
            domain.entities(domain.dimension - 1)
        with timer("transfer"):
            if settings.initial_guess == "zero":
                u.x.array[:] = 0
            level = Level(context, self.number + 1, domain, u, hierarchy)
            level.problem.impose_dirichlet_data()
            if settings.initial_guess == "zero":
                lift(level.problem, hierarchy)
        return level

    def _space(self, domain: Domain) -> fem.FunctionSpace:
        with self.context.timer("dofmap"):
            return transfer.lagrange(domain, self.context.settings.degree)
