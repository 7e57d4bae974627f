"""Which runs a study consists of, its record of them, and those that have finished."""

import hashlib
import itertools
import json
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from solver.output.options import shown
from solver.problem.settings import checked, spelt
from solver.runtime.errors import InputError
from solver.storage.folder import file_name, write_text
from solver.storage.formats import (
    CASE,
    LEVELS,
    OPTIONAL_STUDY_ENTRIES,
    RECEIPT,
    STEPS,
    STUDY,
    STUDY_ENTRIES,
    STUDY_VERSION,
)
from solver.storage.migrations import read_summary
from solver.storage.tables import Json, by_name, read_columns, read_json, write_json

MAX_RUNS = 10_000
COLUMNS = ("level", "cells", "steps", "estimator", "energy", "error", "work", "seconds")


@dataclass(frozen=True)
class Case:
    """One run. `varied` holds the values that set it apart from the others."""

    problem: str
    settings: dict[str, Any]
    parameters: dict[str, float | str]
    varied: dict[str, Any]

    @property
    def label(self) -> str:
        return ", ".join(f"{name}={shown(value)}" for name, value in self.varied.items()) or "run"

    @cached_property
    def folder(self) -> str:
        return file_name(self.label.replace(", ", "_"))


@dataclass
class Manifest:
    """study.json.

    Attributes:
        finished: The `digest` of each finished run, by its folder. It includes the runs of
            earlier commands that are not among the cases any more.
        failed: Likewise, the message of each run that has failed.
        source: The digest of the problem's files. Empty in a study of release 1.1 or before.
    """

    cases: list[Case]
    paper: bool = False
    finished: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
    source: str = ""
    probes: dict[str, list[float]] = field(default_factory=dict)
    accept: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        """With the runs that have finished since it was written."""
        content = read_json(folder / STUDY, STUDY_VERSION)
        try:
            entries = {key: content[key] for key in STUDY_ENTRIES}
            entries |= {key: content[key] for key in OPTIONAL_STUDY_ENTRIES if key in content}
            entries["cases"] = [Case(**{k: case[k] for k in CASE}) for case in content["cases"]]
            entries["finished"] |= receipts(folder)
        except (KeyError, TypeError) as error:
            raise InputError(f"{folder / STUDY} is damaged: {error!r}") from None
        return cls(**entries)

    def write(self, folder: Path) -> None:
        content = by_name(self, (*STUDY_ENTRIES, *OPTIONAL_STUDY_ENTRIES))
        content["cases"] = [by_name(case, CASE) for case in self.cases]
        write_json(folder / STUDY, {"format_version": STUDY_VERSION, **content})

    def digest(self, case: Case) -> str:
        options = json.dumps([case.settings, case.parameters, self.probes], sort_keys=True)
        return f"{self.source}:{hashlib.sha256(options.encode()).hexdigest()}"

    def write_receipt(self, folder: Path, case: Case) -> None:
        """Writing study.json after each run would take quadratic time, and only rank 0 can."""
        write_text(folder / case.folder / RECEIPT, f"{case.folder} {self.digest(case)}")


def receipts(folder: Path) -> dict[str, str]:
    """The digests, by the runs' folders. A user's copy of a run does not count."""
    digests = {}
    for path in folder.glob(f"*/{RECEIPT}"):
        name, _, digest = path.read_text(encoding="ascii", errors="replace").partition(" ")
        if name == path.parent.name:
            digests[name] = digest
    return digests


def combinations(
    problem: str, settings: Mapping[str, Any], parameters: Mapping[str, str]
) -> list[Case]:
    """Every combination of the comma-separated lists."""
    by_setting, by_parameter = {}, {}
    for name, text in settings.items():
        if name == "petsc_options" or not isinstance(text, str):
            by_setting[spelt(name)] = [checked(name, text)]
        else:
            by_setting[spelt(name)] = list(dict.fromkeys(checked(name, v) for v in _split(text)))
    for name, text in parameters.items():
        by_parameter[name] = list(dict.fromkeys(map(_number_or_formula, _split(text))))
    lists = [*by_setting.values(), *by_parameter.values()]
    if math.prod(map(len, lists)) > MAX_RUNS:
        raise InputError(f"The lists make more than the limit of {MAX_RUNS} runs.")
    labels = [*by_setting, *(f"set.{name}" if name in by_setting else name for name in parameters)]
    return [
        Case(
            problem,
            dict(zip(by_setting, row, strict=False)),
            dict(zip(by_parameter, row[len(by_setting) :], strict=True)),
            {k: v for k, v, choices in zip(labels, row, lists, strict=True) if len(choices) > 1},
        )
        for row in itertools.product(*lists)
    ]


def _split(text: str) -> list[str]:
    """At the commas outside a formula's brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts if part.strip()] or [text]


def _number_or_formula(text: str) -> float | str:
    try:
        return float(text) if abs(float(text)) < float("inf") else text
    except ValueError:
        if ":" in text:
            raise InputError(f"List the values, as in 1,2,3. {text!r:.60} is no list.") from None
        return text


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
