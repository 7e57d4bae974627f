"""A run's folder as a whole: its pictures and report, and clearing and copying it."""

import shutil
from pathlib import Path

import numpy as np

from solver.output.pages import render
from solver.runtime.errors import InputError
from solver.storage import formats
from solver.storage.folder import remove, replacing, write_text
from solver.storage.migrations import read_problem, read_summary
from solver.storage.tables import Json


def draw(folder: Path, arrays: dict[str, np.ndarray] | None = None) -> list[str]:
    """Returns warnings. `arrays` are the last level's, and spare reading solution.h5."""
    from solver.output.pictures.run import draw_run  # matplotlib is slow to import

    return draw_run(folder, arrays)


def report(folder: Path) -> None:
    if summary := read_summary(folder):
        problem = read_problem(folder)
        values = {"title": problem["name"], "folder": folder, "summary": summary}
        write_text(folder / formats.REPORT, render("run.html", problem=problem, **values))


def _line_files(folder: Path) -> list[str]:
    """The tables and pictures that an earlier run has written for its lines."""
    try:
        tables = [line["file"] for line in read_problem(folder)["lines"]]
    except (InputError, KeyError, TypeError):
        return []
    return [*tables, *(name.removesuffix("csv") + "png" for name in tables)]


def clear(folder: Path) -> None:
    """Remove what shows the end of an earlier run. It comes before any new number is written."""
    remove(folder, [formats.REPORT, *formats.PICTURES, *_line_files(folder), formats.INTERVALS])


def remove_run(folder: Path) -> None:
    """Remove all of a run's files, and no others."""
    clear(folder)
    remove(folder, [formats.SUMMARY, *formats.RUN_FILES, formats.STEPS, formats.LEVELS])


def copy_run(source: Path, target: Path, summary: Json) -> None:
    """`summary` is that of the run that is meant."""
    if read_summary(source).get("timings") != summary["timings"]:
        raise InputError(f"{source} no longer holds this result, so it cannot be copied.")
    if target.samefile(source):
        return
    remove_run(target)
    for name in (formats.LEVELS, formats.STEPS, *formats.RUN_FILES, *_line_files(source)):
        if (source / name).is_file():
            with replacing(target / name) as scratch:
                shutil.copyfile(source / name, scratch)
