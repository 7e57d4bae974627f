"""Everything that a problem file refers to, read once and then independent of the disk."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from meshes.drawings import is_drawing
from meshes.drawings.staging import CheckedDrawing, in_any_case, load_drawing
from meshes.initial.data import MeshData
from meshes.slips import Remark
from solver import examples
from solver.input import toml
from solver.input.bh.reading import MAX_MEGABYTES as TABLE_MEGABYTES
from solver.input.bh.reading import table_of
from solver.input.description import Description, checked_overrides, read_description
from solver.input.femm import is_model, translated, without_file_names
from solver.input.sections.meshing import in_metres, mesh_of
from solver.input.text import read_bytes, read_text
from solver.input.values import at, heading
from solver.physics.bh_table import BHTable
from solver.runtime.errors import InputError, suggestion

if TYPE_CHECKING:
    from mpi4py import MPI

MAX_MEGABYTES = 1
UNSAVED = "problem.toml"  # what a dict is called. Its paths start from the working folder


@dataclass(frozen=True, eq=False)
class ProblemFiles:
    """What a checkpoint needs to set a problem up again.

    Attributes:
        name: The file's, without its folders, since results show it.
        mesh: In metres. On rank 0 only.
        tables: By the name of the region table that refers to each.
        probes: Those that are added to the file's.
        accept: The slips that are accepted beside those that the file names.
    """

    name: str
    text: str
    parameters: dict[str, object]
    mesh: MeshData | None
    tables: dict[str, BHTable]
    probes: dict[str, list[float]] = field(default_factory=dict)
    accept: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class ProblemSource:
    """A problem's files as they were when they were read, for any values of its parameters.

    Attributes:
        shape: A mesh in its own unit, or a drawing that is yet to be meshed.
        translation: The warnings from translating a FEMM model. None for a problem file.
    """

    name: str
    text: str
    shape: MeshData | CheckedDrawing
    tables: dict[str, BHTable]
    translation: tuple[Remark, ...] | None = None

    def files(self, parameters: Mapping[str, object]) -> ProblemFiles:
        """Reads nothing more of the user's. Messages name no folder."""
        with at(self.name):
            values = checked_overrides(parameters)
            description, mesh = read_description(self.text, values), self.shape
            if not isinstance(mesh, MeshData):
                with at("[mesh]") if self.translation is None else without_file_names():
                    mesh, drawn = mesh_of(description, mesh)
                # These go with the mesh, since a resumed run no longer has the drawing.
                mesh = replace(
                    mesh, warnings=(*mesh.warnings, *description.unused_parameters(drawn))
                )
            mesh = in_metres(description, mesh)
        mesh = replace(mesh, warnings=(*(self.translation or ()), *mesh.warnings))
        return ProblemFiles(self.name, self.text, values, mesh, self.tables)


def read_files(
    problem: str | Path | Mapping[str, object], parameters: Mapping[str, object], comm: "MPI.Comm"
) -> ProblemFiles:
    """As `read_source`, with a drawing meshed. Collective; only rank 0 reads."""
    return shared(comm, lambda: read_source(problem, parameters).files(parameters))


def shared(comm: "MPI.Comm", read: Callable[[], ProblemFiles]) -> ProblemFiles:
    """What rank 0 reads, on all ranks but for the mesh. Collective."""
    from solver.runtime.collective import on_root  # `inspect` uses this module without MPI

    whole = []

    def without_mesh() -> ProblemFiles:
        whole.append(read())
        return replace(whole[0], mesh=None)

    files = on_root(comm, without_mesh)
    return whole[0] if whole else files


def read_source(
    problem: str | Path | Mapping[str, object], parameters: Mapping[str, object]
) -> ProblemSource:
    """`problem` is a built-in's name, a path or a file's content. `parameters` are only checked."""
    if isinstance(problem, Mapping):
        with at(UNSAVED):
            return _source(UNSAVED, Path(UNSAVED), toml.document(problem), parameters)
    given = str(problem) if os.path.isfile(problem) else examples.spelt(str(problem))
    path, name = (
        examples.path(given) if given in examples.names() else Path(given),
        Path(given).name,
    )
    if not path.suffix and not path.is_file():
        advice = suggestion(given, examples.names())
        raise InputError(f"'{given}' is neither a problem file nor a built-in example. {advice}")
    with at(given):
        if path.suffix.lower() in (".msh", ".xdmf", ".vtu", ".mesh", ".inp"):
            raise InputError("This is a mesh. Name it under [mesh] in a .toml problem file.")
        if is_drawing(path):
            raise InputError("This is a drawing. Name it under [mesh] in a .toml problem file.")
        if not is_model(path):
            return _source(name, path, read_text(path, MAX_MEGABYTES), parameters)
        with translated(path) as (path, warnings):
            source = _source(name, path, read_text(path, MAX_MEGABYTES), parameters)
    # How the translation's own tables were read is of no interest.
    tables = {
        k: replace(t, reading=t.reading.rpartition("; ")[2]) for k, t in source.tables.items()
    }
    return replace(source, tables=tables, translation=tuple(warnings))


def drawn_mesh(path: Path, parameters: dict[str, object]) -> MeshData:
    """That of a problem file, in its own unit."""
    with at(str(path)):
        description = read_description(read_text(path, MAX_MEGABYTES), parameters)
        with at("[mesh]"):
            shape = _shape(path, description)
            return shape if isinstance(shape, MeshData) else mesh_of(description, shape)[0]


def _source(name: str, path: Path, text: str, parameters: Mapping[str, object]) -> ProblemSource:
    description = read_description(text, parameters)
    with at("[mesh]"):
        shape = _shape(path, description)
    tables = {}
    for region, table in description.regions.items():
        for name_of_key in (key for key in table if description.physics.key(key).kind == "file"):
            entry = table[name_of_key]
            with at(f"{heading('region', region)} {name_of_key}: {entry['file']}"):
                data = read_bytes(_beside(path, entry["file"]), TABLE_MEGABYTES)
                tables[region] = table_of(data, entry)
    return ProblemSource(name, text, shape, tables)


def _shape(problem: Path, description: Description) -> MeshData | CheckedDrawing:
    path = _beside(problem, description.mesh.file or "")
    return load_drawing(path) if description.mesh.is_drawing else mesh_of(description, path)[0]


def _beside(problem: Path, name: str) -> Path:
    """A path as a problem file gives it, perhaps written on Windows."""
    if any(character < " " for character in name):
        raise InputError("The path holds an escape such as \\t. Write paths with /.")
    path = Path(name.replace("\\", "/"))
    return in_any_case(problem.parent / (path.expanduser() if name.startswith("~/") else path))
