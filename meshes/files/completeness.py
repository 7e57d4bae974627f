"""Detects truncated files, of which meshio would silently return only a part."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from meshes.files import notices
from meshes.files.raw import damaged
from meshes.initial.data import MeshError

if TYPE_CHECKING:
    from meshio import Mesh

_END_MARKS = {"permas": b"$FIN", "su2": b"NMARK"}
_TEXT_WITHOUT_END_MARK = {
    "avsucd",
    "flac3d",
    "obj",
    "off",
    "ply",
    "su2",
    "tecplot",
    "tetgen",
    "vtk",
}
_WITHOUT_COUNTS = {"flac3d", "obj"}
# What begins a piece or a zone. If a file has several, meshio keeps only one.
_PARTS = {"vtu": rb"<Piece\s", "tecplot": rb"(?mi)^\s*ZONE\b"}
_ELEMENT_COUNTS = {
    "vtk": rb"\nCELL_TYPES +(\d+)",
    "ply": rb"\nelement +face +(\d+)",
    "dolfin-xml": rb"<cells +size=\"(\d+)",
}


def check_last_line(path: Path, text: bytes) -> None:
    """Refuses a last line of numbers without a line break: its last number may be cut short."""
    if re.fullmatch(rb"[ -~\t]*[\d,]", text[text.rfind(b"\n") + 1 :]):
        raise MeshError(
            f"the last line of {path.name} has no line break, so the file may be truncated. "
            "Export it again or, if it is complete, add the line break."
        )


def unused_node_warnings(unused: int) -> list[str]:
    """Warns of unused nodes: the only sign of truncation without counts or an end mark."""
    if not unused:
        return []
    return [
        f"No element uses {unused} of the nodes, and the format has no end mark. "
        "Check that the file is not truncated."
    ]


def check_source(path: Path, kind: str) -> int | None:
    """Checks the file before meshio reads it. Returns the number of elements it announces."""
    if kind == "tetgen":
        check_last_line(path.with_suffix(".node"), path.with_suffix(".node").read_bytes())
        path = path.with_suffix(".ele")
    data = path.read_bytes()
    binary = re.search(rb"(?m)^(BINARY|format binary)", data[:1000]) or b"\0" in data[:1000]
    if kind in _TEXT_WITHOUT_END_MARK and not binary:
        check_last_line(path, data)
    if kind in _END_MARKS and _END_MARKS[kind] not in data:
        raise damaged(f"{_END_MARKS[kind].decode()} is missing")
    if kind == "stl":
        whole = len(data) == 84 + 50 * int.from_bytes(data[80:84], "little")
        if not whole and b"endsolid" not in data[-1000:].lower():
            raise damaged("it ends too early")
    if kind in _PARTS and len(re.findall(_PARTS[kind], data)) > 1:
        raise MeshError("the file holds several pieces or zones. Merge them into one grid.")
    if kind == "dolfin-xml":  # meshio would return uninitialised memory for missing entries
        sizes = re.findall(rb"<(?:vertices|cells) +size=\"(\d+)", data)
        if sum(map(int, sizes)) > len(re.findall(rb"<(?:vertex|triangle|tetrahedron)\s", data)):
            raise damaged("it holds fewer vertices or cells than it announces")
    count = re.search(_ELEMENT_COUNTS[kind], data) if kind in _ELEMENT_COUNTS else None
    return int(count[1]) if count else None


def check_result(mesh: "Mesh", kind: str, announced: int | None, printed: str) -> list[str]:
    """Checks what meshio returned and printed. Returns warnings."""
    printed = " ".join(printed.split())
    if re.search(r"cannot handle|know Gmf(Tri|Tet|Quad|Hex|Pri|Pyr|Pol)", printed):
        raise MeshError(
            "it has elements of a type that meshio cannot read. "
            "Export plain triangles or tetrahedra."
        )
    if re.search(r"End-of-file|according to NMARK", printed):
        raise damaged("it ends too early")
    found = sum(len(block) for block in mesh.cells)
    if announced is not None and announced != found:
        raise damaged(f"it announces {announced} elements but holds {found}")
    if periodic := re.search(r"know Gmf(Periodic\w+)", printed):
        return [notices.ties(periodic[1])]
    if kind not in _WITHOUT_COUNTS:
        return []
    unused = np.ones(len(mesh.points), dtype=bool)
    for block in mesh.cells:
        unused[block.data] = False
    return unused_node_warnings(int(unused.sum()))
