"""How simplices hang together: their facets, components and holes. Independent of DOLFINx."""

from typing import NamedTuple

import numpy as np

from meshes.simplex.geometry import facet_vertices


class Holes(NamedTuple):
    """A cavity is enclosed by the mesh. A tunnel runs through it, which takes three dimensions."""

    cavities: int
    tunnels: int

    @property
    def total(self) -> int:
        return self.cavities + self.tunnels

    def __str__(self) -> str:
        kinds = f" ({self.cavities} enclosed, {self.tunnels} through)" if self.tunnels else ""
        return f"{self.total} {'hole' if self.total == 1 else 'holes'}{kinds}"


def vertex_set_keys(rows: np.ndarray) -> np.ndarray:
    """An integer per row, equal for rows with the same vertices, but only within one call."""
    base = int(rows.max(initial=0)) + 1
    keys = np.zeros(len(rows), dtype=np.int64)
    for column in np.sort(rows, axis=1).T:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def set_numbers(rows: np.ndarray) -> np.ndarray:
    """Likewise, but counted from 0 up."""
    return np.unique(vertex_set_keys(rows), return_inverse=True)[1]


def rows_among(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For each wanted row, a known one with the same vertices; -1 if there is none."""
    numbers = set_numbers(np.vstack([known, wanted]))
    rows = np.full(len(numbers), -1)
    rows[numbers[: len(known)]] = np.arange(len(known))
    return rows[numbers[len(known) :]]


class Facets(NamedTuple):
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
        wanted = np.vstack([self.vertices[:0], *groups])
        near = np.flatnonzero(np.isin(self.vertices[:, 0], wanted))
        numbers = np.append(near, -1)[rows_among(self.vertices[near], wanted)]
        return np.split(numbers, np.cumsum([len(group) for group in groups], dtype=int))[:-1]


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


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each vertex of a graph with these edges, the least vertex that it is connected to."""
    root = np.arange(count)
    while (open_ := root[first] != root[second]).any():
        first, second = first[open_], second[open_]
        a, b = root[first], root[second]
        np.minimum.at(root, np.maximum(a, b), np.minimum(a, b))
        while ((above := root[root]) != root).any():
            root = above
    return root


def signed_components(
    count: int, first: np.ndarray, second: np.ndarray, signs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `components`, where each edge says that one value is a sign times another.

    Also gives each vertex's sign against that least one, and whether the signs contradict each
    other, so that all values in its component must be zero.
    """
    # Vertex 2 k stands for a value, and 2 k + 1 for its negative.
    flips = signs < 0
    ends = np.append(2 * first, 2 * first + 1), np.append(2 * second + flips, 2 * second + ~flips)
    root = components(2 * count, *ends)
    return root[::2] // 2, 1 - 2 * (root[::2] % 2), root[::2] == root[1::2]


def count_components(count: int, first: np.ndarray, second: np.ndarray) -> int:
    return int((components(count, first, second) == np.arange(count)).sum())


def count_holes(boundary: np.ndarray, parts: int) -> Holes:
    """The holes of a mesh, by Euler's formula for its boundary.

    Args:
        boundary: A row of vertex numbers for each exterior facet.
        parts: How many pieces the mesh has, where cells hang together through facets.
    """
    names, numbers = np.unique(boundary, return_inverse=True)
    rows, vertices = np.sort(numbers.reshape(boundary.shape), axis=1), len(names)
    width = boundary.shape[1]
    pieces = count_components(vertices, np.repeat(rows[:, 0], width - 1), rows[:, 1:].ravel())
    # Each closed loop or sheet of the boundary encloses either a part or a cavity.
    if width == 2:
        return Holes(max(0, len(rows) - vertices + pieces - parts), 0)
    edges = facets_of(rows)
    # At an edge without exactly two facets, sheets merely touch.
    sheets = count_components(len(rows), *edges.cells[edges.counts == 2].T)
    euler = vertices - len(edges.counts) + len(rows)
    return Holes(max(0, sheets - parts), max(0, pieces + sheets - euler) // 2)
