"""The shapes and facets of cells, as needed to check a mesh."""

from dataclasses import dataclass
from math import factorial, sqrt

import numpy as np

from meshes.initial.sides import vertex_set_keys
from meshes.simplex.geometry import edge_lengths, facet_vertices, measures


def mean_edges(corners: np.ndarray) -> np.ndarray:
    """The root mean square of each simplex's edge lengths."""
    return np.sqrt((edge_lengths(corners) ** 2).mean(axis=1))


def qualities(corners: np.ndarray) -> np.ndarray:
    """Each cell's measure over that of the regular simplex with the same `mean_edges`."""
    d = corners.shape[2]
    regular = sqrt((d + 1) / 2**d) / factorial(d) * mean_edges(corners) ** d
    return np.divide(measures(corners), regular, out=np.zeros_like(regular), where=regular > 0)


@dataclass(frozen=True)
class Facets:
    """The distinct facets of a mesh.

    Attributes:
        vertices: A row of vertex numbers per facet, ascending.
        counts: How many cells share each facet.
        cells: The first and the last of those cells, of shape (facets, 2).
        apexes: Their vertices opposite the facet, of the same shape.
        sides: Each facet as (cell, local facet) of its first cell.
    """

    vertices: np.ndarray
    counts: np.ndarray
    cells: np.ndarray
    apexes: np.ndarray
    sides: np.ndarray

    @property
    def outline(self) -> np.ndarray:
        return self.sides[self.counts == 1]

    def find(self, groups: list[np.ndarray]) -> list[np.ndarray]:
        """For each array of rows of vertices, the facet numbers; -1 where a row is no facet."""
        if not groups:
            return []
        keys = vertex_set_keys(np.concatenate([self.vertices, *groups]))
        known, wanted = np.split(keys, [len(self.vertices)])
        at = np.searchsorted(known, wanted).clip(max=len(known) - 1)
        numbers = np.where(known[at] == wanted, at, -1)
        return np.split(numbers, np.cumsum([len(group) for group in groups])[:-1])


def facets_of(cells: np.ndarray) -> Facets:
    """Finds the facets, in lexicographic order."""
    n = cells.shape[1]
    vertices = cells[:, facet_vertices(np.arange(n), n - 1)].reshape(-1, n - 1)
    keys = vertex_set_keys(vertices)
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    counts = np.diff(starts, append=len(keys))
    ends = order[np.column_stack([starts, starts + counts - 1])]
    sides = np.column_stack(np.divmod(ends[:, 0], n))
    return Facets(np.sort(vertices[ends[:, 0]]), counts, ends // n, cells.ravel()[ends], sides)


def location(corners: np.ndarray) -> str:
    """The centre of one simplex, for a message."""
    return "(" + ", ".join(f"{x:.6g}" for x in corners.mean(axis=0)) + ")"
