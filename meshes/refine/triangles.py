"""Cutting triangles, several times quicker than DOLFINx does it. Everything is collective.

Each cell has one edge that is cut before the others. The vertex opposite it is the cell's apex.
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

_TURNS = np.array([[0, 1, 2], [1, 2, 0], [2, 0, 1]])
_TAG = 1402  # of the messages in which an index map finds its neighbours


class Rule(NamedTuple):
    """How one mesh's cells are cut.

    Attributes:
        families: Those of their children.
        apexes: For each cell, a local vertex.
        uncut: Each cell's nodes, in the order that they keep if it is not cut.
        regular: Which cells have the last family if all their edges are cut.
    """

    families: np.ndarray
    apexes: np.ndarray
    uncut: np.ndarray
    regular: np.ndarray


class Children(NamedTuple):
    """The new cells. Their nodes count through the old ones, and then the `cut` edges' midpoints.

    `parents` and `ends` are as in a `Refinement`.
    """

    nodes: np.ndarray
    parents: np.ndarray
    ends: np.ndarray
    cut: np.ndarray


def families(*texts: str) -> np.ndarray:
    """A row for each family, with three vertices for each child, and then -1.

    The parent's are a, b and c from the apex on, and the midpoints opposite them A, B and C. The
    families are for cuts at A alone; also at B; also at C; at all three; and for a regular cell.
    """
    return np.array([["abcABC".find(v) for v in text.replace(" ", "").ljust(12)] for text in texts])


def bisected(domain: Domain, edges: np.ndarray, seams: Seams | None, rule: Rule) -> Children:
    """Cut these edges, the two sides of each seam alike, and what conformity needs."""
    sides, cells = domain.entities(1), np.arange(domain.local_cells)
    first, second, third = (sides.take(3 * cells + turn.take(rule.apexes)) for turn in _TURNS)
    # A cell with any cut edge has its first one cut.
    cut = closed(domain, seams, edges, lambda cut: first[cut.take(second) | cut.take(third)])
    old, new = len(domain.points), np.count_nonzero(cut)
    middles = np.full(len(cut), -1, np.int32)
    middles[cut] = old + np.arange(new)

    rows = np.flatnonzero(cut.take(first))
    turned = 3 * rows[:, None] + _TURNS.take(rule.apexes[rows], axis=0)
    corners, halves = domain.nodes.take(turned), middles.take(sides.take(turned))
    ends = np.tile(np.arange(old + new + 1, dtype=np.int32), (2, 1))
    for k in range(3):  # edges that are not cut write to the spare last column
        ends[0, halves[:, k]], ends[1, halves[:, k]] = corners[:, k - 1], corners[:, k - 2]

    kinds = (halves[:, 1] >= 0) + 2 * (halves[:, 2] >= 0)
    kinds += (kinds == 3) & rule.regular[rows]
    counts = np.ones(len(cells), np.int32)
    counts[rows] = (rule.families >= 0).sum(axis=1).take(kinds) // 3
    parents = np.repeat(cells.astype(np.int32), counts)
    nodes, chosen = rule.uncut.take(parents, axis=0), rule.families.take(kinds, axis=0)
    vertices = np.hstack([corners, halves]).take(chosen + 6 * cells[: len(rows), None])
    nodes.ravel()[np.repeat(counts > 1, 3 * counts)] = vertices[chosen >= 0]
    return Children(nodes, parents, ends[:, :-1], cut)


def last_places(rows: np.ndarray, count: int) -> np.ndarray:
    """Where each number below `count` last occurs in the flattened rows."""
    places = np.empty(count, np.int32)
    places[rows.ravel()] = np.arange(rows.size, dtype=np.int32)
    return places


def refinement(domain: Domain, children: Children, places: np.ndarray) -> Refinement:
    """The new mesh, whose nodes are numbered in the order of their distinct `places`."""
    node_map, numbers = _numbered(domain, children.cut, places)
    ends, x = children.ends.take(last_places(numbers, len(numbers)), axis=1), domain.mesh.geometry.x
    points = (x.take(ends[0], axis=0) + x.take(ends[1], axis=0)) / 2
    fine = _mesh(domain, node_map, points, numbers.take(children.nodes))
    return handed_down(domain, fine, children.parents, ends)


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
