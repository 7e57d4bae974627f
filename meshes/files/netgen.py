"""Netgen's .vol files.

meshio's reader fails on those of current releases, loses names with spaces, and gives a name that
several sides share to only the last of them.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from meshes.files import notices, raw
from meshes.files.raw import Block, Label, RawMesh, integers
from meshes.files.text import contents, counted_table, numbers
from meshes.text import decode

# By dimension and number of nodes: their order in VTK.
_ORDERS = {
    (2, 3): [0, 1, 2],
    (2, 6): [0, 1, 2, 5, 3, 4],
    (3, 4): [0, 2, 1, 3],
    (3, 10): [0, 2, 1, 3, 5, 7, 4, 6, 9, 8],
}
# Dimension, the columns of the index and of the number of nodes, and further columns per node.
_CELLS = {
    "surfaceelements": (2, 1, 4, 0),
    "surfaceelementsgi": (2, 1, 4, 1),
    "surfaceelementsuv": (2, 1, 4, 2),
    "volumeelements": (3, 0, 1, 0),
}
_KNOWN = re.compile(
    "|".join(_CELLS) + r"|mesh3d|dimension|geomtype|points|pointelements|edgesegments(gi[23]?)?"
    r"|materials|(bc|cd2|cd3)names|(face|edge)descriptors|identification(s|types|names)"
    r"|curvedelements|face_\w+|singular_\w+"
)
_WORDY = ("identificationnames", "curvedelements")  # their data looks like keywords
_MESHING_AIDS = (3, 4, 5)  # identifications of these types mesh thin layers and tie no nodes


def read(path: Path) -> RawMesh:
    sections, unknown = _sections(contents(path))
    mesh = RawMesh(counted_table(sections.get("points", b""), "points"))
    mesh.blocks = [block for key, body in sections.items() for block in _blocks(key, body)]
    dimension = int(sections.get("dimension", 3))
    _name_groups(mesh, dimension, sections.get("materials", b""))
    _name_groups(mesh, dimension - 1, sections.get("bcnames", b""))

    pairs = counted_table(sections.get("identifications", b"0"), "identifications")
    types = numbers(sections.get("identificationtypes", b"0"), "identificationtypes")[1:]
    aids = np.isin(pairs[:, 2], 1 + np.flatnonzero(np.isin(types, _MESHING_AIDS)))
    mesh.periodic = integers(pairs[~aids, :2]) - 1
    if unknown:
        mesh.warnings.append(notices.skipped(f"the section {notices.listed(unknown)}"))
    if len(mesh.periodic):
        mesh.warnings.append(notices.ties("Netgen's identifications"))
    if "curvedelements" in sections:
        mesh.warnings.append(notices.STRAIGHTENED)
    return mesh


def _sections(data: bytes) -> tuple[dict[str, bytes], list[str]]:
    """The text under each known keyword, and the other keywords."""
    if not (end := re.search(rb"(?m)^[ \t]*endmesh", data)):  # the geometry follows it
        raise raw.damaged("endmesh is missing")
    text = re.sub(rb"(?m)^[ \t]*(#|surf1\s).*", b"", data[: end.start()])
    parts = re.split(rb"(?m)^[ \t]*([A-Za-z]\w*)[ \t\r]*$", text)
    sections: dict[str, bytes] = {}
    unknown, last = [], ""
    for key, body in zip(map(decode, parts[1::2]), parts[2::2], strict=True):
        if _KNOWN.fullmatch(key):
            if key in sections and key.endswith(("points", "elements")):
                raise raw.damaged(f"it has the section {key} twice")
            sections[last := key] = body
        elif last not in _WORDY:
            unknown.append(key)
    return sections, unknown


def _blocks(key: str, body: bytes) -> Iterator[Block]:
    """The elements of a section, grouped by the index of their material or boundary."""
    if key == "edgesegmentsgi3":  # it ends in the edge's descriptor, counted from 0
        table = counted_table(body, key)
        yield Block(1, integers(table[:, :2]) - 1, raw.by_tag(integers(table[:, -1]) + 1))
    elif key.startswith("edgesegments"):
        table = counted_table(body, key)
        yield Block(1, integers(table[:, 2:4]) - 1, raw.by_tag(integers(table[:, 0])))
    elif key in _CELLS:
        dim, index, size, extra = _CELLS[key]

        def width(record: np.ndarray) -> int:
            if (dim, record[size]) not in _ORDERS:
                raise raw.unsupported(f"{key} with {record[size]:g} nodes")
            return size + 1 + int(record[size]) * (1 + extra)

        values = numbers(body, key)
        tables = list(raw.runs(values[1:], slice(size, size + 1), width))
        if sum(map(len, tables)) != values[0]:
            raise raw.miscounted(key)
        for table in tables:
            nodes = table[:, size + 1 :][:, _ORDERS[dim, table[0, size]]]
            yield Block(dim, integers(nodes) - 1, raw.by_tag(integers(table[:, index])))


def _name_groups(mesh: RawMesh, dim: int, body: bytes) -> None:
    """Indices that share a name form one group of that name, and stay groups without one."""
    tags_by_name = defaultdict(list)
    for tag, name in re.findall(rb"(?m)^\s*(\d+)[ \t]+(.*\S)", body):
        tags_by_name[decode(name)].append(int(tag))
    for name, tags in tags_by_name.items():
        if len(tags) == 1:
            mesh.names[dim, tags[0]] = name
            continue
        for groups in (block.groups for block in mesh.blocks if block.dimension == dim):
            pieces = [groups.get(Label(None, tag), np.zeros(0, int)) for tag in tags]
            groups[Label(name)] = np.concatenate(pieces)
