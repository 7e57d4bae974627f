"""A run: the loop's steps and levels, recorded until a stop rule is met."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from solver.adapt.context import Context
from solver.adapt.level import Level
from solver.adapt.linearisation import unconverged
from solver.adapt.loop import adapt
from solver.adapt.records import LevelRecord, Step
from solver.adapt.stopping import StopRules
from solver.bound.energy import Bound
from solver.clock import Interrupted, OutOfTime
from solver.nonlinear import diagnosis
from solver.problem.model import Model
from solver.problem.settings import TOLERANCES, Settings
from solver.quantities import regions as quantities


class Run:
    """Creation and all methods are collective.

    Attributes:
        last: The last finished level, which is what results describe.
        stopped_by: Set once the run has ended, unless it failed.
        last_memory: The context's memory before the stop rules saw that level, so that a resumed
            run applies them alike.
        distance: If the iteration has not converged, the relative distance that is left.
    """

    def __init__(self, model: Model, settings: Settings) -> None:
        self._started = time.perf_counter()
        self.context = Context(model, settings)
        self.model, self.settings, self.comm = model, self.context.settings, model.comm
        self.steps: list[Step] = []
        self.levels: list[LevelRecord] = []
        self.warnings = [*model.warnings, *self.context.laws.warnings()]
        unasked_newton = not settings.method and self.settings.method == "newton"
        if unasked_newton and settings.damping != "optimal":
            self.warnings.append("damping has no effect on newton. Did you mean method picard?")
        self.last: Level | None = None
        self.stopped_by: str | None = None
        self.last_memory = self.context.memory
        self.distance: float | None = None
        self.failure: str | None = None
        self.rules = StopRules(self.context)
        self._earlier = 0.0  # seconds before a resumption

    def resume(self, level: Level, levels: list[LevelRecord], steps: list[Step]) -> None:
        """Go on from a finished level, not from the start."""
        self.last, self.levels, self.steps = level, levels, steps
        self._earlier = levels[-1].seconds
        self.last_memory = replace(self.context.memory)
        self.context.clock.cut_off = self.context.clock.deadline

    def fail(self, message: str) -> None:
        self.stopped_by, self.failure = None, message
        self.warnings += self.context.petsc_options.warnings()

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
        """The last level's, if it was computed."""
        return self.last.known_bound if self.last else None

    def __iter__(self) -> Iterator[Step | LevelRecord]:
        """Each step, and after a level's last step the level."""
        try:
            try:
                yield from self._records()
            except OutOfTime:
                self.stopped_by = "max_seconds"
            self._add_bound()
            self._add_doubts()
        except Interrupted:
            self.stopped_by = "interrupted"
        self._conclude()

    def _records(self) -> Iterator[Step | LevelRecord]:
        if not (start := self._start()):
            return
        sequence = adapt(start, self.settings.lam)
        del start  # it would keep the first mesh alive
        for level, marked in sequence:
            yield (step := self._record_step(level))
            limit = self.settings.max_seconds
            late = bool(limit and step.seconds - self._earlier >= limit)
            if marked is None and late and not self.levels:
                marked = level.mark(level.indicators.squares)  # better unsettled than nothing
            if marked is not None:
                yield self._record_level(level, marked)
                self.stopped_by = self.rules.met(level, marked, self.levels)
            if late and not self.stopped_by:
                self.stopped_by = "max_seconds"
            if self.stopped_by:
                return

    def _start(self) -> Level | None:
        if self.last is None:
            return Level.first(self.context)
        marked = self.last.mark(self.last.indicators.squares)
        self.stopped_by = self.rules.met(self.last, marked, self.levels)
        return None if self.stopped_by else self.last.refined(marked)

    def _agreed_seconds(self) -> float:
        """Ranks must agree on the time, or some would stop and others not."""
        return self.comm.bcast(self.seconds)

    def _record_step(self, level: Level) -> Step:
        cells, update = level.domain.total_cells, level.update
        step = Step(
            step=len(self.steps),
            level=level.number,
            iteration=level.progress.steps,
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

    def _record_level(self, level: Level, marked: np.ndarray) -> LevelRecord:
        problem, step = level.problem, self.steps[-1]
        with self.context.timer("energy"):
            energy = quantities.energy(problem) if self.context.laws.symmetric else None
            error = None if self.model.exact is None else quantities.error(problem)
        record = LevelRecord(
            level=level.number,
            cells=step.cells,
            dofs=problem.dof_map.size_global,
            steps=step.iteration,
            estimator=step.estimator,
            increment=step.increment,
            residual=step.residual,
            energy=energy,
            error=error,
            marked=self.comm.allreduce(len(marked)),
            work=step.work,
            seconds=self._agreed_seconds(),
        )
        self.last, self.last_memory = level, replace(self.context.memory)
        self.levels.append(record)
        self.context.clock.cut_off = (
            self.context.clock.deadline
        )  # there is a result to fall back on now
        return record

    def _add_bound(self) -> None:
        if self.last and (self.settings.bound or self.settings.accuracy):
            if limit := self.settings.max_seconds:
                self.context.clock.extend(limit / 4)
            try:
                bound = self.last.bound()
            except OutOfTime:
                self.warnings.append(
                    "There was no time left for the error bound. Allow more seconds, or get it "
                    "with: resume --bound --max-levels 1"
                )
                return
            if self.status == "budget" and bound.meets(self.settings.accuracy):
                self.stopped_by = "accuracy"  # although the estimator had not predicted it
            if self.settings.accuracy and not bound.guaranteed:
                self.warnings.append(f"accuracy rests on an estimate, because {bound.reason}.")

    def _add_doubts(self) -> None:
        if not (level := self.last):
            return
        problem, record = level.problem, self.levels[-1]
        level.release()
        with self.context.timer("summary"), np.errstate(all="ignore"):
            self.distance = unconverged(level)
            doubts = [self._linearisation(level), diagnosis.saturated(problem, 1e5)]
            if self.stopped_by == "precision":
                doubts.append(diagnosis.contrast(problem))
            if record.error is not None and self.distance is None:
                estimate, flux = level.error_estimate, level.indicators.flux
                doubts.append(diagnosis.wrong_exact(problem, record.error, estimate, flux))
            self.warnings += [*filter(None, doubts), *diagnosis.regularisations(problem)]

    def _linearisation(self, level: Level) -> str:
        remedy = "Use a smaller lambda" + ", or the method newton" * (
            self.settings.method != "newton"
        )
        if self.distance is not None:
            return (
                "The iteration has not converged: its linearisation error is about "
                f"{self.distance:.0%} of the field, so the results are far from the solution. "
                f"{remedy}."
            )
        residual, indicators = level.update.residual, level.indicators
        if residual > min(indicators.total, indicators.flux) and not level.vanished:
            return (
                "The residual exceeds the estimator or the flux: linearisation, not the mesh, "
                f"limits the accuracy. {remedy}."
            )
        return ""

    def _conclude(self) -> None:
        if self.last is None:
            return
        self.context.coarse_matrices.clear()
        self.last.release()
        self.warnings += self.context.petsc_options.warnings()
        self.warnings += quantities.beyond_tables(self.last.problem)
