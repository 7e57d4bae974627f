"""Connected components of graphs, and the holes that they reveal. Independent of DOLFINx."""

from typing import NamedTuple

import numpy as np


class Holes(NamedTuple):
    """A cavity is enclosed by the mesh. A tunnel runs through it, which takes three dimensions."""

    cavities: int
    tunnels: int

    @property
    def total(self) -> int:
        return self.cavities + self.tunnels

    def __str__(self) -> str:
        text = f"{self.total} hole{'s' * (self.total != 1)}"
        return (
            f"{text} ({self.cavities} enclosed, {self.tunnels} through)" if self.tunnels else text
        )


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
    keys = (rows[:, [0, 0, 1]] * vertices + rows[:, [1, 2, 2]]).ravel()
    order = np.argsort(keys)
    _, starts, counts = np.unique(keys[order], return_index=True, return_counts=True)
    seams = starts[counts == 2]  # at any other edge, two sheets merely touch
    sheets = count_components(len(rows), order[seams] // 3, order[seams + 1] // 3)
    euler = vertices - len(starts) + len(rows)
    return Holes(max(0, sheets - parts), max(0, pieces + sheets - euler) // 2)
