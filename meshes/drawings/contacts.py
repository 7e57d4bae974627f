"""Parts of a drawing that overlap, or touch without being joined.

Points just inside and just outside the boundary are looked for in other cells. This is done on the
curved cells, since the chords of parts that are apart may cross.
"""

import numpy as np

from meshes.drawings.cad import NOUNS, place
from meshes.drawings.straight import StraightMesh, faces_of, numbered
from meshes.initial.data import MeshError
from meshes.simplex.curves import Curves
from meshes.simplex.locating import Cells
from meshes.slips import Slip

_DEPTH = {2: 1e-5, 3: 1e-4}  # of a cell's height: a narrower gap counts as touching


def check_contacts(mesh: StraightMesh, curves: Curves | None) -> list[Slip]:
    """Refuses parts that overlap, and returns a slip for those that only touch."""
    d, entities = mesh.dimension, mesh.cells.entities
    if mesh.is_shell:
        return []
    (names,) = numbered(mesh.cells.vertices)
    if len(twins := np.flatnonzero(names == np.bincount(names).argmax())) > 1:
        raise _overlap(mesh, entities[twins[:2]], mesh.corners[twins[0]].mean(axis=0))

    (names,) = numbered(faces_of(mesh.cells.vertices, d))
    owners, sides = np.nonzero(np.bincount(names.ravel())[names] == 1)
    # The centre of each facet, and a point near each of its vertices.
    spread = np.vstack([np.full(d, 1 / d), 0.94 * np.eye(d) + 0.06 / d])
    cells = Cells(mesh.corners, curves)
    for depth in (_DEPTH[d] * 100, -_DEPTH[d]):
        places = np.array([np.insert(spread * (1 - depth), d - k, depth, 1) for k in range(d + 1)])
        repeated = np.repeat(owners, len(spread))
        probes = cells.mapped(repeated, places[sides].reshape(-1, d + 1))[0]
        holders = cells.holders(probes, repeated)
        if len(held := np.flatnonzero(holders >= 0)):
            pair, point = entities[[repeated[held[0]], holders[held[0]]]], probes[held[0]]
            if depth > 0:
                raise _overlap(mesh, pair, point)
            text = (
                f"The drawing has a crack: near {place(point, mesh.extent)}, {_named(d, pair)} "
                "touch without sharing their boundary, so no flux passes between them. If a slit "
                f"is meant, give both its sides a boundary table. Otherwise {_remedy(d)}"
            )
            return [Slip("crack", text)]
    return []


def _named(dimension: int, pair: np.ndarray) -> str:
    noun, (first, second) = NOUNS[dimension], sorted(pair)
    return f"parts of {noun} {first}" if first == second else f"{noun}s {first} and {second}"


def _remedy(dimension: int) -> str:
    return (
        f"join them with BooleanFragments{{ {NOUNS[dimension].capitalize()}{{:}}; Delete; }}{{}}, "
        "or in the built-in kernel draw what they share only once."
    )


def _overlap(mesh: StraightMesh, pair: np.ndarray, point: np.ndarray) -> MeshError:
    return MeshError(
        f"{_named(mesh.dimension, pair)} overlap, near {place(point, mesh.extent)}. Cut one out of "
        f"the other, or {_remedy(mesh.dimension)}"
    )
