"""A study's runs, read back from their files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from solver.storage.formats import LEVELS, SUMMARY, SUMMARY_VERSION
from solver.storage.tables import Json, read_columns, read_json
from solver.studies.plan import Case, Manifest

COLUMNS = ("level", "cells", "steps", "estimator", "error", "work", "seconds")


@dataclass(frozen=True)
class Outcome:
    """Of a finished run. `levels` holds columns of levels.csv."""

    case: Case
    folder: Path
    summary: Json
    levels: dict[str, list[Any]]

    def setting(self, name: str) -> Any:
        return self.summary["settings"][name]


def finished(folder: Path, manifest: Manifest) -> list[Outcome]:
    return [
        Outcome(
            case,
            folder / case.folder,
            read_json(folder / case.folder / SUMMARY, SUMMARY_VERSION),
            read_columns(folder / case.folder / LEVELS, COLUMNS),
        )
        for case in manifest.cases
        if case.folder in manifest.finished
    ]


def scalars(summary: Json) -> dict[str, Json]:
    """Its quantities, with an entry for each component of a vector, and for each inductance."""
    found = {}
    for name, entry in summary.get("quantities", {}).items():
        if isinstance(entry["value"], list):
            for axis, value, interval in zip("xy", entry["value"], entry["interval"], strict=True):
                found[f"{name}.{axis}"] = entry | {"value": value, "interval": interval}
        else:
            found[name] = entry
        if "inductance" in entry:
            found[f"{name}.inductance"] = entry["inductance"]
    return found
