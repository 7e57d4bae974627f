"""Nastran's bulk data.

meshio's reader ignores coordinate frames, includes and the cards that it does not know, and takes
a triangle's material angle for a node.
"""

import re
from pathlib import Path

import numpy as np

from meshes.files import notices
from meshes.files.nastran_cards import Cards, reals, wholes
from meshes.files.node_orders import VTK, lattice
from meshes.files.precision import rounding
from meshes.files.raw import (
    Block,
    Label,
    Numbering,
    RawMesh,
    damaged,
    rows_by_value,
    simplex_dimension,
)
from meshes.initial.data import MeshError
from meshes.slips import Remark

# Dimension, and where the nodes stand after the element's number and property, in VTK's order.
_ELEMENTS = {
    **dict.fromkeys(["CBAR", "CBEAM", "CROD", "CTUBE", "CBUSH", "CBUSH1D", "CGAP"], (1, (0, 1))),
    **dict.fromkeys(["CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3", "CTRAX3"], (2, (0, 1, 2))),
    **dict.fromkeys(["CTRIA6", "CPLSTN6", "CPLSTS6", "CTRAX6", "CTRIAX"], (2, tuple(range(6)))),
    "CTRIAX6": (2, (0, 2, 4, 1, 3, 5)),
    **dict.fromkeys(["CTETRA", "CTETRA_"], (3, tuple(range(10)))),  # meshio writes the second
}
_OTHER_SHAPES = {
    "CQUAD|CSHEAR|CPLST[NS][48]|CQAXI": "quad",
    "CHEX": "hexa",
    "CPENT": "wedge",
    "CPYR": "pyramid",
}
_AXISYMMETRIC = "CTRAX|CTRIAX|AXIC$"
_TIES = (
    "MPC|RBE|RBAR|RROD|RTRPLT|RSPLINE|RSSCON|RJOINT|CELAS|CBUSH|CGAP|CWELD|CFAST|CONROD|CYJOIN"
    "|CYSYM|CYAX|BGSET|BCTSET|BCTABL|TIE$|PERBC"
)
_NO_PART_OF_THE_DOMAIN = "CORD|CONM|CMASS|CDAMP|CVISC|CONV|CHBDY|CEND|CLOAD|CREEP|CSET|CAERO"


def read(path: Path) -> RawMesh:
    """The numbers of the elements' properties become the groups."""
    cards = Cards(path)
    for pattern, shape in _OTHER_SHAPES.items():
        if _matching(cards, pattern):
            simplex_dimension(shape)  # raises the error that names the shape
    if "GRID" not in cards.kinds:
        raise damaged("a Nastran mesh needs GRID cards")
    grids = _Grids(cards)
    points, warnings = grids.basic(np.arange(len(grids.local))), _warnings(cards)
    blocks = []
    for kind in filter(_ELEMENTS.__contains__, cards.kinds):
        of_kind, points = _blocks(kind, cards, grids.numbering, points)
        blocks += of_kind
    if kinds := _matching(cards, _AXISYMMETRIC):
        warnings.append(slip := notices.axisymmetric(notices.listed(kinds)))
        if np.ptp(points[:, 2]) > 0:
            raise MeshError(f"its nodes must be rotated into the xy-plane. {slip.text}")
    ties = grids.numbering.ties(wholes(cards.table("MPC", 5)[:, [1, 4]], "MPC"))
    return RawMesh(points, blocks, warnings=warnings, rounding=grids.rounding(), periodic=ties)


def _matching(cards: Cards, pattern: str) -> list[str]:
    return [kind for kind in cards.kinds if re.match(pattern, kind)]


def _warnings(cards: Cards) -> list[Remark]:
    warnings: list[Remark] = []
    if kinds := _matching(cards, _TIES):
        warnings.append(notices.ties(notices.listed(kinds)))
    known = "|".join([*(f"{kind}$" for kind in _ELEMENTS), _TIES, _NO_PART_OF_THE_DOMAIN])
    if kinds := _matching(cards, f"(?!{known})(C|GENEL|GRID.)"):
        warnings.append(notices.skipped(f"cards of type {notices.listed(kinds)}"))
    sheets = reals(cards.table("PSHELL", 3)[:, 2], "PSHELL")
    return [*warnings, *notices.thicknesses("PSHELL", sheets[sheets > 0].tolist())]


def _blocks(
    kind: str, cards: Cards, numbering: Numbering, points: np.ndarray
) -> tuple[list[Block], np.ndarray]:
    """The elements, and the points with one more for each straight edge that has no node."""
    dim, order = _ELEMENTS[kind]
    table = wholes(cards.table(kind, 2 + len(order)), kind)
    if kind.startswith("CBUSH"):
        table = table[table[:, 3] > 0]  # the others are springs to the ground
    nodes = table[:, 2:][:, order]
    given = nodes != 0
    given[:, : dim + 1] = True
    nodes[given] = numbering.rows(nodes[given])
    curved = given[:, dim + 1 :].any(axis=1)
    cell, node = np.nonzero(curved[:, None] & ~given)
    if len(cell):
        middles = lattice(dim, 2, VTK)[node, None] / 2 @ points[nodes[cell, : dim + 1]]
        nodes[cell, node] = len(points) + np.arange(len(cell))
        points = np.vstack([points, middles[:, 0]])
    blocks = []
    for rows, width in ((curved, len(order)), (~curved, dim + 1)):
        groups = {Label(None, tag): at for tag, at in rows_by_value(table[rows, 1]).items() if tag}
        blocks.append(Block(dim, nodes[rows, :width], groups))
    return blocks, points


class _Grids:
    """The nodes, each given in a rectangular, cylindrical or spherical frame."""

    def __init__(self, cards: Cards) -> None:
        table = cards.table("GRID", 5)
        self.numbering = Numbering(wholes(table[:, 0], "GRID"), "node")
        default = b"".join(cards.table("GRDSET", 2)[:1, 1])
        self.frames = wholes(np.where(table[:, 1] == b"", default, table[:, 1]), "GRID")
        self.fields, self.local = table[:, 2:], reals(table[:, 2:], "GRID")
        self._definitions: dict[int, tuple[str, np.ndarray]] = {}
        self._open: set[int] = set()
        for kind in _matching(cards, "CORD[12][RCS]$"):
            by_nodes = kind[4] == "1"  # such a card may define two frames
            for row in cards.table(kind, 8).reshape(-1, 4) if by_nodes else cards.table(kind, 11):
                if row[0]:
                    self._definitions[int(row[0])] = kind, row[1:]

    def basic(self, rows: np.ndarray) -> np.ndarray:
        """The coordinates of these nodes in the basic frame, which is Nastran's global one."""
        points = self.local[rows]
        for frame, at in rows_by_value(self.frames[rows]).items():
            points[at] = self._placed(frame, points[at])
        return points

    def rounding(self) -> float:
        """The coordinates' rounding error. A number that fills 8 columns counts as rounded."""
        full = b" ".join(np.unique(self.fields[np.char.str_len(self.fields) == 8]).tolist())
        cut = re.findall(rb"\.(\d*[1-9])(?:[ED]?([-+]\d+))?(?!\S)", full)
        places = [int(exponent or 0) - len(digits) for digits, exponent in cut]
        return max(rounding(self.local), 10.0 ** max(places) / 2 if places else 0.0)

    def _placed(self, frame: int, local: np.ndarray) -> np.ndarray:
        if frame == 0:
            return local
        if frame not in self._definitions or frame in self._open:
            raise MeshError(
                f"it uses the coordinate frame {frame}, which no CORD1 or CORD2 card defines in "
                "terms of others. Export the nodes in the basic frame."
            )
        kind, fields = self._definitions[frame]
        self._open.add(frame)
        if kind[4] == "1":
            origin, on_z, in_xz = self.basic(self.numbering.rows(wholes(fields, kind)))
        else:
            corners = reals(fields[1:], kind).reshape(3, 3)
            origin, on_z, in_xz = self._placed(int(fields[0] or 0), corners)
        self._open.remove(frame)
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
