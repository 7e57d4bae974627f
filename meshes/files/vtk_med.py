"""VTK and MED, which meshio reads, with checks for what it would leave out in silence."""

import codecs
import io
import re
import warnings
from contextlib import redirect_stderr, suppress
from pathlib import Path
from tempfile import NamedTemporaryFile

import numpy as np

from meshes.files import notices, raw
from meshes.files.cell_data import add_blocks
from meshes.files.raw import Block, Label, RawMesh
from meshes.files.text import check_last_line
from meshes.files.xdmf import check_stored
from meshes.initial.data import MeshError
from meshes.text import decode

MERGE_PIECES = "Merge the pieces and their points (in ParaView, Clean to Grid), and save one .vtu."


def read_vtk(path: Path) -> RawMesh:
    data = path.read_bytes().removeprefix(codecs.BOM_UTF8)
    if not re.search(rb"(?m)^BINARY", data[:1000]):
        check_last_line(data)
    with NamedTemporaryFile() as copy:  # meshio takes only a path, and no byte-order mark
        Path(copy.name).write_bytes(data)
        mesh = _by_meshio(Path(copy.name), "vtk")
    announced = re.search(rb"\nCELL_TYPES +(\d+)", data)
    if announced and int(announced[1]) != sum(len(block.nodes) for block in mesh.blocks):
        raise raw.miscounted("CELL_TYPES")
    return mesh


def read_vtu(path: Path) -> RawMesh:
    if len(re.findall(rb"<Piece\s", path.read_bytes())) > 1:  # meshio would keep only one
        raise MeshError(f"the file holds several pieces. {MERGE_PIECES}")
    mesh, path = _by_meshio(path, "vtu"), path.absolute()
    for index in sorted([*path.parent.glob("*.pvtu"), *path.parent.parent.glob("*.pvtu")]):
        with suppress(OSError):
            text = index.read_bytes() if index.is_file() else b""
            pieces = re.findall(rb"<Piece\s[^>]*?Source\s*=\s*[\"']([^\"']*)", text)
            if len(pieces) > 1 and path in [index.parent / decode(piece) for piece in pieces]:
                evidence = f"{index.name} lists it among {len(pieces)} pieces"
                mesh.warnings.append(notices.partition(evidence, MERGE_PIECES))
    return mesh


def read_med(path: Path) -> RawMesh:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(lambda _, item: check_stored(item) if hasattr(item, "nbytes") else None)
        stored = next(iter(file["ENS_MAA"].values()))
        if frame := {1: "cylindrical", 2: "spherical"}.get(int(stored.attrs.get("REP", 0))):
            raise MeshError(f"it has nodes in a {frame} frame. Export Cartesian coordinates.")
        unread = {
            "EQS": notices.ties("MED equivalences"),
            "JNT": notices.partition("it has joints"),
        }
        slips = [
            slip for key, slip in unread.items() for g in (file, stored) if len(g.get(key, ()))
        ]
        unit = decode(bytes(stored.attrs.get("UNI", b""))[:16].strip(b"\0 "))
    mesh = _by_meshio(path, "med")
    mesh.unit = unit
    mesh.warnings += slips
    return mesh


def _by_meshio(path: Path, kind: str) -> RawMesh:
    import meshio

    try:
        with redirect_stderr(io.StringIO()) as printed, warnings.catch_warnings(action="ignore"):
            mesh = getattr(meshio, kind).read(str(path))  # meshio.read would exit on failure
        if re.search(r"cannot\s+handle", printed.getvalue()):
            raise ValueError("elements of an unknown type")
    except Exception as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise MeshError(
            f"it is truncated or damaged, or in a variant that meshio cannot read ({detail}). "
            "Export it again as plain triangles or tetrahedra, if possible in Gmsh's format."
        ) from error
    # A MED tag is a family, which lists the groups of its elements.
    families: dict[Label, list[int]] = {}
    for family, groups in getattr(mesh, "cell_tags", {}).items():
        for name in groups:
            families.setdefault(Label(name), []).append(family)
    blocks = []
    for i, cells in enumerate(mesh.cells):
        if len(cells):
            arrays = {key: np.asarray(values[i]) for key, values in mesh.cell_data.items()}
            tags = arrays.pop("cell_tags", ()) if families else ()
            groups = {label: np.flatnonzero(np.isin(tags, of)) for label, of in families.items()}
            block = Block(raw.simplex_dimension(cells.type), raw.integers(cells.data), groups)
            blocks.append((block, arrays))
    # meshio stores Gmsh's names as field data, with their tag and dimension.
    names = {
        (int(value[1]), int(value[0])): name
        for name, value in mesh.field_data.items()
        if np.shape(value) == (2,) and np.asarray(value).dtype.kind in "iu"
    }
    return add_blocks(RawMesh(mesh.points, names=names), blocks)
