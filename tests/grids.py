"""Structured meshes whose sides and motions are known."""

from dataclasses import replace
from itertools import permutations, product

import numpy as np
from scipy.spatial import KDTree

from meshes.initial import sides
from meshes.initial.data import MeshData
from meshes.simplex.arcs import Arcs
from meshes.simplex.curves import bent


def box(*ticks):
    """Kuhn's simplices on a grid with these coordinates."""
    shape, d = [len(t) for t in ticks], len(ticks)
    points = np.array(list(product(*ticks)), float)
    origins = np.array(list(product(*(range(n - 1) for n in shape))))
    steps = [np.tri(d + 1, d, -1, int)[:, order] for order in permutations(range(d))]
    corners = (origins[:, None, None] + steps).reshape(-1, d + 1, d)
    cells = np.ravel_multi_index(tuple(np.moveaxis(corners, 2, 0)), shape)
    return MeshData(points, np.random.default_rng(0).permuted(cells, axis=1))


def where(mesh, test):
    """The outer facets whose vertices all pass a test of their coordinates."""
    outer = np.argwhere(sides.is_exterior(mesh))
    return outer[test(*mesh.points.T)[sides.vertices_of(mesh, outer)].all(axis=1)]


def named(mesh, name):
    return sides.side_with(mesh, next(g.members for g in mesh.boundaries if g.key == name))


def fan(angles, closed, centre=(0.0, 0.0), radius=2.0, curved=True):
    """A disc or a sector of triangles around its centre, with its rim and its two radii."""
    n = len(angles)
    around = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.vstack([around, [0, 0]]) + centre
    edges = np.column_stack([np.arange(n), np.roll(np.arange(n), -1)])[: n - (not closed)]
    count = len(edges)
    mesh = MeshData(points, np.column_stack([edges, np.full(count, n)]))
    if curved:
        spans = np.diff(angles[edges])[:, 0] % (2 * np.pi)
        arcs = Arcs(edges, np.diff(points[edges], axis=1)[:, 0], spans, np.array(centre))
        mesh = replace(mesh, curves=bent(mesh.cells, edges, arcs.bulges))
    rim = np.column_stack([np.arange(count), np.full(count, 2)])
    return mesh, rim, np.array([[0, 1]]), np.array([[count - 1, 0]])


def mismatch(mesh, first, second, motion):
    """The greatest distance from a moved point of the first side to its twin on the second."""
    d = mesh.dimension
    places = np.array([*permutations([0.13, 0.87] if d == 2 else [0.1, 0.27, 0.63]), *np.eye(d)])
    own, theirs = (sides.points_on(mesh, s, places).reshape(-1, d) for s in (first, second))
    assert len(own) == len(theirs)
    return KDTree(theirs).query(own @ motion.matrix.T + motion.shift)[0].max()
