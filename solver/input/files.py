"""Everything that a problem file refers to, read once and then independent of the disk."""

import os
from collections.abc import Callable, Mapping
from dataclasses import field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from meshes.drawings import is_drawing
from meshes.drawings.staging import CheckedDrawing, in_any_case, load_drawing
from meshes.initial.data import MeshData
from meshes.records import frozen
from meshes.slips import Remark
from solver import examples
from solver.input import toml
from solver.input.description import Description, checked_overrides, read_description
from solver.input.femm import is_model
from solver.input.sections.meshing import in_metres, mesh_of
from solver.input.text import read_bytes, read_text
from solver.input.values import at, heading
from solver.physics.bh_table import BHTable
from solver.runtime.errors import InputError, suggestion

if TYPE_CHECKING:
    from mpi4py import MPI

MOST_POINTS = 2_000_000  # of all lines
MAX_MEGABYTES = 1
UNSAVED = "problem.toml"  # what a dict is called. Its paths start from the working folder


@frozen()
class ProblemFiles:
    """What a checkpoint needs to set a problem up again.

    Attributes:
        name: The file's, without its folders, since results show it.
        mesh: In metres. On rank 0 only.
        tables: By the name of the region table that refers to each.
        probes: Those that are added to the file's.
        accept: The slips that are accepted beside those that the file names.
        is_stored: Whether it is a stored run's, which opens whatever the limits on input are.
    """

    name: str
    text: str
    parameters: dict[str, object]
    mesh: MeshData | None
    tables: dict[str, BHTable]
    probes: dict[str, list[float]] = field(default_factory=dict)
    accept: frozenset[str] = frozenset()
    is_stored: bool = False


@frozen()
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
            if sum(line.points for line in description.lines.values()) > MOST_POINTS:
                raise InputError(
                    f"The lines have more points than the limit of {MOST_POINTS} in all."
                )
            if not isinstance(mesh, MeshData):
                with at("[mesh]" if self.translation is None else ""):
                    mesh, drawn = mesh_of(description, mesh)
                # These go with the mesh, since a resumed run no longer has the drawing.
                slips = description.unused_parameters(drawn)
                mesh = replace(mesh, warnings=(*mesh.warnings, *slips))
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
    path = examples.path(given) if given in examples.names() else Path(given)
    if not path.suffix and not path.is_file():
        advice = suggestion(given, examples.names())
        raise InputError(f"'{given}' is neither a problem file nor a built-in example. {advice}")
    with at(given):
        if is_drawing(path) or path.suffix.lower() in (".msh", ".xdmf", ".vtu", ".mesh", ".inp"):
            what = "drawing" if is_drawing(path) else "mesh"
            raise InputError(f"This is a {what}. Name it under [mesh] in a .toml problem file.")
        if is_model(path):
            return _translated(path, parameters)
        return _source(Path(given).name, path, read_text(path, MAX_MEGABYTES), parameters)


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
    tables = _tables(description, lambda file, limit: read_bytes(_beside(path, file), limit))
    return ProblemSource(name, text, shape, tables)


def _translated(path: Path, parameters: Mapping[str, object]) -> ProblemSource:
    from solver.input.femm.translation import translate

    translation = translate(path)
    description = read_description(text := translation.text, parameters)
    tables = _tables(description, lambda file, _: translation.sources[file].encode())
    # How the translation's own tables were read is of no interest.
    tables = {k: replace(t, reading=t.reading.rpartition("; ")[2]) for k, t in tables.items()}
    return ProblemSource(path.name, text, translation.drawing, tables, tuple(translation.warnings))


def _tables(description: Description, read: Callable[[str, int], bytes]) -> dict[str, BHTable]:
    """`read` takes a file's name, and the most megabytes that it may have."""
    tables, known = {}, dict[str, BHTable]()
    for region, table in description.regions.items():
        for key in (key for key in table if description.physics.key(key).kind == "file"):
            from solver.input.bh.reading import MAX_MEGABYTES, table_of  # most runs have none

            if (entry := repr(table[key])) not in known:
                with at(f"{heading('region', region)} {key}: {table[key]['file']}"):
                    known[entry] = table_of(read(table[key]["file"], MAX_MEGABYTES), table[key])
            tables[region] = known[entry]
    return tables


def _shape(problem: Path, description: Description) -> MeshData | CheckedDrawing:
    path = _beside(problem, description.mesh.file or "")
    return load_drawing(path) if description.mesh.is_drawing else mesh_of(description, path)[0]


def _beside(problem: Path, name: str) -> Path:
    """A path as a problem file gives it, perhaps written on Windows."""
    if any(character < " " for character in name):
        raise InputError("The path holds an escape such as \\t. Write paths with /.")
    path = Path(name.replace("\\", "/"))
    return in_any_case(problem.parent / (path.expanduser() if name.startswith("~/") else path))
