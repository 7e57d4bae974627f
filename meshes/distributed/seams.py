"""Facets that are joined in pairs, as periodic boundaries are.

Every rank gathers all of them, since partners may lie on any two ranks. They are few next to the
cells.
"""

from collections.abc import Sequence
from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from meshes.distributed.domain import Domain
from meshes.distributed.exchange import offset
from meshes.records import frozen
from meshes.simplex.motions import Motion
from meshes.simplex.nearest import nearest


class MismatchError(RuntimeError):
    """Two sides that matched have ceased to. It is raised on all ranks."""


@frozen()
class Pairing:
    """x -> matrix @ x + shift takes the facets with the first label onto those with the second.

    Attributes:
        sign: u on the second side over u on the first: 1 or -1.
    """

    labels: tuple[int, int]
    matrix: np.ndarray
    shift: np.ndarray
    sign: int

    @property
    def angle(self) -> float:
        """Of its rotation, in degrees from 0 to 180."""
        return round(abs(Motion(self.matrix, self.shift).angle), 7)

    @property
    def centre(self) -> np.ndarray:
        """Of a rotation in the plane."""
        return np.linalg.solve(np.eye(2) - self.matrix, self.shift)


class Links(NamedTuple):
    """Values at points of all first sides, at their partners, and the pairing of each."""

    first: np.ndarray
    second: np.ndarray
    pairings: np.ndarray
    signs: np.ndarray


class Seams:
    """Creation and all methods are collective.

    Values have a row for each of `pairs`, and a column for each of some barycentric points on a
    facet. Any permutation of the vertices must map these points to themselves.

    Attributes:
        pairs: This rank's joined facets, as rows of (cell, local facet).
        signs: Theirs.
    """

    def __init__(self, domain: Domain, pairings: Sequence[Pairing]) -> None:
        self._comm, self.pairings = domain.comm, pairings
        joined = [label for pairing in pairings for label in pairing.labels]
        rows = domain.labelled[np.isin(domain.labelled[:, 2], joined)]
        self.pairs, start = rows[:, :2], offset(domain.comm, len(rows))
        self._local = slice(start, start + len(rows))
        corners, labels = map(self._gathered, (domain.facet_corners(self.pairs), rows[:, 2]))
        self._partners, self._numbers = np.zeros((2, len(labels)), int)
        self._orders = np.zeros(corners.shape[:2], int)  # the partner's vertex at each own one
        self._first = np.isin(labels, joined[::2])
        for number, pairing in enumerate(pairings):
            first, second = (np.flatnonzero(labels == label) for label in pairing.labels)
            moved = corners[first] @ pairing.matrix.T + pairing.shift
            twins = second[nearest(corners[second].mean(axis=1), moved.mean(axis=1))[1]]
            distances = np.linalg.norm(moved[:, :, None] - corners[twins, None], axis=3)
            near = distances.min(axis=2).max(axis=1) < 0.01 * distances.max(axis=(1, 2))
            if not (near.all() and np.array_equal(np.sort(twins), second)):
                raise MismatchError("Two periodic sides were not refined alike.")
            self._partners[first], self._partners[twins] = twins, first
            self._orders[first], self._orders[twins] = distances.argmin(2), distances.argmin(1)
            self._numbers[first] = self._numbers[second] = number
        self._signs = np.array([pairing.sign for pairing in pairings])[self._numbers]
        self.signs = self._signs[self._local]

    def _gathered(self, rows: np.ndarray) -> np.ndarray:
        return np.concatenate(self._comm.allgather(rows)) if self._comm.size > 1 else rows

    def _across(
        self, values: np.ndarray, points: np.ndarray, rows: np.ndarray | slice
    ) -> np.ndarray:
        d = self._orders.shape[1]
        places = _partner_points(d, points.astype(float).tobytes())
        return values[self._partners[rows, None], places[*self._orders[rows].T]]

    def exchanged(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """What the partners have at the same places. The sign is not applied."""
        return self._across(self._gathered(values), points, self._local)

    def links(self, values: np.ndarray, points: np.ndarray) -> Links:
        """The same on all ranks."""
        values, rows = self._gathered(values), np.flatnonzero(self._first)
        ends = values[rows], self._across(values, points, rows)
        first, second = (end.reshape(len(rows) * len(points), *values.shape[2:]) for end in ends)
        numbers, signs = (np.repeat(a[rows], len(points)) for a in (self._numbers, self._signs))
        return Links(first, second, numbers, signs)


@cache
def _partner_points(d: int, barycentric: bytes) -> np.ndarray:
    """Indexed by the partner's vertex at each own one: the partner's point at each own one."""
    points = np.frombuffer(barycentric).reshape(-1, d)
    places = np.zeros((*[d] * d, len(points)), int)
    for order in permutations(range(d)):
        # A point's weight on each own vertex is its partner's weight on the matching vertex.
        places[order] = abs(points[:, None] - points[:, order]).sum(axis=2).argmin(axis=1)
    return places
