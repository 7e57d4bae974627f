"""Reading stored files in today's terms. All that is known of earlier releases' files is here."""

import copy
import shlex
from pathlib import Path
from typing import Any

import numpy as np

from solver.physics import physics_with
from solver.problem.slips import SLIPS
from solver.runtime.errors import InputError
from solver.storage import formats
from solver.storage.tables import Json, read_json

_ADDED_TO_SUMMARY: Json = {"iteration": None, "complete": True, "quantities": {}, "accepted": {}}
_ADDED_TO_SUMMARY["geometry"] = {"deviation": None, "depth": None, "sector": None}
# In place of the problem.json that 1.0 did not write, nor a run that has no finished level.
UNDESCRIBED = {
    **{"name": "A run", "text": None, "command": None, "physics": "", "unit": "", "sector": None},
    **{"open": False, "regions": [], "boundaries": [], "lines": []},
}


class _WithDefaults(dict[str, Any]):
    """It equals the stored JSON, and yet answers for the keys that have been added since."""

    def __init__(self, stored: Json, defaults: Json) -> None:
        super().__init__(stored)
        self._defaults = copy.deepcopy(defaults)
        for key in (key for key in stored if isinstance(defaults.get(key), dict)):
            self[key] = _WithDefaults(stored[key], defaults[key])

    def __missing__(self, key: str) -> Any:
        return self._defaults[key]


def read_summary(folder: Path) -> Json:
    """Empty if the run has not ended."""
    if not (path := folder / formats.SUMMARY).exists():
        return {}
    return _WithDefaults(read_json(path, formats.SUMMARY_VERSION), _ADDED_TO_SUMMARY)


def read_problem(folder: Path) -> Json:
    if not (path := folder / formats.PROBLEM).exists():
        return copy.deepcopy(UNDESCRIBED)
    problem = read_json(path, formats.PROBLEM_VERSION)
    for line in problem["lines"]:
        if not formats.LINE.fullmatch(line["file"]):
            raise InputError(f"{path} is damaged: it names {line['file']!r}.")
    # 1.1 kept the folders of the problem's path.
    typed, problem["name"] = problem["name"], Path(problem["name"]).name
    if problem["command"]:
        bare = shlex.quote(problem["name"])
        problem["command"] = problem["command"].replace(f"run {shlex.quote(typed)}", f"run {bare}")
    return problem


def upgraded_checkpoint(state: Json) -> Json:
    """Its "state". Slips were once only warnings, so a run that lists none has accepted all."""
    source = {"probes": {}, "precision": 0.0, "unit": "", "deviation": None, "slips": {}}
    source["closed_gap"] = 0.0
    source |= {"accept": list(SLIPS), **state["source"], "name": Path(state["source"]["name"]).name}
    # Without "quantities", no interval of an earlier level is reported: it may have been cut short.
    added: Json = {"intervals": [], "quantities": {}, "bodies": []}
    return (
        added
        | state
        | {"source": source, "memory": {"floor": 0.02, "last": False} | state["memory"]}
    )


def read_last_level(path: Path, problem: Json) -> tuple[int, dict[str, np.ndarray], Json]:
    """From solution.h5, its number and its arrays; and `problem`, with what only they can tell."""
    import h5py

    try:
        with h5py.File(path, locking=False) as content:
            level = max(int(name.removeprefix("level_")) for name in content)
            arrays = {name: values[()] for name, values in content[f"level_{level}"].items()}
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is missing or damaged: {error}") from None
    arrays.setdefault("boundaries", arrays["topology"][:0])
    if not problem["regions"]:
        physics, tags = physics_with(arrays), np.unique(arrays["region"]).tolist()
        problem = problem | {"physics": physics.name, "unit": "m" if physics.unit else ""}
        problem["regions"] = [{"name": str(tag), "tag": tag} for tag in tags]
    return level, arrays, problem
