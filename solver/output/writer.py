"""Keeping a run's folder up to date as its steps come in."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np

from solver.adapt.outcome import Outcome
from solver.adapt.records import LevelRecord, Step
from solver.discrete.solution import Solution
from solver.input.files import ProblemFiles
from solver.output import lines, presentation
from solver.output.fields import fields_of
from solver.output.problem_json import describe
from solver.output.summary import summarise
from solver.output.xdmf import Series, write_level
from solver.physics import Physics
from solver.runtime.collective import on_root
from solver.storage import checkpoint, formats, tables
from solver.storage.folder import partial_path, remove
from solver.storage.tables import Json

_TABLES = {
    LevelRecord: (formats.LEVELS, formats.LEVEL_COLUMNS),
    Step: (formats.STEPS, formats.STEP_COLUMNS),
}
PATIENCE = 20  # wait at least this many times a checkpoint's duration before the next


@dataclass(frozen=True)
class Wanted:
    plots: bool = True
    checkpoints: bool = True


class ResultWriter:
    """All methods are collective. Nothing in the folder changes until there is a new result."""

    def __init__(
        self,
        folder: Path,
        physics: Physics,
        files: ProblemFiles | None,
        wanted: Wanted,
        resumed: bool = False,
    ) -> None:
        """Unless the run is `resumed` from this folder, it replaces the folder's results."""
        self.folder, self._physics, self._files, self._wanted = folder, physics, files, wanted
        self._resumed, self.begun = resumed, False
        self._series: Series | None = None
        self._warnings: list[str] = []
        self._timings: dict[str, float] = defaultdict(float)
        self._saved: tuple[int, Json] = 0, {}
        self._saved_at, self._saved_cells, self._cost = 0.0, 0, 0.0

    def add_step(self, comm: MPI.Comm, step: Step) -> None:
        if self.begun:
            self._append(comm, step)

    def add_level(self, outcome: Outcome) -> None:
        record = outcome.levels[-1]
        if self.begun:
            self._append(outcome.model.comm, record)
        else:
            self._begin(outcome)
        if outcome.settings.fields == "all":
            self._write_fields(outcome)
        # On small meshes the cost is mostly fixed, and on large ones it grows with the cells.
        cost = self._cost * max(1, record.cells / max(self._saved_cells, 100_000))
        if record.seconds - self._saved_at >= PATIENCE * cost:
            self._checkpoint(outcome)

    def finish(
        self, outcome: Outcome, summary: Json | None = None, shares: np.ndarray | None = None
    ) -> Json:
        """Write all that remains, the most valuable first, and return the summary.

        `summary` and the bound's `shares` are for an outcome that no longer has its certificate.
        """
        comm, folder, start = outcome.model.comm, self.folder, time.perf_counter()
        if not self.begun:
            if not outcome.levels and on_root(comm, (folder / formats.LEVELS).exists):
                return summarise(outcome, self._physics)  # nothing can replace the earlier results
            self._begin(outcome)
        if outcome.last:
            self._checkpoint(outcome)
            if outcome.settings.fields != "none":
                self._write_fields(outcome, shares)
        drawing = outcome.last and self._wanted.plots and outcome.status != "interrupted"
        if drawing and outcome.stopped_by == "memory":
            drawing = False
            self._warnings.append(
                "No pictures were drawn, for lack of memory. Try the command plot."
            )
        seconds = outcome.seconds + time.perf_counter() - start
        summary = self.write_summary(replace(outcome, seconds=seconds), summary)
        if outcome.last:
            self._write_tables(outcome, outcome.last.solution)
        if drawing and (warnings := self._draw(outcome, shares)):
            summary["warnings"] += warnings
            self.write_summary(outcome, summary)
        on_root(comm, lambda: presentation.report(folder))
        return summary

    def write_summary(self, outcome: Outcome, summary: Json | None = None) -> Json:
        if summary is None:
            warnings, timings = [*outcome.warnings, *self._warnings], dict(outcome.timings)
            timings |= {phase: t + timings.get(phase, 0) for phase, t in self._timings.items()}
            summary = summarise(replace(outcome, warnings=warnings, timings=timings), self._physics)
        path = self.folder / formats.SUMMARY
        on_root(outcome.model.comm, partial(tables.write_json, path, summary))
        return summary

    @contextmanager
    def _timed(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self._timings[phase] += time.perf_counter() - start

    def _append(self, comm: MPI.Comm, record: Step | LevelRecord) -> None:
        name, columns = _TABLES[type(record)]
        with self._timed("output"):
            row = tables.row_of(record, columns)
            on_root(comm, lambda: tables.append_row(self.folder / name, row))

    def _begin(self, outcome: Outcome) -> None:
        def start() -> None:
            if self._resumed:
                presentation.clear(self.folder)
                remove(self.folder, [formats.SUMMARY])
            else:
                presentation.remove_run(self.folder)
            for kind, rows in ((LevelRecord, outcome.levels), (Step, outcome.steps)):
                name, columns = _TABLES[kind]
                lines = (tables.row_of(row, columns) for row in rows)
                tables.write_table(self.folder / name, columns, lines)

        with self._timed("output"):
            on_root(outcome.model.comm, start)
        self.begun, self._series = True, Series(outcome.model.comm, self.folder)
        if self._resumed and outcome.settings.fields == "all" and not self._series.reopen():
            self._warnings.append(
                "solution.h5 is missing or damaged. The new one lacks the earlier levels."
            )

    def _write_tables(self, outcome: Outcome, u: Solution) -> None:
        model, folder = outcome.model, self.folder
        description = describe(u, self._physics, outcome.settings, self._files)
        on_root(model.comm, lambda: tables.write_json(folder / formats.PROBLEM, description))
        by_file = {
            file: lines.table(u, self._physics, model.lines[name])
            for name, file in lines.files_of(model).items()
        }
        if outcome.history.rows:
            by_file[formats.INTERVALS] = list(formats.INTERVAL_COLUMNS), list(outcome.history.rows)
        for name, table in by_file.items():
            on_root(model.comm, partial(tables.write_table, folder / name, *table))

    def _write_fields(self, outcome: Outcome, shares: np.ndarray | None = None) -> None:
        assert self._series
        with self._timed("output"):
            self._series.write(len(outcome.levels) - 1, self._arrays(outcome, shares))

    def _arrays(self, outcome: Outcome, shares: np.ndarray | None) -> dict[str, np.ndarray]:
        assert outcome.last
        return fields_of(
            outcome.last, self._physics, outcome.bound.shares if outcome.bound else shares
        )

    def _checkpoint(self, outcome: Outcome) -> None:
        news = len(outcome.levels), outcome.history.best
        if self._files and self._wanted.checkpoints and news != self._saved:
            start = time.perf_counter()
            with self._timed("checkpoint"):
                checkpoint.write(self.folder, outcome, self._files)
            cost = time.perf_counter() - start
            self._cost, self._saved_at = outcome.model.comm.bcast((cost, outcome.seconds + cost))
            self._saved, self._saved_cells = news, outcome.levels[-1].cells

    def _draw(self, outcome: Outcome, shares: np.ndarray | None) -> list[str]:
        comm, scratch = outcome.model.comm, None
        try:
            if outcome.settings.fields == "none":
                scratch = partial_path(self.folder / "fields.h5")
                write_level(
                    comm, scratch, len(outcome.levels) - 1, self._arrays(outcome, shares), []
                )
            return on_root(comm, lambda: presentation.draw(self.folder, scratch))
        finally:
            if scratch and comm.rank == 0:
                scratch.unlink(missing_ok=True)
