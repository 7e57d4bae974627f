"""Medit's ASCII format.

meshio's reader rounds version 1 to single precision, fails on a count that shares a line with
its keyword, and accepts a file that stops between two sections.
"""

import re

import numpy as np

from meshes.data import MeshError
from meshes.files.raw import (
    Block,
    Label,
    RawMesh,
    damaged,
    integers,
    rows_by_value,
    simplex_dimension,
)
from meshes.files.text import numbers

_SIMPLICES = {
    "edges": (1, 2),
    "edgesp2": (1, 3),
    "triangles": (2, 3),
    "trianglesp2": (2, 6),
    "tetrahedra": (3, 4),
    "tetrahedrap2": (3, 10),
}
_OTHER_CELLS = re.compile(
    r"(quadrilaterals|hexah?edra|prisms|pentahedra|pyramids|triangles|tetrahedra|polygons"
    r"|polyhedra)([pq]\d)?"
)


def read(data: bytes) -> RawMesh:
    """Reads the contents of a .mesh file."""
    if data.startswith(b"MFEM"):
        raise MeshError("this is MFEM's format, not Medit's. Export it as Gmsh or VTK.")
    data = re.sub(rb'#[^\n]*|"[^"\n]*"', b"", data)
    parts = re.split(rb"(?<!\S)(?!(?i:nan|inf))([A-Za-z]\w*)", data)
    sections = [
        (k.decode().lower(), body) for k, body in zip(parts[1::2], parts[2::2], strict=True)
    ]
    bodies = dict(sections)
    if "dimension" not in bodies or "vertices" not in bodies:
        raise damaged("a Medit mesh needs Dimension and Vertices")
    width = int(bodies["dimension"])
    points = _table("vertices", bodies["vertices"], width + 1)[:, :width]

    blocks = []
    for key, body in sections:
        if key in _SIMPLICES:
            dim, size = _SIMPLICES[key]
            table = integers(_table(key, body, size + 1))
            groups = {Label(None, tag): rows for tag, rows in rows_by_value(table[:, -1]).items()}
            blocks.append(Block(dim, table[:, :-1] - 1, groups))
        elif _OTHER_CELLS.fullmatch(key) and body.split(maxsplit=1)[:1] != [b"0"]:
            simplex_dimension("wedge" if key.startswith(("prism", "penta")) else key)
    if "end" not in bodies:
        raise MeshError(
            "the closing keyword End is missing, so the file may be truncated. "
            "Export it again or, if it is complete, add a last line End."
        )
    return RawMesh(points, blocks)


def _table(key: str, body: bytes, width: int) -> np.ndarray:
    values = numbers(body, key.capitalize())
    if not values.size or values.size - 1 != values[0] * width:
        raise damaged(f"{key.capitalize()} does not hold as many entries as it announces")
    return values[1:].reshape(-1, width)
