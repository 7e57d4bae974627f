"""Nastran's bulk data.

meshio's reader ignores coordinate frames, includes and the cards that it does not know, and takes
a triangle's material angle for a node.
"""

import re
from pathlib import Path

import numpy as np

from meshes.files import notices
from meshes.files.node_orders import VTK, lattice
from meshes.files.raw import Block, Numbering, RawMesh, by_tag, damaged, integers, unsupported
from meshes.files.text import expanded, numbers, rounding
from meshes.initial.data import MeshError
from meshes.text import decode

# Dimension, and where the nodes stand after the element's number and property, in VTK's order.
_ELEMENTS = {
    **dict.fromkeys(["CBAR", "CBEAM", "CROD", "CTUBE", "CBUSH", "CBUSH1D", "CGAP"], (1, (0, 1))),
    **dict.fromkeys(["CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3", "CTRAX3"], (2, (0, 1, 2))),
    **dict.fromkeys(["CTRIA6", "CPLSTN6", "CPLSTS6", "CTRAX6", "CTRIAX"], (2, tuple(range(6)))),
    "CTRIAX6": (2, (0, 2, 4, 1, 3, 5)),
    **dict.fromkeys(["CTETRA", "CTETRA_"], (3, tuple(range(10)))),  # meshio writes the second
}
_OTHER_SHAPES = "CQUAD|CSHEAR|CPLST[NS][48]|CQAXI|CHEX|CPENT|CPYR"
_AXISYMMETRIC = "CTRAX|CTRIAX|AXIC$"
_TIES = (
    "MPC|RBE|RBAR|RROD|RTRPLT|RSPLINE|RSSCON|RJOINT|CELAS|CBUSH|CGAP|CWELD|CFAST|CONROD|CYJOIN"
    "|CYSYM|CYAX|BGSET|BCTSET|BCTABL|TIE$|PERBC"
)
_NO_PART_OF_THE_DOMAIN = "CORD|CONM|CMASS|CDAMP|CVISC|CONV|CHBDY|CEND|CLOAD|CREEP|CSET|CAERO"
_INCLUDE = rb"(?mi)^[ \t]*INCLUDE[ \t,]*('[^']*'|\"[^\"]*\"|.*)"
_FIELD = "S32"

type Frames = tuple[int, ...]  # those whose definition is being followed


def read(path: Path) -> RawMesh:
    """The numbers of the elements' properties become the groups."""
    cards = _Cards(path)
    if kinds := cards.matching(_OTHER_SHAPES):
        raise unsupported(notices.listed(kinds))
    if "GRID" not in cards.kinds:
        raise damaged("a Nastran mesh needs GRID cards")
    grids = _Grids(cards)
    mesh = RawMesh(grids.basic(np.arange(len(grids.local))), rounding=grids.rounding())
    mesh.periodic = grids.numbering.ties(_wholes(cards.table("MPC", 5)[:, [1, 4]], "MPC"))
    for kind in filter(_ELEMENTS.__contains__, cards.kinds):
        _add_elements(mesh, kind, cards, grids.numbering)

    if kinds := cards.matching(_TIES):
        mesh.warnings.append(notices.ties(notices.listed(kinds)))
    known = "|".join([*(f"{kind}$" for kind in _ELEMENTS), _TIES, _NO_PART_OF_THE_DOMAIN])
    if kinds := cards.matching(f"(?!{known})(C|GENEL|GRID.)"):
        mesh.warnings.append(notices.skipped(f"cards of type {notices.listed(kinds)}"))
    sheets = _reals(cards.table("PSHELL", 3)[:, 2], "PSHELL")
    mesh.warnings += notices.thicknesses("PSHELL", sheets[sheets > 0].tolist())
    if kinds := cards.matching(_AXISYMMETRIC):
        mesh.warnings.append(slip := notices.axisymmetric(notices.listed(kinds)))
        if np.ptp(mesh.points[:, 2]) > 0:
            raise MeshError(f"its nodes must be rotated into the xy-plane. {slip.text}")
    return mesh


class _Cards:
    """All cards of a file and of those that it includes, in small, large or free format."""

    def __init__(self, path: Path) -> None:
        heads, self._fields, counts = _split(_bulk(path))
        opens = ~np.isin(heads.astype("S1"), [b"", b"+", b"*"])
        self._names = np.char.rstrip(heads[opens], b"* ")
        bounds = np.cumsum(counts) - counts
        self._bounds = np.append(bounds[opens], counts.sum())
        distinct, first = np.unique(self._names, return_index=True)
        self.kinds = [decode(name) for name in distinct[np.argsort(first)]]

    def matching(self, pattern: str) -> list[str]:
        return [kind for kind in self.kinds if re.match(pattern, kind)]

    def table(self, kind: str, width: int) -> np.ndarray:
        """A row for each card of this kind: the first fields after its name, blank if absent."""
        cards = np.flatnonzero(self._names == kind.encode())
        at = self._bounds[cards, None] + np.arange(width)
        present = at < self._bounds[cards + 1, None]
        return np.where(present, self._fields[np.where(present, at, 0)], b"")


def _add_elements(mesh: RawMesh, kind: str, cards: _Cards, numbering: Numbering) -> None:
    """Also adds a point for each straight edge of a curved cell that has no middle node."""
    dim, order = _ELEMENTS[kind]
    table = _wholes(cards.table(kind, 2 + len(order)), kind)
    if kind.startswith("CBUSH"):
        table = table[table[:, 3] > 0]  # the others are springs to the ground
    nodes = table[:, 2:][:, order]
    given = nodes != 0
    given[:, : dim + 1] = True
    nodes[given] = numbering.rows(nodes[given])
    curved = given[:, dim + 1 :].any(axis=1)
    cell, node = np.nonzero(curved[:, None] & ~given)
    if len(cell):
        middles = lattice(dim, 2, VTK)[node, None] / 2 @ mesh.points[nodes[cell, : dim + 1]]
        nodes[cell, node] = len(mesh.points) + np.arange(len(cell))
        mesh.points = np.vstack([mesh.points, middles[:, 0]])
    for rows, width in ((curved, len(order)), (~curved, dim + 1)):
        mesh.blocks.append(Block(dim, nodes[rows, :width], by_tag(table[rows, 1], untagged=0)))


class _Grids:
    """The nodes, each given in a rectangular, cylindrical or spherical frame."""

    def __init__(self, cards: _Cards) -> None:
        table = cards.table("GRID", 5)
        self.numbering = Numbering(_wholes(table[:, 0], "GRID"), "node")
        default = b"".join(cards.table("GRDSET", 2)[:1, 1])
        self.frames = _wholes(np.where(table[:, 1] == b"", default, table[:, 1]), "GRID")
        self.fields, self.local = table[:, 2:], _reals(table[:, 2:], "GRID")
        self._definitions: dict[int, tuple[str, np.ndarray]] = {}
        for kind in cards.matching("CORD[12][RCS]$"):
            by_nodes = kind[4] == "1"  # such a card may define two frames
            for row in cards.table(kind, 8).reshape(-1, 4) if by_nodes else cards.table(kind, 11):
                if row[0]:
                    self._definitions[int(row[0])] = kind, row[1:]

    def basic(self, rows: np.ndarray, callers: Frames = ()) -> np.ndarray:
        """The coordinates of these nodes in the basic frame, which is Nastran's global one."""
        points = self.local[rows]
        for frame, at in by_tag(self.frames[rows]).items():
            points[at] = self._placed(frame.tag, points[at], callers)
        return points

    def rounding(self) -> float:
        """The coordinates' rounding error. A number that fills 8 columns counts as rounded."""
        full = b" ".join(np.unique(self.fields[np.char.str_len(self.fields) == 8]).tolist())
        cut = re.findall(rb"\.(\d*[1-9])(?:[ED]?([-+]\d+))?(?!\S)", full)
        places = [int(exponent or 0) - len(digits) for digits, exponent in cut]
        return max(rounding(self.local), 10.0 ** max(places) / 2 if places else 0.0)

    def _placed(self, frame: int | None, local: np.ndarray, callers: Frames) -> np.ndarray:
        if not frame:
            return local
        if frame not in self._definitions or frame in callers:
            raise MeshError(
                f"it uses the coordinate frame {frame}, which no CORD1 or CORD2 card defines in "
                "terms of others. Export the nodes in the basic frame."
            )
        kind, fields = self._definitions[frame]
        if kind[4] == "1":
            nodes = self.numbering.rows(_wholes(fields, kind))
            origin, on_z, in_xz = self.basic(nodes, (*callers, frame))
        else:
            corners = _reals(fields[1:], kind).reshape(3, 3)
            origin, on_z, in_xz = self._placed(int(fields[0] or 0), corners, (*callers, frame))
        y = np.cross(z := on_z - origin, in_xz - origin)
        if not y.any():
            raise damaged(f"the three points of the coordinate frame {frame} lie on a line")
        axes = np.array([np.cross(y, z), y, z])
        return origin + _cartesian(kind[5], local) @ (axes / np.linalg.norm(axes, axis=1)[:, None])


def _cartesian(system: str, local: np.ndarray) -> np.ndarray:
    if system == "R":
        return local
    radius, first, second = local[:, 0], *np.radians(local[:, 1:]).T
    if system == "C":
        return np.column_stack([radius * np.cos(first), radius * np.sin(first), local[:, 2]])
    across = radius * np.sin(first)
    height = radius * np.cos(first)
    return np.column_stack([across * np.cos(second), across * np.sin(second), height])


def _reals(fields: np.ndarray, kind: str) -> np.ndarray:
    """A blank is 0, and an exponent may come with a D or with no letter, as in 1.5-3."""
    text = b" ".join(np.where(fields == b"", b"0", fields).ravel().tolist())
    values = numbers(re.sub(rb"(?<=[\d.])(D|(?=[-+]))", b"E", text), kind)
    if values.size != fields.size:
        raise damaged(f"the columns of a {kind} card are shifted")
    return values.reshape(fields.shape)


def _wholes(fields: np.ndarray, kind: str) -> np.ndarray:
    return integers(_reals(fields, kind))


def _bulk(path: Path) -> bytes:
    text = expanded(path, _INCLUDE, rb"\$.*|^(?:#|//).*").upper()
    if begin := re.search(rb"(?m)^[ \t]*BEGIN +BULK[ \t\r]*$", text):  # Gmsh leaves this out
        text = text[begin.end() :]
    if re.search(rb"(?m)^[ \t]*BEGIN\b", text):
        raise MeshError("it has superelements or modules under their own BEGIN. Export one mesh.")
    if not (end := re.search(rb"(?m)^[ \t]*ENDDATA", text)):
        raise damaged("ENDDATA is missing")
    if re.search(rb"(?m)^[ \t]*=", text[: end.start()]):
        raise MeshError("it generates cards by replication (=). Export it with all written out.")
    return text[: end.start()]


def _split(text: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns each line's first field, all data fields in one array, and their count by line."""
    if not (lines := re.findall(rb"(?m)^.*\S", text.expandtabs(8))):
        raise damaged("it has no cards")
    columns = np.array(lines, "S72").view("S8").reshape(-1, 9)
    heads = columns[:, 0].astype(_FIELD)
    data = np.ascontiguousarray(columns[:, 1:])
    large = np.char.find(heads, b"*") >= 0
    fixed = data.astype(_FIELD)
    fixed[large, :4] = data[large].view("S16")
    pool, starts, given = fixed.ravel(), 8 * np.arange(len(lines)), np.full(len(lines), 8)

    commas = np.fromiter(map(bytes.count, lines, [b","] * len(lines)), int)
    if (free := commas > 0).any():
        words = np.array(b",".join(np.array(lines, object)[free]).split(b","), _FIELD)
        first = np.cumsum(commas[free] + 1) - commas[free] - 1
        heads[free], starts[free], given[free] = words[first], len(pool) + first + 1, commas[free]
        pool = np.concatenate([pool, words])
    counts = np.where(np.char.find(heads, b"*") >= 0, 4, 8)
    # One extra field is a continuation mark. If a free-format line has more, all are data.
    counts = np.where(free & (given > counts + 1), given, counts)
    line = np.repeat(np.arange(len(lines)), counts)
    place = np.arange(len(line)) - (np.cumsum(counts) - counts)[line]
    present = place < given[line]
    fields = np.where(present, pool[np.where(present, starts[line] + place, 0)], b"")
    return np.char.strip(heads), np.char.strip(fields), counts
