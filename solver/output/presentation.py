"""The pictures and the report of a run, from its files."""

from pathlib import Path

from solver.output.report.run import write_report
from solver.runtime.errors import InputError
from solver.storage import formats
from solver.storage.folder import remove
from solver.storage.tables import Json, read_json


def stored(folder: Path) -> tuple[Json, Json]:
    """The summary and the problem's description. Either is empty if the run has written none."""
    summary, problem = (
        read_json(folder / name, version) if (folder / name).exists() else {}
        for name, version in (
            (formats.SUMMARY, formats.SUMMARY_VERSION),
            (formats.PROBLEM, formats.PROBLEM_VERSION),
        )
    )
    for line in problem.get("lines", []):
        if not formats.LINE.fullmatch(line["file"]):
            raise InputError(f"{folder / formats.PROBLEM} is damaged: it names {line['file']!r}.")
    return summary, problem


def draw(folder: Path, fields: Path | None = None) -> list[str]:
    """Returns warnings. `fields` stands in for solution.h5."""
    from solver.output.pictures.run import draw_run  # matplotlib is slow to import

    return draw_run(folder, *stored(folder), fields)


def report(folder: Path) -> None:
    summary, problem = stored(folder)
    if summary:
        write_report(folder, summary, problem)


def line_files(folder: Path) -> list[str]:
    """The tables and pictures that an earlier run has written for its lines."""
    try:
        tables = [line["file"] for line in stored(folder)[1].get("lines", [])]
    except (InputError, KeyError, TypeError):
        return []
    return [*tables, *(name.removesuffix("csv") + "png" for name in tables)]


def clear(folder: Path) -> None:
    """Remove what shows an earlier level."""
    remove(folder, [*line_files(folder), *formats.PICTURES, formats.REPORT])
