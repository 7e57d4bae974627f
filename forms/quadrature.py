"""Points and weights on the reference simplex. Weights sum to one."""

import itertools
from functools import cache
from typing import NamedTuple

import basix
import numpy as np

from forms.symbols import CELLS

_TABULATED = {2: 30, 3: 15}  # by dimension, the degree up to which Basix has economical rules


class Rule(NamedTuple):
    points: np.ndarray
    weights: np.ndarray


def cell_type(dimension: int) -> basix.CellType:
    return basix.CellType[CELLS[dimension]]


def barycentric(points: np.ndarray) -> np.ndarray:
    """Barycentric coordinates, exactly zero where a point lies on a facet."""
    full = np.concatenate([1 - points.sum(axis=-1, keepdims=True), points], axis=-1)
    return np.where(abs(full) < 1e-14, 0.0, full)


@cache
def rule(dimension: int, degree: int) -> Rule:
    """Positive weights and interior points; symmetric on intervals, and on tabulated triangles."""
    kinds = basix.QuadratureType
    kind = kinds.xiao_gimbutas if degree <= _TABULATED.get(dimension, -1) else kinds.gauss_jacobi
    points, weights = basix.make_quadrature(cell_type(dimension), max(degree, 1), rule=kind)
    return Rule(points, weights / weights.sum())


def facet_vertices(dimension: int) -> np.ndarray:
    """Row i holds the vertices of local facet i, which lies opposite vertex i."""
    return np.array([np.delete(np.arange(dimension + 1), i) for i in range(dimension + 1)])


def on_facets(points: np.ndarray) -> np.ndarray:
    """Points of the reference facet, placed on each facet of the reference cell in turn."""
    dimension = points.shape[1] + 1
    corners = basix.geometry(cell_type(dimension))[facet_vertices(dimension)]
    return (barycentric(points) @ corners).reshape(-1, dimension)


def subdivision(dimension: int, parts: int) -> np.ndarray:
    """The corners of parts**dimension equal, positively oriented simplices that fill the cell."""
    # Kuhn's triangulation of a grid, kept where parts >= y1 >= y2 >= ... >= 0.
    origins = np.indices((parts,) * dimension).reshape(dimension, -1).T
    steps = np.eye(dimension, dtype=int)[list(itertools.permutations(range(dimension)))]
    paths = np.pad(steps.cumsum(axis=1), [(0, 0), (1, 0), (0, 0)])
    y = (origins[:, None, None] + paths).reshape(-1, dimension + 1, dimension)
    corners = -np.diff(y, axis=2, append=0)
    corners = corners[(corners >= 0).all(axis=(1, 2))] / parts
    flipped = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    corners[flipped, :2] = corners[flipped, 1::-1]
    return corners


@cache
def composite(dimension: int, degree: int, parts: int) -> Rule:
    points, weights = rule(dimension, degree)
    pieces = subdivision(dimension, parts)
    placed = (barycentric(points) @ pieces).reshape(-1, dimension)
    return Rule(placed, np.tile(weights, len(pieces)) / len(pieces))


def orthonormal(degree: int, points: np.ndarray) -> np.ndarray:
    """Polynomials with mean square one, the constant first; shape (polynomials, points)."""
    values = basix.tabulate_polynomials(
        basix.PolynomialType.legendre, cell_type(points.shape[1]), degree, points
    )
    return values / values[0, 0]
