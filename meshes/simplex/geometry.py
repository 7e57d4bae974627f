"""Straight simplices as arrays of corners, of shape (simplices, vertices, dimension)."""

from math import factorial

import numpy as np


def facet_vertices(facets: np.ndarray, dimension: int) -> np.ndarray:
    """A row of local vertices for each local facet. Facet i lies opposite vertex i."""
    return np.arange(dimension) + (np.arange(dimension) >= facets[:, None])


def signed_measures(corners: np.ndarray) -> np.ndarray:
    """Of cells; negative where the vertices are in clockwise order."""
    a, b, *c = (corners[:, i] - corners[:, 0] for i in range(1, corners.shape[1]))
    product = (np.cross(a, b) * c[0]).sum(axis=1) if c else a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
    return product / factorial(corners.shape[2])


def facet_normals(corners: np.ndarray) -> np.ndarray:
    """Of either sign, and as long as the facets are large."""
    edges = corners[:, 1:] - corners[:, :1]
    if edges.shape[1] == 1:
        return edges[:, 0, ::-1] * (1, -1)
    return np.cross(edges[:, 0], edges[:, 1]) / 2


def outward_normals(corners: np.ndarray, apexes: np.ndarray) -> np.ndarray:
    """The facets' unit normals that point away from their cells' remaining vertices."""
    n = facet_normals(corners)
    away = np.sign((n * (corners[:, 0] - apexes)).sum(axis=1))
    return n * (away / np.linalg.norm(n, axis=1))[:, None]


def measures(corners: np.ndarray) -> np.ndarray:
    """Lengths, areas or volumes, of cells or of facets."""
    if corners.shape[1] == corners.shape[2]:
        return np.linalg.norm(facet_normals(corners), axis=1)
    return abs(signed_measures(corners))


def edge_lengths(corners: np.ndarray) -> np.ndarray:
    """In DOLFINx's order of a cell's edges."""
    first, second = np.triu_indices(corners.shape[1], 1)
    return np.linalg.norm(corners[:, first[::-1]] - corners[:, second[::-1]], axis=2)
