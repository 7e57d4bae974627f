"""Keeping a run's folder up to date as its steps come in."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np

from meshes.records import frozen
from solver.adapt.outcome import Outcome
from solver.adapt.records import LevelRecord, Step
from solver.discrete.solution import Solution
from solver.input.files import ProblemFiles
from solver.output import presentation
from solver.output.fields import fields_of, line_files, line_table
from solver.output.problem_json import describe
from solver.output.summary import summarise
from solver.output.xdmf import Series
from solver.physics import Physics
from solver.runtime.clock import Clock
from solver.runtime.collective import large, on_root
from solver.storage import checkpoint, formats, tables
from solver.storage.folder import remove
from solver.storage.tables import Json

PATIENCE = 20  # wait at least this many times a checkpoint's duration before the next
_NO_PICTURES = "No pictures were drawn, for lack of memory. Try the command plot."


@frozen(eq=True)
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
        self._warnings: list[str] = []
        self._clock = Clock(MPI.COMM_SELF)
        self._saved: tuple[int, Json] = 0, {}
        self._saved_at, self._saved_cells, self._cost = 0.0, 0, 0.0

    def add_step(self, comm: MPI.Comm, step: Step) -> None:
        if self.begun:
            self._append(comm, formats.STEPS, step)

    def add_level(self, outcome: Outcome) -> None:
        record = outcome.levels[-1]
        if self.begun:
            self._append(outcome.model.comm, formats.LEVELS, record)
        else:
            self._begin(outcome)
        if outcome.settings.fields == "all":
            self._fields(outcome)
        # On small meshes the cost is mostly fixed, and on large ones it grows with the cells.
        cost = self._cost * max(1, record.cells / max(self._saved_cells, 100_000))
        if record.seconds - self._saved_at >= PATIENCE * cost:
            self._checkpoint(outcome)

    def finish(
        self,
        outcome: Outcome,
        summary: Json | None = None,
        shares: np.ndarray | None = None,
        announce: Callable[[Json], None] = lambda _: None,
    ) -> Json:
        """Write all that remains, the most valuable first, and return the summary.

        `summary` and the bound's `shares` are for an outcome that no longer has its certificate.
        `announce` gets the summary before the pictures are drawn.
        """
        comm, folder, start = outcome.model.comm, self.folder, time.perf_counter()
        if not self.begun:
            if not outcome.levels and on_root(comm, (folder / formats.LEVELS).exists):
                announce(summary := summarise(outcome, self._physics))
                return summary  # nothing can replace the earlier results
            self._begin(outcome)
        drawing = outcome.last and self._wanted.plots and outcome.status != "interrupted"
        if drawing and outcome.stopped_by == "memory":
            drawing = False
            self._warnings.append(_NO_PICTURES)
        arrays = {}
        if outcome.last:
            self._checkpoint(outcome)
            if outcome.settings.fields != "none":
                arrays = self._fields(outcome, shares)
        seconds = outcome.seconds + time.perf_counter() - start
        summary = self.write_summary(replace(outcome, seconds=seconds), summary)
        if outcome.last:
            self._write_tables(outcome, outcome.last.solution)
        announce(summary)
        if drawing:
            arrays = _gathered(comm, arrays or self._fields(outcome, shares))
            if warnings := on_root(comm, lambda: presentation.draw(folder, arrays)):
                summary["warnings"] += warnings
                self.write_summary(outcome, summary)
        on_root(comm, lambda: presentation.report(folder))
        return summary

    def write_summary(self, outcome: Outcome, summary: Json | None = None) -> Json:
        if summary is None:
            warnings, timings = [*outcome.warnings, *self._warnings], Counter(outcome.timings)
            timings.update(self._clock.timings)
            summary = summarise(replace(outcome, warnings=warnings, timings=timings), self._physics)
        path = self.folder / formats.SUMMARY
        on_root(outcome.model.comm, partial(tables.write_json, path, summary))
        return summary

    def _append(self, comm: MPI.Comm, table: str, record: Step | LevelRecord) -> None:
        with self._clock.phase("output"):
            row = tables.row_of(record, formats.COLUMNS[table])
            on_root(comm, lambda: tables.append_row(self.folder / table, row))

    def _begin(self, outcome: Outcome) -> None:
        def start() -> None:
            if self._resumed:
                presentation.clear(self.folder)
                remove(self.folder, [formats.SUMMARY])
            else:
                presentation.remove_run(self.folder)
            for name, records in ((formats.LEVELS, outcome.levels), (formats.STEPS, outcome.steps)):
                rows = (tables.row_of(record, formats.COLUMNS[name]) for record in records)
                tables.write_table(self.folder / name, formats.COLUMNS[name], rows)

        with self._clock.phase("output"):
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
        for name, file in line_files(model).items():
            table = line_table(u, self._physics, model.lines[name])
            on_root(model.comm, partial(tables.write_table, folder / file, *table))
        if rows := outcome.history.rows:
            path = folder / formats.INTERVALS
            on_root(model.comm, lambda: tables.write_table(path, formats.INTERVAL_COLUMNS, rows))

    def _fields(self, outcome: Outcome, shares: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """This rank's arrays of the last level. They are also written, if the settings say so."""
        assert outcome.last
        with self._clock.phase("output"):
            shares = outcome.bound.shares if outcome.bound else shares
            arrays = fields_of(outcome.last, self._physics, shares)
            if outcome.settings.fields != "none":
                self._series.write(len(outcome.levels) - 1, arrays)
        return arrays

    def _checkpoint(self, outcome: Outcome) -> None:
        news = len(outcome.levels), outcome.history.best
        if self._files and self._wanted.checkpoints and news != self._saved:
            start = time.perf_counter()
            with self._clock.phase("checkpoint"):
                checkpoint.write(self.folder, outcome, self._files)
            cost = time.perf_counter() - start
            self._cost, self._saved_at = outcome.model.comm.bcast((cost, outcome.seconds + cost))
            self._saved, self._saved_cells = news, outcome.levels[-1].cells


def _gathered(comm: MPI.Comm, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """On rank 0, with the rows of all ranks. One by one, so that it never holds all twice."""
    if comm.size == 1:
        return arrays
    return {key: np.concatenate(large(comm).gather(a) or [a]) for key, a in arrays.items()}
