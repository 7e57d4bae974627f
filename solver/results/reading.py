"""A run's folder as a result. Nothing in the folder is changed."""

from dataclasses import fields
from pathlib import Path

from mpi4py import MPI

from solver.adapt.records import LevelRecord, Step
from solver.input.from_file import load_problem
from solver.results.result import Result
from solver.results.retained import Retained
from solver.runtime.collective import on_root
from solver.runtime.errors import InputError
from solver.storage import checkpoint_files, formats
from solver.storage.checkpoint import Checkpoint
from solver.storage.migrations import read_summary
from solver.storage.tables import Json, read_columns


def read_result(folder: Path, comm: MPI.Intracomm) -> Result:
    """Collective."""
    levels, steps, summary = on_root(comm, lambda: _tables(folder))
    return Result(levels, steps, summary, comm, _retained(folder, summary, comm), folder.absolute())


def _tables(folder: Path) -> tuple[list[LevelRecord], list[Step], Json]:
    if (folder / formats.STUDY).exists():
        raise InputError(f"{folder} holds a study. Read one of the runs' folders inside it.")
    if not (folder / formats.LEVELS).is_file():
        raise InputError(f"{folder} holds no run: it has no {formats.LEVELS}.")
    if not (summary := read_summary(folder)):
        raise InputError(f"The run in {folder} has not ended. Finish it with the command resume.")
    levels = _records(LevelRecord, folder / formats.LEVELS)
    return levels[: summary["levels"]], _records(Step, folder / formats.STEPS), summary


def _records[T: (LevelRecord, Step)](kind: type[T], path: Path) -> list[T]:
    columns = read_columns(path, [field.name for field in fields(kind)])
    try:
        values = [
            map(int, columns[f.name]) if f.type is int else columns[f.name] for f in fields(kind)
        ]
        return [kind(*row) for row in zip(*values, strict=True)]
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{path} is not a table as a run writes it: a count is missing.") from None


def _retained(folder: Path, summary: Json, comm: MPI.Intracomm) -> Retained | str:
    path, lacking = folder / checkpoint_files.LATEST, "The solution itself needs the checkpoint."
    if not on_root(comm, path.is_file):
        return f"{lacking} {folder} has none: its run had --no-checkpoint, or a problem from code."
    if fault := on_root(comm, lambda: checkpoint_files.fault_of(path)):
        return f"{lacking} {fault}"
    stored = Checkpoint.read(path, comm)
    if len(stored.state["levels"]) != summary["levels"]:
        return f"{lacking} That in {folder} is of another level than the summary. Resume the run."
    assert stored.files
    return Retained(stored, load_problem(stored.files, comm))
