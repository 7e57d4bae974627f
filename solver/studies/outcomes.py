"""A study's runs, read back from their files."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from solver.runtime.errors import InputError
from solver.storage.formats import LEVELS, STEPS
from solver.storage.migrations import read_summary
from solver.storage.tables import Json, read_columns
from solver.studies.plan import Case, Manifest

COLUMNS = ("level", "cells", "steps", "estimator", "energy", "error", "work", "seconds")


@dataclass(frozen=True)
class Outcome:
    """Of a finished run. `levels` holds columns of levels.csv."""

    case: Case
    folder: Path
    summary: Json
    levels: dict[str, list[Any]]

    @cached_property
    def steps(self) -> dict[str, list[Any]]:
        return read_columns(self.folder / STEPS, ("cells", "estimator", "work"))

    def setting(self, name: str) -> Any:
        return self.summary["settings"][name]


def finished(folder: Path, manifest: Manifest) -> list[Outcome]:
    """A run whose files are missing or damaged is no longer finished."""
    outcomes = []
    for case in (case for case in manifest.cases if case.folder in manifest.finished):
        run = folder / case.folder
        with suppress(InputError):
            summary = read_summary(run)
            if summary and summary["status"] not in ("interrupted", "failed"):
                outcomes.append(Outcome(case, run, summary, read_columns(run / LEVELS, COLUMNS)))
    return outcomes


def scalars(summary: Json) -> dict[str, Json]:
    """Its quantities, with an entry for each component of a vector, and for each inductance."""
    entries = {}
    for name, entry in summary["quantities"].items():
        if isinstance(entry["value"], list):
            for axis, value, interval in zip("xy", entry["value"], entry["interval"], strict=True):
                entries[f"{name}.{axis}"] = entry | {"value": value, "interval": interval}
        else:
            entries[name] = entry
        if "inductance" in entry:
            entries[f"{name}.inductance"] = entry["inductance"]
    return entries
