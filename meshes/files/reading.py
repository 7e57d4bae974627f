"""Chooses a reader, and turns every failure into one message."""

import shlex
from pathlib import Path

import numpy as np

from meshes.files import abaqus, gmsh, medit, nastran, netgen, vtk_med, xdmf
from meshes.files.assembly import assemble
from meshes.files.raw import RawMesh, damaged
from meshes.files.text import check_file, contents
from meshes.initial.data import MeshData, MeshError

_READERS = {
    **dict.fromkeys([".bdf", ".nas", ".fem"], nastran.read),
    **dict.fromkeys([".xdmf", ".xmf"], xdmf.read),
    ".inp": abaqus.read,
    ".mesh": medit.read,
    ".vtk": vtk_med.read_vtk,
    ".vtu": vtk_med.read_vtu,
    ".med": vtk_med.read_med,
}


def read_mesh(path: Path) -> MeshData:
    """Reads and checks a mesh of triangles or tetrahedra. Prints nothing.

    The curves are those of the file, even if they fold. `shaped` makes the mesh fit for a run.

    Raises:
        MeshError: With the file, the cause and the remedy.
    """
    try:
        with np.errstate(all="ignore"):  # the checks refuse NaN and infinity later
            return assemble(_read(Path(path)))
    except MeshError as error:
        raise MeshError(f"{path}: {error}") from error
    except MemoryError as error:
        raise MeshError(
            f"{path}: the mesh does not fit in memory. Start from a coarser one."
        ) from error


def _read(path: Path) -> RawMesh:
    try:
        check_file(path)
        with path.open("rb") as file:
            start = file.read(64).lstrip()
        if start.startswith(b"version https://git-lfs"):
            raise MeshError("this is a Git LFS pointer, not the mesh. Run 'git lfs pull'.")
        suffix = path.suffix.lower()
        is_fluent = start.startswith(b"(")  # Fluent also uses the extension .msh
        if b"$MeshFormat" in start or (suffix in (".msh", ".msh2", ".msh4") and not is_fluent):
            return gmsh.read(path)
        if path.name.lower().endswith((".vol", ".vol.gz")):
            return netgen.read(contents(path))
        if suffix in _READERS:
            return _READERS[suffix](path)
        raise _unsupported(path, "-i ansys " if is_fluent else "")
    except (MeshError, MemoryError):
        raise
    except OSError as error:
        raise MeshError(
            f"{error.filename or 'it'} cannot be read ({error.strerror or error}). "
            "Check the file and its permissions."
        ) from error
    except Exception as error:  # parsers, ours and others', fail on bad input in many ways
        raise damaged(f"reading it failed with {type(error).__name__}: {error}"[:200]) from error


def _unsupported(path: Path, options: str) -> MeshError:
    from meshio import extension_to_filetypes

    if (suffix := path.suffix.lower()) in (".pvtu", ".pvtk", ".vtm"):
        return MeshError(f"this only lists the partitions of a mesh. {vtk_med.MERGE_PIECES}")
    if suffix in (".geo", ".step", ".stp", ".iges", ".igs", ".brep"):
        return MeshError(
            "this is a geometry, not a mesh. Write a .geo drawing with the line "
            f'Merge "{path.name}"; and name that drawing under [mesh].'
        )
    if suffix == ".dxf":
        return MeshError("DXF is not read. Export it as STEP, and Merge that in a .geo drawing.")
    if path.name.lower().endswith(tuple(extension_to_filetypes)):
        names = shlex.join([path.name, path.with_suffix(".vtu").name])
        return MeshError(
            "this format is not read. Export the mesh for Gmsh, or convert it and check the "
            f"result with inspect: meshio convert {options}{names}"
        )
    return MeshError(
        f"the extension '{path.suffix}' names no supported mesh format. "
        f"Use one of .msh, .vol, {', '.join(_READERS)}."
    )
