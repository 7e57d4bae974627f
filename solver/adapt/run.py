"""A run: the loop's steps and levels, recorded until a stop rule is met."""

import time
from collections.abc import Callable, Iterator

import numpy as np
from petsc4py import PETSc

from meshes.slips import Remark, Slip
from solver.adapt import audit, doubts, kernels, meshing
from solver.adapt.accuracy import Bounds, Forecast
from solver.adapt.footprint import Footprint
from solver.adapt.goals import Goals
from solver.adapt.iteration import Iteration
from solver.adapt.level import Level, Start
from solver.adapt.loop import adapt
from solver.adapt.outlook import Outlook
from solver.adapt.records import LevelRecord, Step
from solver.adapt.stopping import rule_met
from solver.bound.energy import Bound
from solver.discrete.discretisation import Discretisation
from solver.discrete.problem import DiscreteProblem
from solver.discrete.state import energy
from solver.linear.options import PetscOptions
from solver.linear.sequence import Solvers
from solver.nonlinear import diagnosis, methods
from solver.problem.model import Model
from solver.problem.settings import TOLERANCES, Settings
from solver.problem.slips import refuse_slips
from solver.quantities.error import error
from solver.runtime.clock import Clock, Interrupted, OutOfTime

AIM = 0.6  # of the squared indicators' sum that would do, since a forecast is too hopeful


class Run:
    """Creation and all methods are collective.

    Attributes:
        last: The last finished level, which is what results describe.
        forecast: `bounds.forecast` from before the stop rules ran on `last`. Checkpoints store it,
            so that a resumed run makes the same decisions.
        stopped_by: Set once the run has ended, unless it failed.
        distance: If the iteration has not converged, the relative distance that is left.
        iteration: "converged", "unfinished" or "slow"; None unless a stop rule ended the run.
    """

    def __init__(
        self, model: Model, given: Settings, review: Callable[[DiscreteProblem], list[Remark]]
    ) -> None:
        """`review` says what the physics finds amiss with the last solution."""
        self._started, self._earlier = time.perf_counter(), 0.0  # _earlier: seconds before resuming
        self.model, self.comm, self._review = model, model.comm, review
        self.settings = settings = given.completed(model.dimension, model.has_constants)
        self.clock = Clock(model.comm, self._started + (settings.max_seconds or np.inf))
        self._options = PetscOptions(settings.petsc_options)
        self._solvers = Solvers(settings.linear_solver, self._options)
        with self.clock.phase("setup"), np.errstate(all="ignore"):
            self.discretisation = Discretisation(model, settings.degree)
        self.method = methods.named(settings.method)(self.discretisation, settings)
        self.forecast = Forecast.first(settings)
        self.bounds = Bounds(self.clock, self.forecast)
        self.goals = Goals(self.discretisation, settings.goal_rtol, self.bounds, self.clock)
        self._footprint = Footprint(settings, model.dimension, model.comm)
        self.steps: list[Step] = []
        self.levels: list[LevelRecord] = []
        self.last: Level | None = None
        self.stopped_by: str | None = None
        self.distance: float | None = None
        self.iteration: str | None = None
        self.failure: str | None = None
        laws = (material.examined for material in self.discretisation.materials)
        self.warnings: list[str] = []
        self.accepted: list[Slip] = []
        self._note([*model.warnings, *(warning for law in laws for warning in law.warnings)])
        if not given.method and self.method.product.weighted and given.damping != "optimal":
            self.warnings.append(
                f"damping has no effect on {settings.method}. Did you mean method picard?"
            )

    def _note(self, remarks: list[Remark]) -> None:
        refuse_slips(remarks, self.model.accept)
        self.warnings += [remark for remark in remarks if isinstance(remark, str)]
        self.accepted += [remark for remark in remarks if isinstance(remark, Slip)]

    def resume(
        self, level: Level, levels: list[LevelRecord], steps: list[Step], forecast: Forecast
    ) -> None:
        """Go on from a finished level, not from the start."""
        self.levels, self.steps, self._earlier = levels, steps, levels[-1].seconds
        self.bounds.forecast = forecast
        self._keep(level)

    def fail(self, message: str) -> None:
        self.stopped_by, self.iteration, self.failure = None, None, message
        self.warnings += self._options.warnings()

    @property
    def seconds(self) -> float:
        return self._earlier + time.perf_counter() - self._started

    @property
    def status(self) -> str:
        if self.stopped_by in (None, "interrupted"):
            return self.stopped_by or "failed"
        met = self.stopped_by in (*TOLERANCES, "exact") and self.distance is None
        return "converged" if met else "budget"

    @property
    def bound(self) -> Bound | None:
        """The error bound of the last level, if it was computed."""
        return self.bounds.known(self.last) if self.last else None

    def __iter__(self) -> Iterator[Step | LevelRecord]:
        """Run, yielding a record of each step and of each finished level."""
        try:
            try:
                yield from self._records()
            except OutOfTime:
                self.stopped_by = "max_seconds"
            self._release()
            assert self.last, "time does not run out before the first level is finished"
            with self.clock.phase("summary"):
                self._note(self._review(self.last.problem))
            self._add_bound(self.last)
            self._release_bound()
            self._add_doubts(self.last)
        except Interrupted:
            self.stopped_by = "interrupted"
        self._release()
        self.warnings += self._options.warnings() if self.last else []

    def _release(self) -> None:
        self._solvers.release()
        PETSc.garbage_cleanup(self.comm)

    def _release_bound(self) -> None:
        self.goals.release()
        self.bounds.release()

    def _records(self) -> Iterator[Step | LevelRecord]:
        with self.clock.phase("setup"):
            kernels.request(self.discretisation, self.method.product, self._needs_bound)
        if self.last:
            self.last = self._marked(self.last)
            if self._stops(self.last):
                return
        start = self._refine(self.last) if self.last else meshing.first(self.discretisation)
        sequence = adapt(start, self.settings.lam, self._iterate, self._mark, self._refine)
        del start  # it would keep the first mesh alive
        for level in sequence:
            yield (step := self._record_step(level))
            limit = self.settings.max_seconds
            late = bool(limit and step.seconds - self._earlier >= limit)
            if level.marked is None and late and not self.levels:
                level = audit.marked(level, self.settings.theta)  # out of time: keep this iterate
            if level.marked is not None:
                yield self._record_level(level, step)
                if self._stops(level):
                    return
            if late:
                self.stopped_by = "max_seconds"
                return

    def _iterate(self, start: Start) -> Iteration:
        return Iteration(start, self.method, self._solvers, self.settings.lam, self.clock)

    def _mark(self, level: Level) -> Level:
        PETSc.garbage_cleanup(self.comm)
        with self.clock.phase("sampling"):
            level = audit.audited(level)
        if self.settings.accuracy:
            level = self.bounds.guided(level)
        return self._marked(level)

    def _marked(self, level: Level) -> Level:
        squares = self.goals.indicators(level) if self.settings.goal_rtol else None
        with self.clock.phase("mark"):
            level = audit.marked(level, self.settings.theta, squares)
            return audit.with_probes(level) if self.settings.growth > 1 else level

    def _refine(self, level: Level) -> Start:
        outlook = self._outlook(level) if self.settings.growth > 1 else None
        self._release_bound()
        return meshing.refined(level, self.settings, self.clock, outlook)

    def _outlook(self, level: Level) -> Outlook:
        settings, squares, enough = self.settings, level.indicators.squares, 0.0
        if settings.goal_rtol:
            squares, enough = self.goals.indicators(level), self.goals.enough(level)
        elif settings.accuracy:
            enough = self.bounds.promising(level, settings.accuracy) ** 2
        elif settings.atol or settings.rtol:
            enough = max(settings.atol or 0, (settings.rtol or 0) * level.indicators.flux) ** 2
        record, domain = self.levels[-1], level.problem.domain
        by_dofs = 1.02 * (settings.max_dofs or np.inf) * record.cells / record.dofs
        budget = min(settings.max_cells or np.inf, by_dofs)
        with self.clock.phase("mark"):
            return Outlook.of(
                domain, squares, settings.degree, AIM * enough, settings.growth, budget
            )

    def _stops(self, level: Level) -> bool:
        self.stopped_by = rule_met(
            level, self.levels, self.settings, self.bounds, self.goals, self._footprint
        )
        return self.stopped_by is not None

    def _keep(self, level: Level) -> None:
        self.last, self.forecast = level, self.bounds.forecast
        self.clock.cut_off = self.clock.deadline  # there is a result to fall back on now

    def _agreed_seconds(self) -> float:
        """Ranks must agree on the time, or some would stop and others not."""
        return self.comm.bcast(self.seconds)

    def _record_step(self, level: Level) -> Step:
        cells, update = level.problem.domain.total_cells, level.update
        step = Step(
            step=len(self.steps),
            level=level.number,
            iteration=level.steps,
            cells=cells,
            estimator=level.indicators.total,
            increment=update.increment,
            residual=update.residual,
            damping=update.damping,
            linear_iterations=update.linear_iterations,
            work=cells + (self.steps[-1].work if self.steps else 0),
            seconds=self._agreed_seconds(),
        )
        self.steps.append(step)
        return step

    def _record_level(self, level: Level, step: Step) -> LevelRecord:
        problem = level.problem
        assert level.marked is not None
        with self.clock.phase("energy"):
            total = energy(problem) if self.discretisation.symmetric else None
            distance = error(problem)
        record = LevelRecord(
            level=level.number,
            cells=step.cells,
            dofs=problem.dof_map.size_global,
            steps=step.iteration,
            estimator=step.estimator,
            increment=step.increment,
            residual=step.residual,
            energy=total,
            error=distance,
            marked=self.comm.allreduce(len(level.marked)),
            work=step.work,
            seconds=self._agreed_seconds(),
        )
        self.levels.append(record)
        self._keep(level)
        return record

    @property
    def _needs_bound(self) -> bool:
        return bool(self.settings.bound or self.settings.accuracy or self.model.requests)

    def _add_bound(self, level: Level) -> None:
        settings = self.settings
        if not self._needs_bound:
            return
        if settings.max_seconds:
            self.clock.extend(settings.max_seconds / 4)
        try:
            bound = self.bounds.compute(level)
            self.goals.compute(level, goals_only=False)
        except OutOfTime:
            others = " or the quantities" * bool(self.model.requests)
            self.warnings.append(
                f"There was no time left for the error bound{others}. "
                "Allow more seconds, or get it with: resume --bound --max-levels 1"
            )
            return
        if self.status == "budget" and bound.meets(settings.accuracy):
            self.stopped_by = "accuracy"  # although the estimator had not predicted it
        self.warnings += self.goals.warnings(level)
        if settings.accuracy and not bound.guaranteed:
            self.warnings.append(f"accuracy rests on an estimate, because {bound.reason}.")

    def _add_doubts(self, level: Level) -> None:
        with self.clock.phase("summary"), np.errstate(all="ignore"):
            if not (self.bound and self.bound.meets(doubts.FAR)):
                self.distance = doubts.unconverged(level, self.method, self.settings, self.clock)
            self.iteration = doubts.verdict(level, self.distance)
            self.warnings += doubts.doubts(level, self.levels[-1], self.method, self.distance)
            if self.stopped_by == "precision" and (cause := diagnosis.contrast(level.problem)):
                self.warnings.append(cause)
