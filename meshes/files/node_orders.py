"""Where the nodes of a higher-order simplex lie, in the order in which a format lists them.

A node's place is a row of whole numbers: its barycentric coordinates times the element's order.
"""

from functools import cache
from math import comb

import numpy as np

from meshes.files.raw import unsupported

type Faces = tuple[tuple[int, ...], ...]

_RING: Faces = ((0, 1), (1, 2), (2, 0))
# A tetrahedron's edges and then its faces, each in the direction in which its nodes are listed.
GMSH: Faces = (*_RING, (3, 0), (3, 2), (3, 1), (0, 2, 1), (0, 1, 3), (0, 3, 2), (3, 1, 2))
VTK: Faces = (*_RING, (0, 3), (1, 3), (2, 3), (0, 1, 3), (2, 3, 1), (0, 3, 2), (0, 2, 1))
# By dimension, Gmsh's types from order 1 up.
_COMPLETE: dict[int, tuple[int, ...]] = {
    1: (1, 8, 26, 27, 28, 62, 63, 64, 65, 66),
    2: (2, 9, 21, 23, 25, 42, 43, 44, 45, 46),
    3: (4, 11, 29, 30, 31, 71, 72, 73, 74, 75),
}
# By dimension, the types from order 3 up that have nodes on their edges only.
_INCOMPLETE = {2: (20, 22, 24, 52, 53, 54, 55, 56), 3: (137, 32, 33, 79, 80, 81, 82, 83)}
_POINT = 15


@cache
def lattice(dimension: int, order: int, faces: Faces) -> np.ndarray:
    """The corners, then the nodes inside the edges, the faces and the simplex itself."""
    n = dimension + 1
    if order <= 0:
        return np.zeros((int(order == 0), n), dtype=int)
    unit = np.eye(n, dtype=int)
    parts = [order * unit]
    for face in [*{1: (), 2: _RING, 3: faces}[dimension], tuple(range(n))]:
        if len(face) == 2:
            inner = np.column_stack([np.arange(order - 1, 0, -1), np.arange(1, order)])
        else:
            inner = lattice(len(face) - 1, order - len(face), faces) + 1
        parts.append(inner @ unit[list(face)])
    return np.vstack(parts)


@cache
def gmsh_places(element_type: int) -> np.ndarray:
    """Gmsh's numbers of nodes do not tell its types apart. Refuses all but simplices."""
    if element_type == _POINT:
        return np.ones((1, 1), dtype=int)
    for dim, types in _COMPLETE.items():
        if element_type in types:
            return lattice(dim, 1 + types.index(element_type), GMSH)
    for dim, types in _INCOMPLETE.items():
        if element_type in types:
            places = lattice(dim, 3 + types.index(element_type), GMSH)
            return places[(places > 0).sum(axis=1) <= 2]
    raise unsupported(element_type)


def by_count(dimension: int, count: int) -> np.ndarray | None:
    """The places in VTK's order, or None if no Lagrange element has this many nodes."""
    if (dimension, count) == (2, 7):  # the node in the centre has no effect on the outline
        return lattice(2, 2, VTK)
    order = 1
    while comb(order + dimension, dimension) < count:
        order += 1
    return lattice(dimension, order, VTK) if comb(order + dimension, dimension) == count else None
