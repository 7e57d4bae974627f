"""What passes between the solver and Gmsh's process: JSON and plain arrays, in a shared folder."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from meshes.initial.data import MeshError

OUT_OF_MEMORY = 3  # the exit status that says so
NO_GMSH = 4


@dataclass(frozen=True)
class Request:
    """What to mesh.

    Attributes:
        script: The drawing's name in the folder.
        size: The longest edge allowed.
        cad_unit: OpenCASCADE's name for the unit to which STEP and IGES files are converted.
        transfinite: Whether the drawing prescribes numbers of cells, which sizes do not override.
        periodic: The names of boundaries that must be meshed alike.
    """

    script: str
    parameters: dict[str, float]
    size: float | None
    cad_unit: str
    transfinite: bool
    periodic: list[tuple[str, str]]

    def write(self, folder: Path) -> None:
        (folder / "request.json").write_text(json.dumps(asdict(self)))

    @classmethod
    def read(cls, folder: Path) -> "Request":
        return cls(**json.loads((folder / "request.json").read_text()))


def write_reply(folder: Path, facts: dict[str, Any], arrays: dict[str, Any]) -> None:
    """A refused drawing has only the fact "error". Facts are written last, to mark the end."""
    np.savez(folder / "reply.npz", **arrays)
    (folder / "reply.json").write_text(json.dumps(facts))


def has_reply(folder: Path) -> bool:
    return (folder / "reply.json").exists()


def read_reply(folder: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    facts = json.loads((folder / "reply.json").read_text())
    if "error" in facts:
        raise MeshError(facts["error"])
    with np.load(folder / "reply.npz", allow_pickle=False) as arrays:
        return facts, dict(arrays)
