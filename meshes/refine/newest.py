"""Newest-vertex bisection of triangles, which DOLFINx lacks. Everything is collective.

A cell's newest vertex is its first, so the edge to cut next lies opposite that one. Partitioning
and checkpoints keep the order of vertices, and so need nothing more.
"""

from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import common, cpp, graph, mesh

from meshes.distributed.domain import Domain
from meshes.distributed.exchange import SharedSum, global_numbers, offset
from meshes.distributed.seams import Seams
from meshes.refine.closure import closed
from meshes.refine.tracing import Refinement, handed_down
from meshes.simplex.geometry import edge_lengths

# A parent's vertices are a, b and c from the newest on, and the midpoints opposite them A, B and C.
# Its children, for cuts at A alone; also at B; also at C; and at all three. A row ends in -1s.
_CHILDREN = "Aab Aca", "Aab BAc BaA", "CAa CbA Aca", "CAa CbA BAc BaA"
_FAMILIES = np.array([["abcABC".find(v) for v in c.replace(" ", "").ljust(12)] for c in _CHILDREN])
_TURNS = np.array([[0, 1, 2], [1, 2, 0], [2, 0, 1]])
_TAG = 1402  # of the messages in which an index map finds its neighbours


class _Children(NamedTuple):
    """Their nodes count through the old ones, and then the midpoints of the cut edges.

    `parents` and `ends` are as in a `Refinement`.
    """

    nodes: np.ndarray
    parents: np.ndarray
    ends: np.ndarray


def refined(
    domain: Domain, marked: np.ndarray, split: str, seams: Seams | None, initial: bool
) -> Refinement:
    """Cut `all` edges of the marked cells, or just one, and what conformity needs.

    In an `initial` mesh, each cell's longest edge is cut first.
    """
    nodes, sides = domain.nodes, domain.entities(1)
    if initial:
        # The slight preference keeps round-off from deciding between equal edges.
        lengths = edge_lengths(domain.corners()) * (1 - 1e-9 * np.arange(3))
        nodes, sides = (np.take_along_axis(v, _TURNS[lengths.argmax(1)], 1) for v in (nodes, sides))
    first, second, third = np.ascontiguousarray(sides.T)
    edges = sides[marked, : 3 if split == "all" else 1]
    # A cell with any cut edge has its first one cut.
    cut = closed(domain, seams, edges, lambda cut: first[cut.take(second) | cut.take(third)])
    children = _children(nodes, sides, cut, len(domain.points))

    # Numbers follow the cells, so that neighbours stay near one another in memory.
    old = _last_places(domain.nodes, len(domain.points))
    new = _last_places(domain.entities(1), len(cut))[cut]
    node_map, numbers = _numbered(domain, cut, np.concatenate([2 * old, 2 * new + 1]))
    ends, x = children.ends.take(_last_places(numbers, len(numbers)), 1), domain.mesh.geometry.x
    points = (x.take(ends[0], axis=0) + x.take(ends[1], axis=0)) / 2
    fine = _mesh(domain, node_map, points, numbers.take(children.nodes))
    return handed_down(domain, fine, children.parents, ends)


def _children(nodes: np.ndarray, sides: np.ndarray, cut: np.ndarray, old: int) -> _Children:
    new, middles = np.count_nonzero(cut), np.full(len(cut), -1, np.int32)
    middles[cut] = old + np.arange(new)
    rows = np.flatnonzero(cut.take(sides[:, 0]))
    corners, halves = nodes.take(rows, axis=0), middles.take(sides.take(rows, axis=0))
    ends = np.tile(np.arange(old + new + 1, dtype=np.int32), (2, 1))
    for k in range(3):  # edges that are not cut write to the spare last column
        ends[0, halves[:, k]], ends[1, halves[:, k]] = corners[:, k - 1], corners[:, k - 2]

    kinds, counts = (halves[:, 1] >= 0) + 2 * (halves[:, 2] >= 0), np.ones(len(nodes), np.int32)
    counts[rows] = (_FAMILIES >= 0).sum(axis=1).take(kinds) // 3
    parents = np.repeat(np.arange(len(nodes), dtype=np.int32), counts)
    nodes, chosen = nodes.take(parents, axis=0), _FAMILIES.take(kinds, axis=0)
    vertices = np.hstack([corners, halves]).take(chosen + 6 * np.arange(len(rows))[:, None])
    nodes.ravel()[np.repeat(counts > 1, 3 * counts)] = vertices[chosen >= 0]
    return _Children(nodes, parents, ends[:, :-1])


def _last_places(rows: np.ndarray, count: int) -> np.ndarray:
    """Where each number below `count` last occurs in the flattened rows."""
    places = np.empty(count, np.int32)
    places[rows.ravel()] = np.arange(rows.size, dtype=np.int32)
    return places


def _numbered(
    domain: Domain, cut: np.ndarray, places: np.ndarray
) -> tuple[common.IndexMap, np.ndarray]:
    """The new nodes' index map, and their numbers in it. A midpoint has its edge's owner."""
    maps, old = (domain.node_map, domain.mesh.topology.index_map(1)), len(domain.points)
    entities = np.arange(old), np.flatnonzero(cut)
    own = np.concatenate([rows < m.size_local for rows, m in zip(entities, maps, strict=True)])
    taken, owned = np.zeros(places.max(initial=0) + 1, bool), int(own.sum())
    taken[places[own]] = True
    numbers = np.cumsum(taken, dtype=np.int32).take(places) - 1
    numbers[~own] = np.arange(owned, len(own))
    told, ghosts, owners = own * (numbers + float(offset(domain.comm, owned))), [], []
    for rows, index_map, values in zip(entities, maps, np.split(told, [old]), strict=True):
        size = index_map.size_local
        known, foreign = np.zeros(size + index_map.num_ghosts), rows[rows >= size]
        known[rows] = values
        ghosts.append(SharedSum(index_map)(known)[foreign].astype(np.int64))
        owners.append(index_map.owners[foreign - size])
    return common.IndexMap(domain.comm, owned, np.hstack(ghosts), np.hstack(owners), _TAG), numbers


def _mesh(
    domain: Domain, node_map: common.IndexMap, points: np.ndarray, cells: np.ndarray
) -> mesh.Mesh:
    """Built directly, since `create_mesh` would spend most of the time on what is known here."""
    comm, coarse = domain.comm, domain.mesh
    origin = offset(comm, len(cells)) + np.arange(len(cells))
    topology = cpp.mesh.Topology(
        coarse.topology.cell_type,
        node_map,
        common.IndexMap(comm, len(cells)),
        graph.adjacencylist(cells)._cpp_object,
        origin,
    )
    geometry = mesh.create_geometry(
        node_map, cells, coarse.geometry.cmaps[0], points[:, :2], global_numbers(node_map)
    )
    symbolic = ufl.Mesh(coarse.ufl_domain().ufl_coordinate_element())  # type: ignore[union-attr]
    return mesh.Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object), symbolic)
