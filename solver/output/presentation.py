"""A run's folder as a whole: its pictures and report, and clearing and copying it."""

import shutil
from pathlib import Path

from solver.output.pages import render
from solver.runtime.errors import InputError
from solver.storage import formats
from solver.storage.folder import remove, replacing, write_text
from solver.storage.migrations import read_problem, read_summary
from solver.storage.tables import Json


def stored(folder: Path) -> tuple[Json, Json]:
    return read_summary(folder), read_problem(folder)


def draw(folder: Path, fields: Path | None = None) -> list[str]:
    """Returns warnings. `fields` stands in for solution.h5."""
    from solver.output.pictures.run import draw_run  # matplotlib is slow to import

    return draw_run(folder, *stored(folder), fields or folder / formats.FIELDS)


def report(folder: Path) -> None:
    summary, problem = stored(folder)
    if summary:
        values = {"title": problem["name"], "folder": folder, "summary": summary}
        write_text(folder / formats.REPORT, render("run.html", problem=problem, **values))


def line_files(folder: Path) -> list[str]:
    """The tables and pictures that an earlier run has written for its lines."""
    try:
        tables = [line["file"] for line in read_problem(folder)["lines"]]
    except (InputError, KeyError, TypeError):
        return []
    return [*tables, *(name.removesuffix("csv") + "png" for name in tables)]


def clear(folder: Path) -> None:
    """Remove what shows the end of an earlier run. It comes before any new number is written."""
    remove(folder, [formats.REPORT, *formats.PICTURES, *line_files(folder), formats.INTERVALS])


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
    for name in (formats.LEVELS, formats.STEPS, *formats.RUN_FILES, *line_files(source)):
        if (source / name).is_file():
            with replacing(target / name) as scratch:
                shutil.copyfile(source / name, scratch)
