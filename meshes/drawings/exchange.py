"""What passes between the solver and Gmsh's process: JSON and plain arrays, in a shared folder."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from meshes.initial.data import MeshError

OUT_OF_MEMORY, NO_GMSH, NO_SPACE = 3, 4, 5  # exit statuses


@dataclass(frozen=True)
class Request:
    """What to mesh.

    Attributes:
        script: The drawing's name in the folder.
        unknown: The names and options that it may use only if they are harmless.
        size: The longest edge allowed.
        cad_unit: OpenCASCADE's name for the unit to which STEP and IGES files are converted.
        transfinite: Whether the drawing prescribes numbers of cells, which sizes do not override.
        periodic: The names of boundaries that must be meshed alike.
        sides: For those that are chosen by their position, the tags of the curves or surfaces.
        most_cells: How many would fill the memory.
    """

    script: str
    unknown: dict[str, tuple[int, int]]
    parameters: dict[str, float]
    size: float | None
    in_metres: bool
    cad_unit: str
    transfinite: bool
    periodic: list[tuple[str, str]]
    sides: dict[str, list[int]] = field(default_factory=dict)
    most_cells: float = 0

    def write(self, folder: Path) -> None:
        (folder / "request.json").write_text(json.dumps(asdict(self)))

    @classmethod
    def read(cls, folder: Path) -> "Request":
        return cls(**json.loads((folder / "request.json").read_text()))


def write_reply(folder: Path, facts: dict[str, Any], arrays: dict[str, Any]) -> None:
    """A refused drawing has only the fact "error". A slip becomes a list of two texts."""
    np.savez(folder / "reply.npz", **arrays)
    text = json.dumps(facts).replace(json.dumps(f"{folder}/")[1:-1], "")
    (folder / "reply.json").write_text(text)


def read_reply(folder: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    facts = json.loads((folder / "reply.json").read_text())
    if "error" in facts:
        raise MeshError(facts["error"])
    with np.load(folder / "reply.npz", allow_pickle=False) as arrays:
        return facts, dict(arrays)
