"""Medit's ASCII format.

meshio's reader rounds version 1 to single precision, fails on a count that shares a line with
its keyword, and accepts a file that stops between two sections.
"""

import re
from pathlib import Path

import numpy as np

from meshes.files import notices
from meshes.files.node_orders import VTK, lattice
from meshes.files.raw import (
    Block,
    Label,
    RawMesh,
    damaged,
    integers,
    rows_by_value,
    simplex_dimension,
)
from meshes.files.text import check_last_line, contents, numbers
from meshes.initial.data import MeshError
from meshes.slips import Remark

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


def read(path: Path) -> RawMesh:
    """Reads a .mesh file."""
    data = contents(path)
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
    if sum(key == "vertices" for key, _ in sections) > 1:
        raise MeshError("the file holds several meshes. Save each to a file of its own.")
    width = int(bodies["dimension"])
    points = _table("vertices", bodies["vertices"], width + 1)[:, :width]

    blocks, warnings = [], list[Remark]()
    for key, body in sections:
        is_empty = body.split(maxsplit=1)[:1] == [b"0"]
        if key in _SIMPLICES:
            dim, size = _SIMPLICES[key]
            table = integers(_table(key, body, size + 1))
            groups = {Label(None, tag): rows for tag, rows in rows_by_value(table[:, -1]).items()}
            nodes = table[:, :-1] - 1
            if dim > 1 and (ordering := bodies.get(f"{key}ordering")):
                nodes = nodes[:, _reordering(f"{key}ordering", ordering, dim)]
            blocks.append(Block(dim, nodes, groups))
        elif _OTHER_CELLS.fullmatch(key) and not is_empty:
            simplex_dimension("wedge" if key.startswith(("prism", "penta")) else key)
        elif key.startswith(("periodic", "equivalen")) and not is_empty:
            warnings.append(notices.ties("Medit's periodic or equivalent entities"))
        elif re.match("parallel.*communicator", key) and not is_empty:
            warnings.append(notices.partition("it has parallel communicators"))
    warnings = list(dict.fromkeys(warnings))
    if "end" not in bodies:
        # Some programs, such as SfePy, omit End. A section cut short was refused above.
        if sections[-1][0] not in _SIMPLICES:
            raise damaged("the closing keyword End is missing")
        check_last_line(path, data)
        warnings.append("The closing keyword End is missing. If the file is complete, add it.")
    ties = integers(_table("periodicvertices", bodies.get("periodicvertices", b"0"), 2)) - 1
    return RawMesh(points, blocks, warnings=warnings, periodic=ties)


def _reordering(key: str, body: bytes, dim: int) -> np.ndarray:
    """The columns in VTK's order, for a file that states where its second-order nodes lie."""
    same = (lattice(dim, 2, VTK)[:, None] == _table(key, body, dim + 1)).all(axis=2)
    if len(same) != same.shape[1] or not same.any(axis=1).all():
        raise damaged(f"{key.capitalize()} does not list each node once")
    return same.argmax(axis=1)


def _table(key: str, body: bytes, width: int) -> np.ndarray:
    values = numbers(body, key.capitalize())
    if not values.size or values.size - 1 != values[0] * width:
        raise damaged(f"{key.capitalize()} does not hold as many entries as it announces")
    return values[1:].reshape(-1, width)
