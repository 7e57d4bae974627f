"""Local refinement by longest edges: DOLFINx's rule, cell for cell and vertex for vertex."""

from contextlib import nullcontext

import numpy as np
from dolfinx import cpp, graph, mesh

from meshes.distributed.domain import Domain
from meshes.distributed.exchange import offset
from meshes.distributed.seams import Seams
from meshes.refine.closure import closed, longest_edges, untied
from meshes.refine.tracing import Refinement, trace
from meshes.refine.triangles import Children, Rule, bisected, families, last_places, refinement
from meshes.simplex.geometry import edge_lengths

_CHILDREN = families("Aac Aab", "AaB ABc Aab", "Aac AaC ACb", "AaB ABc AaC ACb", "BCa CAb ABc ACB")


def edges_of(domain: Domain, marked: np.ndarray, split: str) -> np.ndarray:
    """The edges to bisect: `all` those of the marked cells, or the `longest`. Collective."""
    edges = domain.entities(1)[marked]
    if split == "longest":
        edges = edges[np.arange(len(marked)), edge_lengths(domain.corners(marked)).argmax(axis=1)]
    return edges.ravel()


def bisect(domain: Domain, edges: np.ndarray, seams: Seams | None = None) -> Refinement:
    """Bisect at least these edges, and the two sides of each seam alike. Collective."""
    moving = untied(domain, seams) if seams else nullcontext()
    if domain.dimension == 3:
        with moving:
            fine, parents = _by_dolfinx(domain, edges, seams)
        return trace(domain, fine, parents, moved=bool(seams))
    with moving:
        rule = _longest_first(domain)
    children = _reordered(bisected(domain, edges, seams, rule))
    nodes, count = children.nodes.ravel(), children.ends.shape[1]
    return refinement(domain, children, len(nodes) - last_places(nodes[::-1], count))


def _by_dolfinx(
    domain: Domain, edges: np.ndarray, seams: Seams | None
) -> tuple[mesh.Mesh, np.ndarray]:
    """The new mesh, and the parent of each of its cells."""
    if seams:
        edges = np.flatnonzero(closed(domain, seams, edges, longest_edges(domain))).astype(np.int32)
    # Without a partitioner DOLFINx builds no ghost layer, which saves a third of the time.
    fine, parents, _ = mesh.refine(domain.mesh, edges, partitioner=None)
    origin = fine.topology.original_cell_index
    # `parents` is in the order in which the cells were made, not in the new mesh's.
    made = origin - offset(domain.comm, len(origin))
    return fine, parents[made] if len(made) else np.zeros(0, np.int32)


def _longest_first(domain: Domain) -> Rule:
    """Of equal edges the first counts. A triangle is regular if all are nearly as long."""
    x, y = (np.ascontiguousarray(axis).take(domain.nodes.T) for axis in domain.points.T)
    a, b, c = (np.sqrt((x[k - 1] - x[k - 2]) ** 2 + (y[k - 1] - y[k - 2]) ** 2) for k in range(3))
    longest = np.maximum(np.maximum(a, b), c)
    regular = np.minimum(np.minimum(a, b), c) / longest >= np.sqrt(2) / 2
    return Rule(_CHILDREN, (a < longest) * (1 + (b < longest)), domain.nodes, regular)


def _reordered(children: Children) -> Children:
    """In DOLFINx's order, on which a Gauss-Seidel sweep, and so the next marking, depends."""
    ranks = np.fromiter(cpp.graph.reorder_gps(_neighbours(children.nodes)), np.int32)
    order = last_places(ranks, len(ranks))
    return children._replace(nodes=children.nodes.take(order, 0), parents=children.parents[order])


def _neighbours(nodes: np.ndarray) -> cpp.graph.AdjacencyList_int32:
    """Each triangle's, ordered by the shared edges' nodes, as by the slower `build_dual_graph`."""
    a, b, c = nodes.T.astype(np.int64, order="C")
    low, high = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
    middle = a + b + c - low - high
    edges = np.column_stack([low << 32 | middle, low << 32 | high, middle << 32 | high]).ravel()
    order = edges.argsort()
    edges = edges.take(order)
    inner = np.flatnonzero(edges[1:] == edges[:-1])
    one, other = order.take(inner), order.take(inner + 1)
    across = np.full(len(edges), -1, np.int32)
    across[one], across[other] = other // 3, one // 3
    ends = np.cumsum(across >= 0, dtype=np.int32)[2::3]
    return graph.adjacencylist(across[across >= 0], np.append(np.int32(0), ends))._cpp_object


def at_precision_limit(domain: Domain, marked: np.ndarray) -> bool:
    """Whether a marked cell of this rank is too small to be cut in floating point."""
    corners = domain.corners(marked)
    extent = abs(corners[:, 1] - corners[:, 0]).max(axis=1)
    # Coordinates keep few digits of so short an edge; at the origin, powers of h overflow first.
    return bool((extent < 1e-12 * abs(corners[:, 0]).max(axis=1) + 1e-50).any())
