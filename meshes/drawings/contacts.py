"""Parts of a drawing that overlap, or touch without being joined.

Points just inside and just outside the boundary are looked for in other cells. This is done on the
curved cells, since the chords of parts that are apart may cross.
"""

from collections.abc import Iterator

import numpy as np

from meshes.drawings.model import NOUNS, place
from meshes.drawings.straight import StraightMesh, faces_of, numbered
from meshes.initial.data import MeshError
from meshes.simplex.bernstein import bernstein
from meshes.simplex.curves import Curves, jacobians

_DEPTH = {2: 1e-5, 3: 1e-4}  # of a cell's height: a narrower gap counts as touching
_BATCH = 256


def check_contacts(mesh: StraightMesh, curves: Curves | None) -> list[str]:
    """Refuses parts that overlap, and returns a warning for those that only touch."""
    d, entities = mesh.dimension, mesh.cells.entities
    if mesh.is_shell:
        return []
    (names,) = numbered(mesh.cells.vertices)
    if len(twins := np.flatnonzero(names == np.bincount(names).argmax())) > 1:
        raise _overlap(d, entities[twins[:2]], mesh.corners[twins[0]].mean(axis=0))

    (names,) = numbered(faces_of(mesh.cells.vertices, d))
    owners, sides = np.nonzero(np.bincount(names.ravel())[names] == 1)
    # The centre of each facet, and a point near each of its vertices.
    spread = np.vstack([np.full(d, 1 / d), 0.94 * np.eye(d) + 0.06 / d])
    cells = _Cells(mesh.corners, curves)
    for depth in (_DEPTH[d] * 100, -_DEPTH[d]):
        places = np.array([np.insert(spread * (1 - depth), d - k, depth, 1) for k in range(d + 1)])
        repeated = np.repeat(owners, len(spread))
        probes = cells.mapped(repeated, places[sides].reshape(-1, d + 1))[0]
        if found := cells.first_holder(probes, repeated):
            probe, cell = found
            pair = entities[[repeated[probe], cell]]
            if depth > 0:
                raise _overlap(d, pair, probes[probe])
            return [
                f"The drawing has a crack: near {place(_rounded(probes[probe], mesh.extent))}, "
                f"{_named(d, pair)} touch without sharing their boundary. They are not coupled "
                f"there, and the crack counts as boundary. Unless a slit is meant, {_remedy(d)}"
            ]
    return []


def _rounded(point: np.ndarray, extent: float) -> np.ndarray:
    return np.round(point, 3 - int(np.floor(np.log10(extent)))) + 0.0


def _named(dimension: int, pair: np.ndarray) -> str:
    noun, (first, second) = NOUNS[dimension], sorted(pair)
    return f"parts of {noun} {first}" if first == second else f"{noun}s {first} and {second}"


def _remedy(dimension: int) -> str:
    return (
        f"join them with BooleanFragments{{ {NOUNS[dimension].capitalize()}{{:}}; Delete; }}{{}}, "
        "or in the built-in kernel draw what they share only once."
    )


def _overlap(dimension: int, pair: np.ndarray, point: np.ndarray) -> MeshError:
    return MeshError(
        f"{_named(dimension, pair)} overlap, near {place(point)}. Cut one out of the other, or "
        + _remedy(dimension)
    )


class _Cells:
    """Straight and curved cells alike."""

    def __init__(self, corners: np.ndarray, curves: Curves | None) -> None:
        self.corners, self.curves, self.rows = corners, curves, np.full(len(corners), -1)
        self.low, self.high = corners.min(axis=1), corners.max(axis=1)
        if curves:
            self.rows[curves.cells] = np.arange(len(curves.cells))
            self.basis = bernstein(corners.shape[2], curves.order)
            net = self.basis.lattice @ corners[curves.cells] + curves.bulges
            self.low[curves.cells], self.high[curves.cells] = net.min(axis=1), net.max(axis=1)

    def mapped(self, cells: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A barycentric point of each cell in space, and the Jacobian there."""
        corners = self.corners[cells]
        points = (places[:, None] @ corners)[:, 0]
        slopes = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
        bent = np.flatnonzero(self.rows[cells] >= 0)
        for start in range(0, len(bent), 8 * _BATCH):
            assert self.curves
            rows = bent[start : start + 8 * _BATCH]
            bulges, at = self.curves.bulges[self.rows[cells[rows]]], places[rows, None]
            points[rows] += self.basis.values(bulges, at)[:, 0]
            slopes[rows] = jacobians(corners[rows], bulges, at)[:, 0]
        return points, slopes

    def first_holder(self, probes: np.ndarray, owners: np.ndarray) -> tuple[int, int] | None:
        """A probe that lies in a cell other than its own, and that cell."""
        for probe, cell in self._candidates(probes):
            foreign = owners[probe] != cell
            probe, cell = probe[foreign], cell[foreign]
            places = np.full((len(cell), probes.shape[1] + 1), 1 / (probes.shape[1] + 1))
            for _ in range(8):
                points, slopes = self.mapped(cell, places)
                regular = np.linalg.det(slopes) != 0
                slopes[~regular] = np.eye(probes.shape[1])
                step = np.linalg.solve(slopes, (probes[probe] - points)[..., None])[..., 0]
                places += np.column_stack([-step.sum(axis=1), step])
                size, least = abs(step).max(axis=1, initial=0), places.min(axis=1)
                if (inside := regular & (size < 1e-8) & (least > -1e-9)).any():
                    return int(probe[inside.argmax()]), int(cell[inside.argmax()])
                near = regular & (size >= 1e-8) & (least > -np.minimum(1, 2 * size))
                probe, cell, places = probe[near], cell[near], places[near]
                if not near.any():
                    break
        return None

    def _candidates(self, probes: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of probes, each with a cell whose box holds it. Found by halving space."""
        pending = [(np.arange(len(probes)), np.arange(len(self.low)))] * bool(len(probes))
        while pending:
            rows, cells = pending.pop()
            own = probes[rows]
            low, high = own.min(axis=0), own.max(axis=0)
            cells = cells[((self.low[cells] <= high) & (low <= self.high[cells])).all(axis=1)]
            if len(rows) > _BATCH:
                order = rows[np.argsort(own[:, (high - low).argmax()], kind="stable")]
                pending += [(half, cells) for half in np.array_split(order, 2)]
                continue
            boxed = (self.low[cells] <= own[:, None]) & (own[:, None] <= self.high[cells])
            probe, cell = np.nonzero(boxed.all(axis=2))
            yield rows[probe], cells[cell]
