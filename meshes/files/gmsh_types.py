"""Gmsh's element types. Their numbers of nodes do not tell them apart."""

from functools import cache

import numpy as np

from meshes.files.node_orders import GMSH, lattice, on_edges
from meshes.files.raw import simplex_dimension
from meshes.initial.data import MeshError

# By dimension, the types from order 1 up.
_COMPLETE: dict[int, tuple[int, ...]] = {
    1: (1, 8, 26, 27, 28, 62, 63, 64, 65, 66),
    2: (2, 9, 21, 23, 25, 42, 43, 44, 45, 46),
    3: (4, 11, 29, 30, 31, 71, 72, 73, 74, 75),
}
# By dimension, the types from order 3 up that have nodes on their edges only.
_INCOMPLETE = {2: (20, 22, 24, 52, 53, 54, 55, 56), 3: (137, 32, 33, 79, 80, 81, 82, 83)}
_POINT = 15
_OTHER_SHAPES = {
    "quad": (3, 10, 16, *range(36, 42), *range(47, 52), *range(57, 62)),
    "hexahedron": (5, 12, 17, *range(92, 106)),
    "wedge": (6, 13, 18, 90, 91, *range(106, 118)),
    "pyramid": (7, 14, 19, *range(118, 132)),
}


@cache
def places_of(element_type: int) -> np.ndarray:
    """Where the nodes lie, as in `node_orders`. Refuses all but simplices."""
    if element_type == _POINT:
        return np.ones((1, 1), dtype=int)
    for dim, types in _COMPLETE.items():
        if element_type in types:
            return lattice(dim, 1 + types.index(element_type), GMSH)
    for dim, types in _INCOMPLETE.items():
        if element_type in types:
            return on_edges(lattice(dim, 3 + types.index(element_type), GMSH))
    for shape, others in _OTHER_SHAPES.items():
        if element_type in others:
            simplex_dimension(shape)  # raises the error that names the shape
    raise MeshError(
        f"Gmsh's element type {element_type} is not supported. "
        "Mesh it again with triangles or tetrahedra of order 1 to 10."
    )


def shape_of(element_type: int) -> tuple[int, int]:
    """Dimension and number of nodes."""
    count, vertices = places_of(element_type).shape
    return vertices - 1, count
