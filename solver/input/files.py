"""Everything that a problem file refers to, read once and then independent of the disk."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

from meshes.drawings import is_drawing
from meshes.initial.data import MeshData
from solver import examples
from solver.input import toml
from solver.input.bh.reading import read_table
from solver.input.document import Document, read_document
from solver.input.femm import is_model, translated
from solver.input.sections.meshing import in_metres, mesh_of
from solver.input.text import read_text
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


def read_files(
    problem: str | Path | Mapping[str, object], parameters: Mapping[str, object], comm: "MPI.Comm"
) -> ProblemFiles:
    """`problem` is a built-in's name, a path or a file's content. Collective; only rank 0 reads."""
    from solver.runtime.collective import on_root  # `inspect` uses this module without MPI

    values = {name: _plain(v) for name, v in parameters.items()}
    whole = []

    def read() -> ProblemFiles:
        if isinstance(problem, Mapping):
            with at(UNSAVED):
                whole.append(_from_text(UNSAVED, Path(UNSAVED), toml.document(problem), values))
        else:
            whole.append(_read(str(problem), values))
        return replace(whole[0], mesh=None)

    shared = on_root(comm, read)
    return whole[0] if whole else shared


def _plain(value: object) -> object:
    """A number of any type as a float. Whatever else it is, the document will judge it."""
    with suppress(OverflowError):
        if isinstance(value, Real) and not isinstance(value, bool):
            return float(value)
    return value


def _mesh(problem: Path, document: Document) -> tuple[MeshData, frozenset[str]]:
    return mesh_of(document, _beside(problem, document.mesh.file or ""))


def _read(name: str, parameters: dict[str, object]) -> ProblemFiles:
    if not os.path.isfile(name):
        name = examples.spelt(name)
    path = examples.path(name) if name in examples.names() else Path(name)
    if not path.suffix and not path.is_file():
        advice = suggestion(name, examples.names())
        raise InputError(f"'{name}' is neither a problem file nor a built-in example. {advice}")
    with at(name):
        if path.suffix.lower() in (".msh", ".xdmf", ".vtu", ".mesh", ".inp"):
            raise InputError("This is a mesh. Name it under [mesh] in a .toml problem file.")
        if is_drawing(path):
            raise InputError("This is a drawing. Name it under [mesh] in a .toml problem file.")
        if not is_model(path):
            return _from_toml(name, path, parameters)
        with translated(path) as (problem, warnings):
            files = _from_toml(name, problem, parameters)
    assert files.mesh
    # How the translation's own tables were read is of no interest.
    tables = {k: replace(t, reading=t.reading.rpartition("; ")[2]) for k, t in files.tables.items()}
    mesh = replace(files.mesh, warnings=(*warnings, *files.mesh.warnings))
    return replace(files, mesh=mesh, tables=tables)


def drawn_mesh(path: Path, parameters: dict[str, object]) -> MeshData:
    """That of a problem file, in its own unit."""
    with at(str(path)):
        document = read_document(read_text(path, MAX_MEGABYTES), parameters)
        with at("[mesh]"):
            return _mesh(path, document)[0]


def _from_toml(name: str, path: Path, parameters: dict[str, object]) -> ProblemFiles:
    return _from_text(name, path, read_text(path, MAX_MEGABYTES), parameters)


def _from_text(name: str, path: Path, text: str, parameters: dict[str, object]) -> ProblemFiles:
    document = read_document(text, parameters)
    with at("[mesh]"):
        mesh, drawn = _mesh(path, document)
    if document.mesh.is_drawing:
        # These go with the mesh, since a resumed run no longer has the drawing.
        idle = read_document(text, parameters, drawn).warnings
        mesh = replace(mesh, warnings=(*mesh.warnings, *idle))
    mesh = in_metres(document, mesh)
    tables = {}
    for region, table in document.regions.items():
        for name_of_key in (key for key in table if document.physics.key(key).names_file):
            entry = table[name_of_key]
            with at(f"{heading('region', region)} {name_of_key}: {entry['file']}"):
                file = _beside(path, entry["file"])
                keys = (entry.get(key) for key in ("columns", "units", "sheet"))
                tables[region] = read_table(file, *keys)
    return ProblemFiles(name, text, parameters, mesh, tables)


def _beside(problem: Path, name: str) -> Path:
    """A path as a problem file gives it, perhaps written on Windows."""
    if any(character < " " for character in name):
        raise InputError("The path holds an escape such as \\t. Write paths with /.")
    path = Path(name.replace("\\", "/"))
    return _in_any_case(problem.parent / (path.expanduser() if name.startswith("~/") else path))


def _in_any_case(path: Path) -> Path:
    """If the path does not exist, the only one that differs from it just in letter case."""
    if os.path.exists(path) or path == path.parent or len(path.parts) > 100:
        return path
    with suppress(OSError):
        folder = _in_any_case(path.parent)
        alike = [p for p in folder.iterdir() if p.name.casefold() == path.name.casefold()]
        if folder / path.name in alike or len(alike) == 1:
            return alike[0] if len(alike) == 1 else folder / path.name
    return path
