"""Cutting enough edges for conformity, and both sides of a seam alike. All is collective."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import basix
import numpy as np

from meshes.distributed.domain import Domain
from meshes.distributed.exchange import SharedSum, global_numbers
from meshes.distributed.seams import Seams
from meshes.simplex.geometry import edge_lengths

_MIXERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9], np.uint64)

# From a mask of cut edges to those that they entail.
type Entailed = Callable[[np.ndarray], np.ndarray]


def facet_edges(dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Each local facet's local edges, and their barycentric midpoints on it."""
    if dimension == 2:
        return np.arange(3)[:, None], np.full((1, 2), 0.5)
    ends = np.array(basix.topology(basix.CellType.tetrahedron)[1])
    # In this order, edge k lies opposite the facet's vertex k.
    edges = np.array([np.flatnonzero((ends != facet).all(axis=1)) for facet in range(4)])
    return edges, (1 - np.eye(3)) / 2


def closed(
    domain: Domain, seams: Seams | None, edges: np.ndarray, entailed: Entailed
) -> np.ndarray:
    """Which edges to cut: these, their partners across seams, and all that they entail."""
    index_map, (local, middles) = domain.mesh.topology.index_map(1), facet_edges(domain.dimension)
    cut, shared = np.zeros(index_map.size_local + index_map.num_ghosts, bool), SharedSum(index_map)
    cut[edges] = True
    while True:
        while not cut.take(added := entailed(cut)).all():
            cut[added] = True
        before = np.count_nonzero(cut)
        if domain.comm.size > 1:
            cut = shared(cut.astype(float)) > 0
        if seams:
            joined = domain.entities(1)[seams.pairs[:, :1], local[seams.pairs[:, 1]]]
            cut[joined[seams.exchanged(cut[joined], middles)]] = True
        if not domain.comm.allreduce(np.count_nonzero(cut) - before):
            return cut


def longest_edges(domain: Domain) -> Entailed:
    """DOLFINx adds the longest edge of every triangle that has a cut one.

    All that are nearly as long are taken, so that round-off cannot make it choose another.
    """
    triangles = facet_edges(3)[0] if domain.dimension == 3 else np.arange(3)
    lengths = edge_lengths(domain.corners())[:, triangles].reshape(-1, 3)
    sides = domain.entities(1)[:, triangles].reshape(-1, 3)
    longest = lengths >= (1 - 1e-12) * lengths.max(axis=1, keepdims=True)
    return lambda cut: sides[longest & cut[sides].any(axis=1, keepdims=True)]


@contextmanager
def untied(domain: Domain, seams: Seams) -> Iterator[None]:
    """Move all nodes slightly for a while, both sides of a seam alike, so that no edges tie.

    DOLFINx would break a tie differently on the two sides, and so cut a tetrahedron's facets
    differently. And `closed` would spread through every patch of equilateral triangles.
    """
    x, d, numbers = domain.points, domain.dimension, global_numbers(domain.node_map)
    shortest = np.repeat(edge_lengths(domain.corners()).min(axis=1), d + 1)
    sizes = np.bincount(domain.nodes.ravel(), 1 / shortest, len(x)).astype(float)
    # The noise follows from the coordinates, so it is the same on any number of ranks.
    bits = np.ascontiguousarray(x + 0.0).view(np.uint64)
    mixed = ((bits ^ (bits >> 29)) @ _MIXERS[:d])[:, None] * _MIXERS[:d]
    noise = ((mixed ^ (mixed >> 32)) * _MIXERS[0] >> 40) / 2.0**23 - 1
    moves = 1e-4 * noise / SharedSum(domain.node_map)(sizes)[:, None]

    nodes = domain.facet_nodes(seams.pairs)
    links, moved = (seams.links(values[nodes], np.eye(d)) for values in (numbers, moves))
    names, ends = np.unique([links.first, links.second], return_inverse=True)
    (first, second), joined = ends.reshape(2, -1), np.empty((len(names), d))
    joined[second], joined[first] = moved.second, moved.first
    matrices = np.array([pairing.matrix for pairing in seams.pairings])[links.pairings]

    def carried(rows: np.ndarray | slice) -> np.ndarray:
        return np.einsum("nij,nj->ni", matrices[rows], joined[first[rows]])

    for number in range(len(seams.pairings)):
        joined[second[links.pairings == number]] = carried(links.pairings == number)
    # Where that leaves a contradiction, as on the axis of a rotation, the nodes stay.
    slack = 1e-12 * abs(joined[first]).max(axis=1)
    while (wrong := abs(carried(slice(None)) - joined[second]).max(axis=1) > slack).any():
        joined[first[wrong]] = joined[second[wrong]] = 0
    rows = np.flatnonzero(np.isin(numbers, names))
    moves[rows], before = joined[np.searchsorted(names, numbers[rows])], x.copy()
    x += moves
    try:
        yield
    finally:
        x[:] = before
