"""Local refinement by DOLFINx."""

import numpy as np
from dolfinx import mesh

from meshes.distributed.domain import Domain
from meshes.distributed.exchange import offset
from meshes.distributed.seams import Seams
from meshes.refine.closure import closed, longest_edges, untied
from meshes.refine.tracing import Refinement, trace
from meshes.simplex.geometry import edge_lengths


def edges_of(domain: Domain, marked: np.ndarray, split: str) -> np.ndarray:
    """The edges to bisect: `all` those of the marked cells, or the `longest`. Collective."""
    edges = domain.entities(1)[marked]
    if split == "longest":
        edges = edges[np.arange(len(marked)), edge_lengths(domain.corners(marked)).argmax(axis=1)]
    return edges.ravel()


def bisect(domain: Domain, edges: np.ndarray, seams: Seams | None = None) -> Refinement:
    """Bisect at least these edges, and the two sides of each seam alike. Collective."""
    if not seams:
        return trace(domain, *_refined(domain, edges))
    with untied(domain, seams):
        cut = closed(domain, seams, edges, longest_edges(domain))
        fine, parents = _refined(domain, np.flatnonzero(cut).astype(np.int32))
    return trace(domain, fine, parents, moved=True)


def _refined(domain: Domain, edges: np.ndarray) -> tuple[mesh.Mesh, np.ndarray]:
    """The new mesh, and the parent of each of its cells."""
    # Without a partitioner DOLFINx builds no ghost layer, which saves a third of the time.
    fine, parents, _ = mesh.refine(domain.mesh, edges, partitioner=None)
    origin = fine.topology.original_cell_index
    # `parents` is in the order in which the cells were made, not in the new mesh's.
    made = origin - offset(domain.comm, len(origin))
    return fine, parents[made] if len(made) else np.zeros(0, np.int32)


def at_precision_limit(domain: Domain, marked: np.ndarray) -> bool:
    """Whether a marked cell of this rank is too small to be cut in floating point."""
    corners = domain.corners(marked)
    extent = abs(corners[:, 1] - corners[:, 0]).max(axis=1)
    # Coordinates keep few digits of so short an edge; at the origin, powers of h overflow first.
    return bool((extent < 1e-12 * abs(corners[:, 0]).max(axis=1) + 1e-50).any())
