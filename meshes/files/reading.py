"""Chooses a reader, and turns every failure into one message."""

import shlex
from pathlib import Path
from pkgutil import resolve_name

import numpy as np

from meshes.files.assembly import assemble
from meshes.files.raw import RawMesh, damaged
from meshes.files.text import checked
from meshes.initial.data import MeshData, MeshError

_READERS = {  # each is imported when it is needed
    (".msh", ".msh2", ".msh4"): "gmsh:read",
    (".vol", ".vol.gz"): "netgen:read",
    (".bdf", ".nas", ".fem"): "nastran:read",
    (".xdmf", ".xmf"): "xdmf:read",
    (".inp",): "abaqus:read",
    (".mesh",): "medit:read",
    (".vtk",): "vtk_med:read_vtk",
    (".vtu",): "vtk_med:read_vtu",
    (".med",): "vtk_med:read_med",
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
        raise MeshError(f"{path}: the mesh does not fit in memory. Use a coarser one.") from error


def _read(path: Path) -> RawMesh:
    try:
        with checked(path).open("rb") as file:
            start = file.read(64).lstrip()
        if start.startswith(b"version https://git-lfs"):
            raise MeshError("this is a Git LFS pointer, not the mesh. Run 'git lfs pull'.")
        name = ".msh" if b"$MeshFormat" in start else path.name.lower()
        is_fluent = start.startswith(b"(")  # Fluent also uses the extension .msh
        for extensions, reader in _READERS.items():
            if name.endswith(extensions) and not is_fluent:
                return resolve_name(f"meshes.files.{reader}")(path)
        raise MeshError(_why_unread(path, is_fluent))
    except (MeshError, MemoryError):
        raise
    except OSError as error:
        raise MeshError(f"it cannot be read ({error}). Check it and its permissions.") from error
    except Exception as error:  # parsers, ours and others', fail on bad input in many ways
        raise damaged(f"reading it failed with {type(error).__name__}: {error}"[:200]) from error


def _why_unread(path: Path, is_fluent: bool) -> str:
    if (suffix := path.suffix.lower()) in (".pvtu", ".pvtk", ".vtm"):
        from meshes.files.vtk_med import MERGE_PIECES

        return f"this only lists the partitions of a mesh. {MERGE_PIECES}"
    if suffix in (".geo", ".step", ".stp", ".iges", ".igs", ".brep"):
        return (
            "this is a geometry, not a mesh. Write a .geo drawing with the line "
            f'Merge "{path.name}"; and name that drawing under [mesh].'
        )
    if suffix == ".dxf":
        return "DXF is not read. Export it as STEP, and Merge that in a .geo drawing."
    options = ["-i", "ansys"] if is_fluent else []
    command = shlex.join(["meshio", "convert", *options, path.name, f"{path.stem}.vtu"])
    return (
        f"this format is not read. The extensions are {', '.join(e[0] for e in _READERS)}. "
        f"Export the mesh for Gmsh, or convert it and check the result with inspect: {command}"
    )
