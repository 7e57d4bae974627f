"""Medit's ASCII format.

meshio's reader rounds version 1 to single precision, fails on a count that shares a line with
its keyword, and accepts a file that stops between two sections.
"""

import re
from pathlib import Path

from meshes.files import notices
from meshes.files.node_orders import VTK, lattice
from meshes.files.raw import Block, RawMesh, by_tag, damaged, integers, unsupported
from meshes.files.text import check_last_line, contents, counted_table
from meshes.initial.data import MeshError

_SIMPLICES = {"edges": 1, "triangles": 2, "tetrahedra": 3}  # with "p2" for the second order
_CELLS = r"(quadrilaterals|(hexah?|pentah|tetrah|polyh)edra|prisms|pyramids|triangles|polygons)"


def read(path: Path) -> RawMesh:
    data = re.sub(rb'#[^\n]*|"[^"\n]*"', b"", contents(path))
    if data.startswith(b"MFEM"):
        raise MeshError("this is MFEM's format, not Medit's. Export it as Gmsh or VTK.")
    parts = re.split(rb"(?<!\S)(?!(?i:nan|inf))([A-Za-z]\w*)", data)
    keys = [key.decode().lower() for key in parts[1::2]]
    bodies = dict(zip(keys, parts[2::2], strict=True))
    if "dimension" not in keys or keys.count("vertices") != 1:
        raise damaged("a Medit mesh needs Dimension, and one section of Vertices")
    width = int(bodies["dimension"])
    mesh = RawMesh(counted_table(bodies["vertices"], "vertices", width + 1)[:, :width])
    ties = counted_table(bodies.get("periodicvertices", b"0"), "periodicvertices", 2)
    mesh.periodic = integers(ties) - 1

    for key, body in zip(keys, parts[2::2], strict=True):
        if dim := _SIMPLICES.get(key.removesuffix("p2")):
            places = lattice(dim, 2 if key.endswith("p2") else 1, VTK)
            table = integers(counted_table(body, key, len(places) + 1))
            nodes = table[:, :-1] - 1
            if dim > 1 and (ordering := bodies.get(f"{key}ordering")):  # where its nodes lie
                stated = counted_table(ordering, f"{key}ordering", dim + 1).tolist()
                nodes = nodes[:, [stated.index(place) for place in places.tolist()]]
            mesh.blocks.append(Block(dim, nodes, by_tag(table[:, -1])))
        elif body.split(maxsplit=1)[:1] == [b"0"]:
            continue
        elif re.fullmatch(_CELLS + r"([pq]\d)?", key):
            raise unsupported(key)
        elif key.startswith(("periodic", "equivalen")):
            mesh.warnings.append(notices.ties("Medit's periodic or equivalent entities"))
        elif re.match("parallel.*communicator", key):
            mesh.warnings.append(notices.partition("it has parallel communicators"))
    if "end" not in keys:
        # Some programs, such as SfePy, omit End. A section cut short was refused above.
        if keys[-1].removesuffix("p2") not in _SIMPLICES:
            raise damaged("the closing keyword End is missing")
        check_last_line(data)
        mesh.warnings.append("The closing keyword End is missing. If the file is complete, add it.")
    return mesh
