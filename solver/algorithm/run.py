"""A run: the loop's steps, recorded and ended by the stop rules."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from meshes.refinement import at_precision_limit
from solver.algorithm import quantities
from solver.algorithm.bound import Bound, compute_bound
from solver.algorithm.context import Context
from solver.algorithm.footprint import Footprint
from solver.algorithm.level import Level
from solver.algorithm.loop import adapt
from solver.algorithm.model import Model
from solver.algorithm.records import LevelRecord, Step
from solver.algorithm.settings import TOLERANCES, Settings
from solver.errors import InputError


class Run:
    """Creation and all methods are collective.

    Attributes:
        last: The last finished level, which is what results describe.
        stopped_by: Set once the run has ended, unless it failed.
        last_memory: The context's memory as that level left it.
        bound: That level's, if it was computed.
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
        self.last_memory = self.context.memory
        self.failure: str | None = None
        self.bound: Bound | None = None
        self.bounds_computed = 0
        self._earlier = 0.0  # seconds before a resumption
        self._footprint = Footprint(self.context)

    def resume(self, level: Level, levels: list[LevelRecord], steps: list[Step]) -> None:
        """Go on from a finished level, not from the start."""
        self.last, self.levels, self.steps = level, levels, steps
        self._earlier = levels[-1].seconds
        self.last_memory = replace(self.context.memory)

    def fail(self, message: str) -> None:
        self.stopped_by, self.failure = None, message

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
        if start := self._start():
            sequence = adapt(start, self.settings.lam)
            del start  # it would keep the first mesh alive
            while not self.stopped_by:
                yield from self._advance(*next(sequence))
            sequence.close()
        self._conclude()

    def _start(self) -> Level | None:
        if self.last is None:
            return Level.first(self.context)
        marked = self.last.mark(self.last.indicators.squares)
        self.stopped_by = self._rule_met(self.last, marked)
        return None if self.stopped_by else self.last.refined(marked)

    def _advance(self, level: Level, marked: np.ndarray | None) -> list[Step | LevelRecord]:
        seconds, interrupted = self._poll()
        records: list[Step | LevelRecord] = [self._record_step(level, seconds)]
        limit = self.settings.max_seconds
        late = bool(limit and seconds - self._earlier >= limit)
        if marked is None and late and not self.levels:
            marked = level.mark(level.indicators.squares)  # better unsettled than nothing
        if marked is not None:
            records.append(self._record_level(level, marked))
            self.stopped_by = self._rule_met(level, marked)
            self.last_memory = replace(self.context.memory)
        if not self.stopped_by and (interrupted or late):
            self.stopped_by = "interrupted" if interrupted else "max_seconds"
        return records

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
            seconds=self._poll()[0],
        )
        self.last, self.bound = level, None
        self.levels.append(record)
        return record

    def _rule_met(self, level: Level, marked: np.ndarray) -> str | None:
        record, settings, floor = self.levels[-1], self.settings, level.progress.floor
        if level.vanished:
            # An estimator that has crept down to round-off tells nothing about exactness.
            sudden = len(self.levels) == 1 or self.levels[-2].estimator > 1e4 * floor
            flux = level.indicators.flux
            load = level.problem.loads[1]
            at_rest = flux <= floor and not level.problem.dot(load, load)
            if sudden and (record.estimator <= 1e-8 * flux or at_rest):
                return "exact"
        if met := level.tolerance_met():
            return met
        if settings.accuracy and self._accurate(level, settings.accuracy):
            return "accuracy"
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
        return None if self._footprint.allows_next(self.levels) else "memory"

    def _accurate(self, level: Level, accuracy: float) -> bool:
        """Compute the bound only where the estimator predicts that it is small enough."""
        memory, flux = self.context.memory, level.indicators.flux
        # A bound that just misses is paid for in vain, hence the margin.
        if not flux or 1.05 * memory.sharpness * level.error_estimate / flux > accuracy:
            return False
        bound = self._bound(level)
        memory.missed = True  # the bound samples finely, and may have seen more than the estimator
        if bound.stored < 0:
            raise InputError(
                "accuracy is relative to the stored energy, which is negative because the flux "
                "does not vanish with the gradient. Use rtol or atol."
            )
        if bound.relative is not None and bound.relative < np.inf:
            memory.sharpness = bound.relative * flux / max(level.error_estimate, 1e-300)
        return bound.meets(accuracy)

    def _bound(self, level: Level) -> Bound:
        if self.bound is None:
            level.release()
            with self.context.timer("bound"):
                self.bound = compute_bound(level)
            self.bounds_computed += 1
        return self.bound

    def _conclude(self) -> None:
        if self.last is None:
            return
        if (self.settings.bound or self.settings.accuracy) and self.status != "interrupted":
            bound = self._bound(self.last)
            if self.status == "budget" and bound.meets(self.settings.accuracy):
                self.stopped_by = "accuracy"  # although the estimator had not predicted it
            if self.settings.accuracy and not bound.guaranteed:
                self.warnings.append(f"accuracy rests on an estimate, because {bound.reason}.")
        self.context.coarse_matrices.clear()
        self.last.release()
        record = self.levels[-1]
        if (
            record.residual > min(record.estimator, self.last.indicators.flux)
            and not self.last.vanished
        ):
            self.warnings.append(
                "The residual exceeds the estimator or the flux: linearisation, not the mesh, "
                "limits the accuracy. Use a smaller lambda, or the method newton."
            )
        self.warnings += quantities.beyond_tables(self.last.problem)
