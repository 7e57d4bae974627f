"""Finds content that changes the meaning of a file, but that meshio silently ignores."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from meshes.files import notices
from meshes.files.text import decode, numbers
from meshes.initial.data import MeshError

if TYPE_CHECKING:
    import h5py

# By format: a pattern in the file, and the warning that its match is put into.
_WARNED: dict[str, dict[bytes, Callable[[str], str]]] = {
    "su2": {
        rb"^ *NPERIODIC *= *(?:[2-9]|1\d)\d*": notices.ties,  # entry 1 is always the identity
        rb"SEND_RECEIVE": lambda word: notices.partition(f"it has the marker {word}"),
    },
    "permas": {rb"(?i)^ *\$(?:MPC|CONTACT)\b": notices.ties},
    "mdpa": {
        rb"(?i)(?<=Begin Elements )\S*axisym\S*": notices.axisymmetric,
        rb"Begin \w*Constraints|Begin Conditions \S*Periodic\S*": notices.ties,
        rb"Begin CommunicatorData": lambda words: notices.partition(f"it has '{words}'"),
        rb"Begin Geometries": lambda words: notices.skipped(f"'{words}'"),
    },
    "ansys": {rb"^ *\((?:20|30)?(?:18|61) *\(": lambda _: notices.ties("periodic or joined faces")},
    "obj": {rb"^ *(?:surf|call)\b": lambda word: notices.skipped(f"the statement '{word}'")},
    "dolfin-xml": {rb"<mesh_value_collection": lambda _: notices.skipped("markers in <domains>")},
    "exodus": {rb"num_nodes_global": lambda word: notices.partition(f"it has {word}")},
}
# By format: a pattern in the file, and how the error message describes it.
_REFUSED = {
    "su2": {rb"(?s)^ *NPOIN *=.*^ *NPOIN *=": "several zones"},
    "permas": {
        rb"(?is)^ *\$COOR.*^ *\$COOR": "several blocks of $COOR",
        rb"(?i)^ *\$COOR.*\b(?:CYL|SPH|RSYS)": "nodes in a cylindrical, spherical or local frame",
        rb"(?i)^[ \t]+\$ELEMENT": "an indented $ELEMENT",
        rb"(?i)^ *\$INCLUDE": "an $INCLUDE",
    },
    "mdpa": {rb"(?s)^\s*Begin Nodes\b.*^\s*Begin Nodes\b": "several blocks of nodes"},
    "ansys": {
        rb"^ *\((?:20|30)?12 *\( *0*[1-9a-f]\w* \w+ \w+ \w+ 0 *\) *\(": "a zone of mixed cells"
    },
}


def omissions(path: Path, kind: str) -> list[str]:
    """Refuses a file that meshio would misread, and warns of content that meshio skips."""
    if kind in _TREES:
        import h5py

        if not h5py.is_hdf5(path):
            return []  # meshio's reader will report the error
        with h5py.File(path, "r", locking=False) as file:
            return _TREES[kind](file)
    if kind not in _WARNED:
        return []
    data = path.read_bytes()
    for pattern, what in _REFUSED.get(kind, {}).items():
        if re.search(pattern, data, re.MULTILINE):
            raise _unread(what)
    if kind == "mdpa" and (nodes := re.search(rb"(?s)Begin Nodes.*?\n(.*?)End Nodes", data)):
        ids = numbers(nodes[1], "Nodes")[::4]
        if (ids != 1 + np.arange(len(ids))).any():
            raise _unread("nodes that are not numbered 1, 2, 3 and so on")
    return [
        warning(decode(found[0]).strip())
        for pattern, warning in _WARNED[kind].items()
        if (found := re.search(pattern, data, re.MULTILINE))
    ]


def piece_warnings(path: Path) -> list[str]:
    """Warns if a .pvtu in this folder or the one above lists the file among several pieces."""
    path = path.absolute()
    for index in sorted([*path.parent.glob("*.pvtu"), *path.parent.parent.glob("*.pvtu")]):
        try:
            text = index.read_bytes() if index.is_file() else b""
        except OSError:
            continue
        pieces = re.findall(rb"<Piece\s[^>]*?Source\s*=\s*[\"']([^\"']*)", text)
        if len(pieces) > 1 and path in [index.parent / decode(piece) for piece in pieces]:
            evidence = f"{index.name} lists it among {len(pieces)} pieces"
            return [notices.partition(evidence, MERGE_PIECES)]
    return []


MERGE_PIECES = "Merge the pieces and their points (in ParaView, Clean to Grid), and save one .vtu."


def declared_unit(path: Path, kind: str) -> str:
    """The unit of length that the file names, if any."""
    if kind not in ("med", "cgns"):
        return ""
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        if kind == "med":
            return bytes(_med_mesh(file).attrs.get("UNI", b""))[:16].strip(b"\0 ").decode("latin-1")
        for node in ("Base/Zone1/GridCoordinates", "Base/Zone1", "Base"):
            if (units := file.get(f"{node}/DimensionalUnits/ data")) is not None:
                return units[()].tobytes()[32:64].strip(b"\0 ").decode("latin-1")
    return ""


def _unread(what: str) -> MeshError:
    return MeshError(
        f"it has {what}, which meshio would misread. Export it as one plain mesh with Cartesian "
        "coordinates, if possible in Gmsh's format."
    )


def _med_mesh(file: "h5py.File") -> "h5py.Group":
    return next(iter(file["ENS_MAA"].values()))


def _med(file: "h5py.File") -> list[str]:
    mesh = _med_mesh(file)
    if frame := {1: "cylindrical", 2: "spherical"}.get(int(mesh.attrs.get("REP", 0))):
        raise _unread(f"nodes in a {frame} frame")
    has = {key for key in ("EQS", "JNT") for group in (file, mesh) if len(group.get(key, ()))}
    warnings = {"EQS": notices.ties("MED equivalences"), "JNT": notices.partition("it has joints")}
    return [warnings[key] for key in sorted(has)]


def _cgns(file: "h5py.File") -> list[str]:
    names: list[str] = []
    file.visit(names.append)
    leaves = [name.rpartition("/")[2] for name in names]
    if leaves.count("GridCoordinates") > 1 or leaves.count("ElementConnectivity") > 1:
        raise _unread("several zones or sections of elements")
    warnings = {"ZoneGridConnectivity": notices.ties, "Axisymmetry": notices.axisymmetric}
    return [warning(key) for key, warning in warnings.items() if key in leaves]


def _h5m(file: "h5py.File") -> list[str]:
    if file["tstt/nodes/coordinates"].attrs.get("start_id", 1) != 1:
        raise _unread("nodes that are not numbered from 1")
    return []


# The checks for formats that are stored as HDF5.
_TREES = {"med": _med, "cgns": _cgns, "h5m": _h5m}
