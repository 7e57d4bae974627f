"""Netgen's .vol files.

meshio's reader fails on those of current releases, loses names with spaces, and gives a name that
several sides share to only the last of them.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from meshes.files import notices
from meshes.files.raw import (
    Block,
    Label,
    RawMesh,
    damaged,
    integers,
    leading_run,
    rows_by_value,
    simplex_dimension,
)
from meshes.files.text import numbers
from meshes.slips import Remark
from meshes.text import decode

# By dimension and number of nodes: their order in VTK.
_ORDERS = {
    (2, 3): [0, 1, 2],
    (2, 6): [0, 1, 2, 5, 3, 4],
    (3, 4): [0, 2, 1, 3],
    (3, 10): [0, 2, 1, 3, 5, 7, 4, 6, 9, 8],
}
_OTHER_SOLIDS = {5: "pyramid", 13: "pyramid", 6: "wedge", 12: "wedge", 15: "wedge"}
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


def read(data: bytes) -> RawMesh:
    """Reads the contents of a .vol file."""
    sections, warnings = _sections(data)
    if "points" not in sections:
        raise damaged("a Netgen mesh needs points")
    dimension = int(sections.get("dimension", 3))
    names = {
        dimension: _names(sections.get("materials", b"")),
        dimension - 1: _names(sections.get("bcnames", b"")),
    }
    blocks = [
        Block(dim, nodes - 1, _groups(indices, names.get(dim, {})))
        for key, body in sections.items()
        for dim, nodes, indices in _elements(key, body)
    ]
    if len(ties := _ties(sections)):
        warnings.append(notices.ties("Netgen's identifications"))
    if "curvedelements" in sections:
        warnings.append(notices.STRAIGHTENED)
    return RawMesh(_table("points", sections["points"]), blocks, warnings=warnings, periodic=ties)


def _sections(data: bytes) -> tuple[dict[str, bytes], list[Remark]]:
    """The text under each keyword, and a warning if some are unknown."""
    end = re.search(rb"(?m)^[ \t]*endmesh", data)  # the geometry follows it
    if end is None:
        raise damaged("endmesh is missing")
    text = re.sub(rb"(?m)^[ \t]*(#|surf1\s).*", b"", data[: end.start()])
    parts = re.split(rb"(?m)^[ \t]*([A-Za-z]\w*)[ \t\r]*$", text)
    sections: dict[str, bytes] = {}
    unknown, last = [], ""
    for key, body in zip(map(decode, parts[1::2]), parts[2::2], strict=True):
        if _KNOWN.fullmatch(key):
            if key in sections and key.endswith(("points", "elements")):
                raise damaged(f"it has the section {key} twice")
            sections[last := key] = body
        elif last not in _WORDY:
            unknown.append(key)
    return sections, [notices.skipped(f"the section {notices.listed(unknown)}")] if unknown else []


def _table(key: str, body: bytes) -> np.ndarray:
    values = numbers(body, key)
    count = int(integers(values[:1])[0]) if values.size else -1
    if count == 0 and values.size == 1:
        return np.empty((0, 4))
    if count <= 0 or (values.size - 1) % count:
        raise damaged(f"{key} does not hold as many entries as it announces")
    return values[1:].reshape(count, -1)


def _elements(key: str, body: bytes) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Dimension, node numbers, and the index of each element's material or boundary."""
    if key.startswith("edgesegments"):
        table = _table(key, body)
        if key == "edgesegmentsgi3":  # it ends in the edge's descriptor, counted from 0
            yield 1, integers(table[:, :2]), integers(table[:, -1]) + 1
        else:
            yield 1, integers(table[:, 2:4]), integers(table[:, 0])
    elif key in _CELLS:
        dim, index, at, extra = _CELLS[key]
        values = numbers(body, key)
        missing, stream = values[0], values[1:]
        while len(stream) > at:
            size = int(stream[at])
            if (dim, size) not in _ORDERS:
                simplex_dimension("quad" if dim == 2 else _OTHER_SOLIDS.get(size, "hexa"))
            run = leading_run(stream, at + 1 + size * (1 + extra), slice(at, at + 1), len(stream))
            yield dim, integers(run[:, at + 1 :][:, _ORDERS[dim, size]]), integers(run[:, index])
            missing, stream = missing - len(run), stream[run.size :]
        if missing or len(stream):
            raise damaged(f"{key} does not hold as many entries as it announces")


def _names(body: bytes) -> dict[int, str]:
    return {int(i): decode(name) for i, name in re.findall(rb"(?m)^\s*(\d+)[ \t]+(.*\S)", body)}


def _groups(indices: np.ndarray, names: dict[int, str]) -> dict[Label, np.ndarray]:
    """The rows of each group. Indices that share a name form one group, and one each too."""
    tags = defaultdict(list)
    for tag, name in names.items():
        tags[name].append(tag)
    shared = {name: pieces for name, pieces in tags.items() if len(pieces) > 1}
    return {
        Label(None if names.get(tag) in shared else names.get(tag), tag): rows
        for tag, rows in rows_by_value(indices).items()
    } | {Label(name, None): np.flatnonzero(np.isin(indices, of)) for name, of in shared.items()}


def _ties(sections: dict[str, bytes]) -> np.ndarray:
    pairs = _table("identifications", sections.get("identifications", b"0"))
    types = numbers(sections.get("identificationtypes", b"0"), "identificationtypes")[1:]
    aids = np.isin(pairs[:, 2], 1 + np.flatnonzero(np.isin(types, _MESHING_AIDS)))
    return integers(pairs[~aids, :2]) - 1
