"""Sides of an initial mesh: arrays of rows (cell, local facet), with facet i opposite vertex i."""

import numpy as np

from meshes.initial.data import MeshData
from meshes.simplex import curves, geometry
from meshes.simplex.bernstein import bernstein


def place(point: np.ndarray, size: float) -> str:
    """A point for a message, without the round-off of a mesh of this size."""
    return "(" + ", ".join(f"{x:.6g}" for x in np.where(abs(point) < 1e-12 * size, 0, point)) + ")"


def size_of(mesh: MeshData) -> float:
    return float(np.ptp(mesh.points, axis=0).max())


def order_of(mesh: MeshData) -> int:
    return mesh.curves.order if mesh.curves else 1


def set_numbers(rows: np.ndarray) -> np.ndarray:
    """A number for each row, from 0 up, equal where rows hold the same entries in any order."""
    numbers, base = np.zeros(len(rows), np.int64), rows.max(initial=0) + 1
    for column in np.sort(rows, axis=1).T:
        numbers = np.unique(numbers * base + column, return_inverse=True)[1]
    return numbers


def vertices_of(mesh: MeshData, side: np.ndarray) -> np.ndarray:
    """[facet, vertex], in the order that they have in their cell."""
    return mesh.cells[side[:, :1], geometry.facet_vertices(side[:, 1], mesh.dimension)]


def all_facets(cells: np.ndarray, dimension: int) -> np.ndarray:
    """The side that holds each facet of these cells."""
    n = dimension + 1
    return np.column_stack([np.repeat(cells, n), np.tile(np.arange(n), len(cells))])


def is_exterior(mesh: MeshData) -> np.ndarray:
    """[cell, local facet] tells whether no other cell has that facet."""
    everything = all_facets(np.arange(len(mesh.cells)), mesh.dimension)
    numbers = set_numbers(vertices_of(mesh, everything))
    return (np.bincount(numbers)[numbers] == 1).reshape(mesh.cells.shape)


def side_with(mesh: MeshData, facets: np.ndarray) -> np.ndarray:
    """The side with these rows of vertices. An interior facet is in it twice."""
    near = np.flatnonzero(np.isin(mesh.cells, facets).sum(axis=1) >= mesh.dimension)
    side = all_facets(near, mesh.dimension)
    numbers = set_numbers(np.vstack([vertices_of(mesh, side), facets]))
    return side[np.isin(numbers[: len(side)], numbers[len(side) :])]


def bulges_of(mesh: MeshData, side: np.ndarray, local: np.ndarray | None = None) -> np.ndarray:
    """The facets' bulges, zero where they are straight. `local` reorders their local vertices."""
    d, order = mesh.dimension, order_of(mesh)
    found = np.zeros((len(side), len(bernstein(d - 1, order)), d))
    if bent := mesh.curves:
        local = geometry.facet_vertices(side[:, 1], d) if local is None else local
        rows = np.isin(side[:, 0], bent.cells)
        own = bent.bulges[np.searchsorted(bent.cells, side[rows, 0])]
        found[rows] = bernstein(d, order).on_faces(own, local[rows])
    return found


def points_on(mesh: MeshData, side: np.ndarray, places: np.ndarray) -> np.ndarray:
    """[facet, point, coordinate] at barycentric places."""
    basis = bernstein(mesh.dimension - 1, order_of(mesh)).basis(places)
    return places @ mesh.points[vertices_of(mesh, side)] + basis @ bulges_of(mesh, side)


def normals_of(mesh: MeshData, side: np.ndarray) -> np.ndarray:
    """The outward unit normals of the straight facets through the corners."""
    apexes = mesh.points[mesh.cells[side[:, 0], side[:, 1]]]
    return geometry.outward_normals(mesh.points[vertices_of(mesh, side)], apexes)


def quadrature(mesh: MeshData, side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[facet, point, coordinate]: points, and outward normals as long as the points' weights."""
    d, corners = mesh.dimension, mesh.points[vertices_of(mesh, side)]
    places, weights = curves.collapsed_rule(d - 1, 2 * order_of(mesh) + 2)
    straight = geometry.facet_normals(corners)
    if mesh.curves:
        jacobians = curves.jacobians(corners, bulges_of(mesh, side), places)
        normals = curves.cofactors(jacobians) / (d - 1)
    else:
        normals = straight[:, None]
    signs = np.sign((straight * normals_of(mesh, side)).sum(axis=1))
    return points_on(mesh, side, places), normals * signs[:, None, None] * weights[:, None]
