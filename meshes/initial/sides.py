"""Sides of an initial mesh: arrays of rows (cell, local facet), with facet i opposite vertex i."""

import numpy as np

from meshes.initial.data import MeshData
from meshes.simplex import curves, geometry
from meshes.simplex.bernstein import basis_of, bernstein, least
from meshes.simplex.graphs import rows_among, set_numbers


def place(point: np.ndarray, size: float) -> str:
    """A point for a message, without the round-off of a mesh of this size."""
    return "(" + ", ".join(f"{x:.6g}" for x in np.where(abs(point) < 1e-12 * size, 0, point)) + ")"


def size_of(mesh: MeshData) -> float:
    return float(np.ptp(mesh.points, axis=0).max())


def order_of(mesh: MeshData) -> int:
    return mesh.curves.order if mesh.curves else 1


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
    return side[rows_among(facets, vertices_of(mesh, side)) >= 0]


def bulges_of(mesh: MeshData, side: np.ndarray, local: np.ndarray | None = None) -> np.ndarray:
    """The facets' bulges, zero where they are straight. `local` reorders their local vertices."""
    d, order = mesh.dimension, order_of(mesh)
    bulges = np.zeros((len(side), len(bernstein(d - 1, order)), d))
    if bent := mesh.curves:
        local = geometry.facet_vertices(side[:, 1], d) if local is None else local
        rows = np.isin(side[:, 0], bent.cells)
        of_cells = bent.bulges[np.searchsorted(bent.cells, side[rows, 0])]
        bulges[rows] = bernstein(d, order).on_faces(of_cells, local[rows])
    return bulges


def control_points(mesh: MeshData, side: np.ndarray) -> np.ndarray:
    lattice = bernstein(mesh.dimension - 1, order_of(mesh)).lattice
    return lattice @ mesh.points[vertices_of(mesh, side)] + bulges_of(mesh, side)


def extremes(control: np.ndarray) -> np.ndarray:
    """The least x, and the least -x, on the facets with these control points."""
    ends, k = np.empty((2, control.shape[2])), control.shape[2] - 1
    for (side, axis), _ in np.ndenumerate(ends):
        x = (-1) ** side * control[..., axis]
        end = x[:, basis_of(control, k).vertices].min(initial=np.inf)
        beyond = x[x.min(axis=1) < end]
        slack = 1e-12 * np.ptp(beyond) if len(beyond) else 0
        ends[side, axis] = least(beyond, k, slack, 0)[1].min(initial=end)
    return ends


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
    normals = curves.cofactors(curves.jacobians(corners, bulges_of(mesh, side), places)) / (d - 1)
    signs = np.sign((geometry.facet_normals(corners) * normals_of(mesh, side)).sum(axis=1))
    return points_on(mesh, side, places), normals * signs[:, None, None] * weights[:, None]
