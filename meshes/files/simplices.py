"""The shapes and facets of cells, as needed to check a mesh."""

from dataclasses import dataclass
from math import factorial, sqrt

import numpy as np

from meshes.simplex.geometry import edge_lengths, facet_vertices, measures


def mean_edges(corners: np.ndarray) -> np.ndarray:
    """The root mean square of each simplex's edge lengths."""
    return np.sqrt((edge_lengths(corners) ** 2).mean(axis=1))


def qualities(corners: np.ndarray) -> np.ndarray:
    """Each cell's measure over that of the regular simplex with the same `mean_edges`."""
    d = corners.shape[2]
    regular = sqrt((d + 1) / 2**d) / factorial(d) * mean_edges(corners) ** d
    return np.divide(measures(corners), regular, out=np.zeros_like(regular), where=regular > 0)


def vertex_set_keys(rows: np.ndarray) -> np.ndarray:
    """An integer per row, equal for rows with the same vertices.

    Keys from different calls cannot be compared.
    """
    base = int(rows.max(initial=0)) + 1
    keys = np.zeros(len(rows), dtype=np.int64)
    for column in np.sort(rows, axis=1).T:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


@dataclass(frozen=True)
class Facets:
    """The distinct facets of a mesh.

    Attributes:
        vertices: A row of vertex numbers per facet, ascending.
        counts: How many cells share each facet.
        cells: The first and the last of those cells, of shape (facets, 2).
        apexes: Their vertices opposite the facet, of the same shape.
    """

    vertices: np.ndarray
    counts: np.ndarray
    cells: np.ndarray
    apexes: np.ndarray

    def find(self, groups: list[np.ndarray]) -> list[np.ndarray]:
        """For each array of rows of vertices, the facet numbers; -1 where a row is no facet."""
        if not groups:
            return []
        keys = vertex_set_keys(np.concatenate([self.vertices, *groups]))
        own, wanted = np.split(keys, [len(self.vertices)])
        at = np.searchsorted(own, wanted).clip(max=len(own) - 1)
        found = np.where(own[at] == wanted, at, -1)
        return np.split(found, np.cumsum([len(group) for group in groups])[:-1])


def facets_of(cells: np.ndarray) -> Facets:
    """Finds the facets, in lexicographic order."""
    n = cells.shape[1]
    cells = np.sort(cells, axis=1)
    sides = cells[:, facet_vertices(np.arange(n), n - 1)].reshape(-1, n - 1)
    keys = vertex_set_keys(sides)
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    counts = np.diff(starts, append=len(keys))
    ends = order[np.column_stack([starts, starts + counts - 1])]
    return Facets(sides[ends[:, 0]], counts, ends // n, cells.ravel()[ends])


def location(corners: np.ndarray) -> str:
    """The centre of one simplex, for a message."""
    return "(" + ", ".join(f"{x:.6g}" for x in corners.mean(axis=0)) + ")"
