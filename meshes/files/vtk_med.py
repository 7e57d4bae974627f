"""VTK and MED, which meshio reads, with checks for what it would leave out in silence."""

import codecs
import io
import re
import warnings
from contextlib import redirect_stderr, suppress
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import TYPE_CHECKING

import numpy as np

from meshes.files import notices
from meshes.files.cell_data import tag_blocks
from meshes.files.raw import Block, Label, RawMesh, damaged, integers, simplex_dimension
from meshes.files.text import check_last_line
from meshes.files.xdmf import check_stored
from meshes.initial.data import MeshError
from meshes.slips import Remark
from meshes.text import decode

if TYPE_CHECKING:
    from meshio import Mesh

MERGE_PIECES = "Merge the pieces and their points (in ParaView, Clean to Grid), and save one .vtu."


def read_vtk(path: Path) -> RawMesh:
    data = path.read_bytes().removeprefix(codecs.BOM_UTF8)
    if not re.search(rb"(?m)^BINARY", data[:1000]):
        check_last_line(path, data)
    with NamedTemporaryFile() as copy:  # meshio takes only a path, and no byte-order mark
        Path(copy.name).write_bytes(data)
        mesh = _by_meshio(Path(copy.name), "vtk")
    count = sum(map(len, mesh.cells))
    if (announced := re.search(rb"\nCELL_TYPES +(\d+)", data)) and int(announced[1]) != count:
        raise damaged(f"it announces {int(announced[1])} elements but holds {count}")
    return _raw(mesh, [])


def read_vtu(path: Path) -> RawMesh:
    if len(re.findall(rb"<Piece\s", path.read_bytes())) > 1:  # meshio would keep only one
        raise MeshError(f"the file holds several pieces. {MERGE_PIECES}")
    remarks: list[Remark] = []
    path = path.absolute()
    for index in sorted([*path.parent.glob("*.pvtu"), *path.parent.parent.glob("*.pvtu")]):
        with suppress(OSError):
            text = index.read_bytes() if index.is_file() else b""
            pieces = re.findall(rb"<Piece\s[^>]*?Source\s*=\s*[\"']([^\"']*)", text)
            if len(pieces) > 1 and path in [index.parent / decode(piece) for piece in pieces]:
                evidence = f"{index.name} lists it among {len(pieces)} pieces"
                remarks = [notices.partition(evidence, MERGE_PIECES)]
    return _raw(_by_meshio(path, "vtu"), remarks)


def read_med(path: Path) -> RawMesh:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(lambda _, item: check_stored(item) if hasattr(item, "nbytes") else None)
        mesh = next(iter(file["ENS_MAA"].values()))
        if frame := {1: "cylindrical", 2: "spherical"}.get(int(mesh.attrs.get("REP", 0))):
            raise MeshError(f"it has nodes in a {frame} frame. Export Cartesian coordinates.")
        has = {key for key in ("EQS", "JNT") for group in (file, mesh) if len(group.get(key, ()))}
        unit = decode(bytes(mesh.attrs.get("UNI", b""))[:16].strip(b"\0 "))
    unread = {"EQS": notices.ties("MED equivalences"), "JNT": notices.partition("it has joints")}
    return _raw(_by_meshio(path, "med"), [unread[key] for key in sorted(has)], unit)


def _by_meshio(path: Path, kind: str) -> "Mesh":
    import meshio

    try:
        with redirect_stderr(io.StringIO()) as printed, warnings.catch_warnings(action="ignore"):
            mesh = getattr(meshio, kind).read(str(path))  # meshio.read would exit on failure
    except Exception as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise MeshError(
            f"it cannot be read as {kind} ({detail}). It is truncated or damaged, or in a "
            "variant that meshio lacks. Export it again, if possible in Gmsh's format."
        ) from error
    if re.search(r"cannot\s+handle", printed.getvalue()):
        raise MeshError(
            "it has elements of a type that meshio cannot read. "
            "Export plain triangles or tetrahedra."
        )
    return mesh


def _raw(mesh: "Mesh", remarks: list[Remark], unit: str = "") -> RawMesh:
    # A MED tag is a family, which lists the groups of its elements.
    families: dict[str, list[int]] = {}
    for family, groups in getattr(mesh, "cell_tags", {}).items():
        for name in groups:
            families.setdefault(name, []).append(family)
    blocks = []
    for i, cells in enumerate(mesh.cells):
        if len(cells):
            arrays = {key: np.asarray(values[i]) for key, values in mesh.cell_data.items()}
            tags = arrays.pop("cell_tags", ()) if families else ()
            groups = {Label(k, None): np.flatnonzero(np.isin(tags, v)) for k, v in families.items()}
            block = Block(simplex_dimension(cells.type), integers(cells.data), groups)
            blocks.append((block, arrays))
    # meshio stores Gmsh's names as field data, with their tag and dimension.
    fields = {name: np.asarray(value) for name, value in mesh.field_data.items()}
    names = {
        (int(value[1]), int(value[0])): name
        for name, value in fields.items()
        if value.shape == (2,) and value.dtype.kind in "iu"
    }
    return RawMesh(mesh.points, tag_blocks(blocks, names, remarks), warnings=remarks, unit=unit)
