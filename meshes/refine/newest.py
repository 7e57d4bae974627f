"""Newest-vertex bisection of triangles. Everything is collective.

A cell's newest vertex is its first, so the edge to cut next lies opposite that one. Partitioning
and checkpoints keep the order of vertices, and so need nothing more.
"""

import numpy as np
import ufl
from dolfinx import common, cpp, graph, mesh

from meshes.distributed.domain import Domain
from meshes.distributed.exchange import SharedSum, global_numbers, offset
from meshes.distributed.seams import Seams
from meshes.refine.closure import closed
from meshes.refine.tracing import Refinement, handed_down
from meshes.simplex.geometry import edge_lengths

_TAG = 1402  # of the messages in which an index map finds its neighbours


def refined(
    domain: Domain, marked: np.ndarray, split: str, seams: Seams | None, initial: bool
) -> Refinement:
    """Cut `all` edges of the marked cells, or just one, and what conformity needs.

    In an `initial` mesh, each cell's longest edge is cut first.
    """
    nodes, edges = domain.nodes, domain.entities(1)
    if initial:
        # The slight preference keeps round-off from deciding between equal edges.
        longest = (edge_lengths(domain.corners()) * (1 - 1e-9 * np.arange(3))).argmax(axis=1)
        turned = (longest[:, None] + np.arange(3)) % 3
        nodes, edges = (np.take_along_axis(rows, turned, axis=1) for rows in (nodes, edges))
    wanted = edges[marked, : 3 if split == "all" else 1]
    first, second, third = np.ascontiguousarray(edges.T)
    # A cell with any cut edge has its first one cut.
    cut = closed(domain, seams, wanted, lambda cut: first[cut.take(second) | cut.take(third)])
    node_map, old, middles = _numbered(domain, cut)

    ends = np.empty((2, node_map.size_local + node_map.num_ghosts), np.int32)
    ends[:, old] = np.arange(len(old))
    rows = np.flatnonzero(cut.take(edges[:, 0]))
    sides = middles.take(edges[rows])
    for k in range(3):
        is_cut = sides[:, k] >= 0
        ends[:, sides[is_cut, k]] = nodes[rows[is_cut], k - 1], nodes[rows[is_cut], k - 2]
    cells, parents = _children(old.take(nodes), rows, sides)
    x = domain.mesh.geometry.x
    points = (x.take(ends[0], axis=0) + x.take(ends[1], axis=0)) / 2
    return handed_down(domain, _mesh(domain, node_map, points, cells), parents, ends)


def _numbered(domain: Domain, cut: np.ndarray) -> tuple[common.IndexMap, np.ndarray, np.ndarray]:
    """The new nodes' index map; and in it, each old node, and each edge's midpoint or -1."""
    maps = domain.node_map, domain.mesh.topology.index_map(1)
    masks, places = (np.ones(len(domain.points), bool), cut), list[np.ndarray]()
    # Numbers follow the cells, so that neighbours stay near one another in memory.
    for mask, rows, index_map in zip(masks, (domain.nodes, domain.entities(1)), maps, strict=True):
        holders = np.empty(len(mask), np.int32)
        holders[rows.ravel()] = np.arange(rows.size, dtype=np.int32)
        size = index_map.size_local
        places.append(2 * holders[:size][mask[:size]] + len(places))
    taken = np.zeros(6 * domain.local_cells, bool)
    taken[np.concatenate(places)] = True
    ranks, owned = np.cumsum(taken, dtype=np.int32), sum(map(len, places))
    start, following = offset(domain.comm, owned), owned
    numbers, ghosts, owners = [], [], []
    for mask, index_map, at in zip(masks, maps, places, strict=True):
        size, local = index_map.size_local, np.full(len(mask), -1, np.int32)
        local[:size][mask[:size]] = ranks.take(at) - 1
        known = np.zeros(len(mask))
        known[:size] = local[:size] + float(start)
        rows = size + np.flatnonzero(mask[size:])
        ghosts.append(SharedSum(index_map)(known)[rows].astype(np.int64))
        owners.append(index_map.owners[rows - size])
        local[rows], following = following + np.arange(len(rows)), following + len(rows)
        numbers.append(local)
    nodes = common.IndexMap(domain.comm, owned, np.hstack(ghosts), np.hstack(owners), _TAG)
    return nodes, numbers[0], numbers[1]


def _children(
    cells: np.ndarray, rows: np.ndarray, sides: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """All new cells, in their parents' order, and those. `sides` are the midpoints of `rows`."""
    counts = np.ones(len(cells), np.int32)
    counts[rows] += (sides >= 0).sum(axis=1, dtype=np.int32)
    parents = np.repeat(np.arange(len(cells), dtype=np.int32), counts)
    children, at = cells.take(parents, axis=0), (np.cumsum(counts) - counts)[rows]
    (a, b, c), middle = cells[rows].T, sides[:, 0]
    for first, second, next_middle in ((a, b, sides[:, 2]), (c, a, sides[:, 1])):
        again = next_middle >= 0
        children[at] = np.column_stack([middle, first, second])
        children[at[again]] = np.column_stack([next_middle, middle, first])[again]
        children[at[again] + 1] = np.column_stack([next_middle, second, middle])[again]
        at = at + 1 + again
    return children, parents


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
