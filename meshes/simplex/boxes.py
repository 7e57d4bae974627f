"""Which boxes may hold a point, in a time that does not grow with their number."""

from itertools import product

import numpy as np

# Odd, and otherwise random: for a square's coordinates, and for its grid.
_HASH = np.array([0x1E3779B97F4A7C15, 0x42B2AE3D27D4EB4F, 0x565667B19E3779F9, 0x27D4EB2F165667C5])
_SKEW = 1.13  # keeps the squares' sides off the facets of regular meshes


class Boxes:
    """Each is entered in a grid whose squares are a little smaller than itself, so that a graded
    mesh has many grids. All their squares share one hash table."""

    def __init__(self, low: np.ndarray, high: np.ndarray) -> None:
        d, bits = low.shape[1], (4 * len(low) + 1).bit_length()
        widths = (high - low).max(axis=1) / _SKEW
        exponents, grids = np.unique(np.frexp(widths)[1], return_inverse=True)
        self._scales, self._salts = 2.0 ** (1 - exponents[:, None]) / _SKEW, _HASH[3] * exponents
        self._factors, self._shift = _HASH[:d], 64 - bits
        first, last = (np.floor(end * self._scales[grids]) for end in (low, high))
        boxes, slots = [], []
        for step in product(range(1 + int((last - first).max(initial=0))), repeat=d):
            boxes.append(some := np.flatnonzero((first + step <= last).all(axis=1)))
            slots.append(self._slots(first[some] + step, self._salts[grids[some]]) % 2**bits)
        self._entries = np.concatenate(boxes)[np.concatenate(slots).argsort()]
        self._counts = np.bincount(np.concatenate(slots), minlength=2**bits)
        self._ends = self._counts.cumsum()

    def _slots(self, squares: np.ndarray, salts: np.ndarray) -> np.ndarray:
        """Negative ones count from the table's end."""
        return (squares.astype(np.int64) @ self._factors + salts) >> self._shift

    def near(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows of points and of boxes. Among these pairs are all in which one holds the other."""
        slots = self._slots(np.floor(points[:, None] * self._scales), self._salts).ravel()
        counts = self._counts.take(slots)
        entries = (self._ends.take(slots) - counts.cumsum()).repeat(counts)
        entries += np.arange(len(entries))
        rows = np.arange(len(points)).repeat(len(self._scales)).repeat(counts)
        return rows, self._entries.take(entries)
