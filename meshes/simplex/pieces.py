"""Parts of simplices, made by splitting edges. They serve integration, and need not conform."""

from dataclasses import fields, replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np

from meshes.records import frozen
from meshes.simplex.bernstein import basis_of


@cache
def edges(vertices: int) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of each edge of a simplex."""
    first, second = np.triu_indices(vertices, 1)
    return first, second


@frozen()
class Columns:
    """A base for records whose fields are arrays with a row for each piece."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


@frozen()
class Pieces(Columns):
    """Simplices within simplices.

    Attributes:
        owners: The simplex that each piece is a part of.
        corners: [piece, vertex, barycentric coordinate in the owner].
        shares: Of the owner's measure.
        sides: [piece, surface] is 1 or -1 if the piece is known to lie on that side, else 0.
    """

    owners: np.ndarray
    corners: np.ndarray
    shares: np.ndarray
    sides: np.ndarray

    @classmethod
    def whole(cls, owners: np.ndarray, vertices: int, surfaces: int) -> "Pieces":
        corners = np.broadcast_to(np.eye(vertices), (len(owners), vertices, vertices))
        sides = np.zeros((len(owners), surfaces), np.int8)
        return cls(owners, corners, np.ones(len(owners)), sides)

    @cached_property
    def cache(self) -> dict[Any, Any]:
        """Room for what several callers would each work out about these same pieces."""
        return {}

    def placed(self, points: np.ndarray) -> np.ndarray:
        """Barycentric points of each piece, in its owner: the same for all, if all are whole."""
        return points if (self.shares == 1).all() else points @ self.corners

    def restricted(self, control: np.ndarray) -> np.ndarray:
        """Polynomials' control points on each piece, from those on its owner."""
        if (self.shares == 1).all():
            return control
        return basis_of(control, self.corners.shape[1] - 1).restricted(control, self.corners)

    def split(self, edge: np.ndarray, fraction: np.ndarray | float = 0.5) -> "Pieces":
        """Split each piece at a point of one edge: all the first parts, then all the second."""
        fraction = np.full(len(self), fraction)
        return Pieces(
            np.tile(self.owners, 2),
            _split(self.corners, edge, fraction),
            np.concatenate([self.shares * fraction, self.shares * (1 - fraction)]),
            np.tile(self.sides, (2, 1)),
        )

    def cut(self, values: np.ndarray, slack: np.ndarray, surface: np.ndarray) -> "Pieces":
        """Cut along a surface on which an affine function lies within `slack` of zero.

        `values` are the function's at the vertices. The slab that holds the surface is on no side.
        """
        pieces, origin = self, np.arange(len(self))
        for sign in (-1, 1):
            pieces, values, rows = pieces._clipped(values, sign * slack[origin])
            origin = origin[rows]
        middle, sides = values.mean(axis=1), pieces.sides.copy()
        beyond = (abs(middle) > slack[origin]) | (slack[origin] == 0)
        sides[np.arange(len(pieces)), surface[origin]] = np.where(middle > 0, 1, -1) * beyond
        return replace(pieces, sides=sides)

    def _clipped(
        self, values: np.ndarray, level: np.ndarray
    ) -> tuple["Pieces", np.ndarray, np.ndarray]:
        """Split edges until none crosses the level. Also gives the new values and the parents."""
        first, second = edges(values.shape[1])
        pieces, rows, done = self, np.arange(len(self)), []
        while True:
            a, b = values[:, first] - level[rows, None], values[:, second] - level[rows, None]
            crossing = np.minimum(abs(a), abs(b)) * (np.sign(a) * np.sign(b) < 0)
            crossing *= crossing > 1e-14 * abs(a - b)
            active = crossing.any(axis=1)
            done.append((pieces[~active], values[~active], rows[~active]))
            if not active.any():
                parts, all_values, parents = zip(*done, strict=True)
                return self.joined(list(parts)), np.vstack(all_values), np.concatenate(parents)
            edge, at = crossing[active].argmax(axis=1), np.flatnonzero(active)
            fraction = a[at, edge] / (a[at, edge] - b[at, edge])
            pieces, rows = pieces[active].split(edge, fraction), np.tile(rows[active], 2)
            values = _split(values[active, :, None], edge, fraction)[..., 0]
            ends = np.concatenate([second[edge], first[edge]])
            values[np.arange(len(rows)), ends] = level[rows]


def _split(data: np.ndarray, edge: np.ndarray, fraction: np.ndarray) -> np.ndarray:
    """Data [piece, vertex, component] on both parts."""
    first, second = (ends[edge] for ends in edges(data.shape[1]))
    rows = np.arange(len(data))
    start, end = data[rows, first], data[rows, second]
    parts = np.concatenate([data, data])
    parts[rows, second] = parts[rows + len(data), first] = start + fraction[:, None] * (end - start)
    return parts
