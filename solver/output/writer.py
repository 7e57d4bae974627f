"""Keeping a run's folder up to date as its steps come in."""

import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from solver.adapt.records import LevelRecord, Step
from solver.adapt.run import Run
from solver.discrete.problem import DiscreteProblem
from solver.input.files import ProblemFiles
from solver.output import lines, presentation
from solver.output.description import describe
from solver.output.fields import fields_of
from solver.output.summary import summarise
from solver.output.xdmf import Series, write_level
from solver.physics import Physics
from solver.runtime.collective import on_root
from solver.storage import checkpoint, formats, tables
from solver.storage.folder import partial_path, remove

_TABLES = {
    LevelRecord: (formats.LEVELS, formats.LEVEL_COLUMNS),
    Step: (formats.STEPS, formats.STEP_COLUMNS),
}
PATIENCE = 20  # wait at least this many times a checkpoint's duration before the next


@dataclass(frozen=True)
class Wanted:
    plots: bool = True
    checkpoints: bool = True
    afresh: bool = False  # whether even a run with finished levels replaces the folder's results


class ResultWriter:
    """All methods are collective. Nothing in the folder changes until there is a new result."""

    def __init__(
        self, folder: Path, run: Run, physics: Physics, files: ProblemFiles | None, wanted: Wanted
    ) -> None:
        self.folder, self._run, self._files, self._wanted = folder, run, files, wanted
        self._resumed, self.begun = bool(run.levels) and not wanted.afresh, False
        self.physics, self._series = physics, Series(run.comm, folder)
        self._saved_at, self._saved_levels, self._saved_cells, self._cost = 0.0, 0, 0, 0.0
        self.shares: np.ndarray | None = None  # of a bound that the run no longer has
        self._timer = run.clock.phase
        if self._resumed and run.settings.fields == "all" and not self._series.reopen():
            run.warnings.append(
                f"{folder / 'solution.h5'} is missing or damaged. The new one will lack the "
                "earlier levels."
            )

    def add(self, record: Step | LevelRecord) -> None:
        run = self._run
        with self._timer("output"):
            if self.begun:
                name, columns = _TABLES[type(record)]
                row = tables.row_of(record, columns)
                on_root(run.comm, lambda: tables.append_row(self.folder / name, row))
            elif isinstance(record, LevelRecord):
                self._begin()
        if isinstance(record, Step):
            return
        if run.settings.fields == "all":
            self._write_fields()
        # On small meshes the cost is mostly fixed, and on large ones it grows with the cells.
        cost = self._cost * max(1, record.cells / max(self._saved_cells, 100_000))
        if record.seconds - self._saved_at >= PATIENCE * cost:
            self._checkpoint()

    def finish(self, summary: tables.Json | None = None) -> tables.Json:
        """Write all that remains, the most valuable first, and return the summary."""
        run, folder = self._run, self.folder
        if not self.begun:
            if not run.levels and on_root(run.comm, (folder / formats.LEVELS).exists):
                return summarise(run, self.physics)  # nothing can replace the earlier results
            self._begin()
        if run.last:
            self._checkpoint()
            if run.settings.fields != "none":
                self._write_fields()
        drawing = run.last and self._wanted.plots and run.status != "interrupted"
        if drawing and run.stopped_by == "memory":
            drawing = False
            run.warnings.append(
                f"No pictures were drawn, for lack of memory. Try the command: plot {folder}"
            )
        summary = summary or summarise(run, self.physics)
        self.write_summary(summary)
        on_root(run.comm, lambda: presentation.clear(folder))
        if run.last:
            self._write_tables(run.last.problem)
        if drawing and (warnings := self._draw()):
            summary["warnings"] += warnings
            self.write_summary(summary)
        on_root(run.comm, lambda: presentation.report(folder))
        return summary

    def _write_tables(self, problem: DiscreteProblem) -> None:
        run, folder = self._run, self.folder
        description = describe(problem, self.physics, run.settings, self._files)
        on_root(run.comm, lambda: tables.write_json(folder / formats.PROBLEM, description))
        found = {
            file: lines.table(problem, self.physics, run.model.lines[name])
            for name, file in lines.files_of(run.model).items()
        }
        if rows := run.goals.rows(len(run.levels)):
            found[formats.INTERVALS] = list(formats.INTERVAL_COLUMNS), rows
        for name, table in found.items():
            on_root(run.comm, partial(tables.write_table, folder / name, *table))

    def write_summary(self, summary: tables.Json) -> None:
        on_root(self._run.comm, lambda: tables.write_json(self.folder / formats.SUMMARY, summary))

    def _begin(self) -> None:
        def start() -> None:
            for kind, rows in ((LevelRecord, self._run.levels), (Step, self._run.steps)):
                name, columns = _TABLES[kind]
                lines = (tables.row_of(row, columns) for row in rows)
                tables.write_table(self.folder / name, columns, lines)
            if not self._resumed:
                presentation.clear(self.folder)
                remove(self.folder, formats.RUN_FILES)

        on_root(self._run.comm, start)
        self.begun = True

    def _write_fields(self) -> None:
        with self._timer("output"):
            self._series.write(len(self._run.levels) - 1, self._arrays())

    def _arrays(self) -> dict[str, np.ndarray]:
        run = self._run
        assert run.last
        return fields_of(run.last, self.physics, run.bound.shares if run.bound else self.shares)

    def _checkpoint(self) -> None:
        run = self._run
        if self._files and self._wanted.checkpoints and len(run.levels) > self._saved_levels:
            start = time.perf_counter()
            with self._timer("checkpoint"):
                checkpoint.write(self.folder, run, self._files)
            self._cost, self._saved_at = run.comm.bcast((time.perf_counter() - start, run.seconds))
            self._saved_levels, self._saved_cells = len(run.levels), run.levels[-1].cells

    def _draw(self) -> list[str]:
        run, scratch = self._run, None

        try:
            if run.settings.fields == "none":
                scratch = partial_path(self.folder / "fields.h5")
                write_level(run.comm, scratch, len(run.levels) - 1, self._arrays(), [])
            return on_root(run.comm, lambda: presentation.draw(self.folder, scratch))
        finally:
            if scratch and run.comm.rank == 0:
                scratch.unlink(missing_ok=True)
