"""A run: the loop's steps, recorded and ended by the stop rules."""

import time
from collections.abc import Callable, Iterator

import numpy as np

from meshes.refinement import at_precision_limit
from solver.algorithm import quantities
from solver.algorithm.context import Context
from solver.algorithm.level import Level
from solver.algorithm.loop import adapt
from solver.algorithm.model import Model
from solver.algorithm.records import LevelRecord, Step
from solver.algorithm.settings import TOLERANCES, Settings


class Run:
    """Creation and all methods are collective.

    Attributes:
        last: The last finished level, which is what results describe.
        stopped_by: Set once the run has ended, unless it failed.
        interrupted: Asked after each step; the run stops if it is true on any rank.
    """

    def __init__(self, model: Model, settings: Settings) -> None:
        self._started = time.perf_counter()
        self.context = Context(model, settings)
        self.model, self.settings, self.comm = model, self.context.settings, model.comm
        self.steps: list[Step] = []
        self.levels: list[LevelRecord] = []
        self.warnings = [*model.warnings, *self.context.laws.warnings()]
        self.last: Level | None = None
        self.stopped_by: str | None = None
        self.interrupted: Callable[[], bool] = lambda: False
        self._earlier = 0.0  # seconds before a resumption

    @property
    def seconds(self) -> float:
        return self._earlier + time.perf_counter() - self._started

    @property
    def status(self) -> str:
        if self.stopped_by in (None, "interrupted"):
            return self.stopped_by or "failed"
        return "converged" if self.stopped_by in (*TOLERANCES, "exact") else "budget"

    def __iter__(self) -> Iterator[Step | LevelRecord]:
        """Each step, and after a level's last step the level."""
        for level, marked in adapt(Level.first(self.context), self.settings.lam):
            seconds, interrupted = self._poll()
            yield self._record_step(level, seconds)
            limit = self.settings.max_seconds
            late = bool(limit and seconds - self._earlier >= limit)
            if marked is None and late and not self.levels:
                marked = level.mark(level.indicators.squares)  # better unsettled than nothing
            if marked is not None:
                record = self._record_level(level, marked)
                self.stopped_by = self._rule_met(level, marked)
            self.stopped_by = self.stopped_by or (
                "interrupted" if interrupted else "max_seconds" if late else None
            )
            if marked is not None:
                yield record
            if self.stopped_by:
                level.release()
                break
        self._conclude()

    def _poll(self) -> tuple[float, bool]:
        """Ranks must agree on the time and on signals, or some would stop and others not."""
        reports = self.comm.allgather((self.seconds, self.interrupted()))
        return reports[0][0], any(signalled for _, signalled in reports)

    def _record_step(self, level: Level, seconds: float) -> Step:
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
            seconds=seconds,
        )
        self.steps.append(step)
        return step

    def _record_level(self, level: Level, marked: np.ndarray) -> LevelRecord:
        problem, step = level.problem, self.steps[-1]
        with self.context.timer("energy"):
            volumes = level.estimator.sizes**self.model.dimension
            energy = quantities.energy(problem, volumes) if self.context.laws.symmetric else None
            error = None if self.model.exact is None else quantities.error(problem, volumes)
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
            seconds=self._poll()[0],
        )
        self.last = level
        self.levels.append(record)
        return record

    def _rule_met(self, level: Level, marked: np.ndarray) -> str | None:
        record, settings, floor = self.levels[-1], self.settings, level.progress.floor
        if level.vanished:
            # An estimator that has crept down to round-off tells nothing about exactness.
            sudden = len(self.levels) == 1 or self.levels[-2].estimator > 1e4 * floor
            flux = level.indicators.flux
            if sudden and (record.estimator <= 1e-8 * flux or flux <= floor):
                return "exact"
        if met := level.tolerance_met():
            return met
        for rule, value in (
            ("max_cells", record.cells),
            ("max_dofs", record.dofs),
            ("max_levels", len(self.levels)),
        ):
            if (limit := getattr(settings, rule)) and value >= limit:
                return rule
        with self.context.timer("mark"):
            if level.vanished or self.comm.allreduce(at_precision_limit(level.domain, marked)):
                return "precision"
        return None

    def _conclude(self) -> None:
        if self.last is None:
            return
        record = self.levels[-1]
        if record.residual > record.estimator and not self.last.vanished:
            self.warnings.append(
                "The residual exceeds the estimator: linearisation, not the mesh, limits the "
                "accuracy. Use a smaller lambda, or the method newton."
            )
        self.warnings += quantities.beyond_tables(self.last.problem)
