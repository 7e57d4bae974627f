"""Which runs a study consists of, and its record of them."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from solver.output.options import shown
from solver.problem.settings import checked, spelt
from solver.runtime.errors import InputError
from solver.storage.folder import file_name
from solver.storage.formats import CASE, STUDY, STUDY_ENTRIES, STUDY_VERSION
from solver.storage.tables import by_name, read_json, write_json

MAX_RUNS = 10_000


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

    @property
    def folder(self) -> str:
        return file_name(self.label.replace(", ", "_"))


@dataclass
class Manifest:
    """study.json. By run folder, `finished` has the input's digest and `failed` a message."""

    cases: list[Case]
    paper: bool = False
    finished: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        content = read_json(folder / STUDY, STUDY_VERSION)
        try:
            cases = [Case(**{key: case[key] for key in CASE}) for case in content["cases"]]
            return cls(**{key: content[key] for key in STUDY_ENTRIES} | {"cases": cases})
        except (KeyError, TypeError) as error:
            raise InputError(f"{folder / STUDY} is damaged: {error!r}") from None

    def write(self, folder: Path) -> None:
        content = by_name(self, STUDY_ENTRIES) | {"cases": [by_name(c, CASE) for c in self.cases]}
        write_json(folder / STUDY, {"format_version": STUDY_VERSION, **content})


def combinations(
    problem: str, settings: Mapping[str, Any], parameters: Mapping[str, str]
) -> list[Case]:
    """Every combination of the comma-separated lists."""
    lists: dict[tuple[bool, str], list[Any]] = {}
    for name, text in settings.items():
        single = name == "petsc_options" or not isinstance(text, str)
        values = [checked(name, value) for value in ([text] if single else _split(text))]
        lists[False, spelt(name)] = values if single else list(dict.fromkeys(values))
    for name, text in parameters.items():
        lists[True, name] = list(dict.fromkeys(map(_number_or_formula, _split(text))))
    rows = list(itertools.islice(itertools.product(*lists.values()), MAX_RUNS + 1))
    if len(rows) > MAX_RUNS:
        raise InputError(f"The lists make more than the limit of {MAX_RUNS} runs.")
    cases = []
    for row in rows:
        chosen = dict(zip(lists, row, strict=True))
        own = [{name: v for (p, name), v in chosen.items() if p == kind} for kind in (False, True)]
        varied = {
            f"set.{name}" if is_parameter and (False, name) in lists else name: value
            for (is_parameter, name), value in chosen.items()
            if len(lists[is_parameter, name]) > 1
        }
        cases.append(Case(problem, own[0], own[1], varied))
    return cases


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
