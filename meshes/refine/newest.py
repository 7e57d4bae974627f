"""Newest-vertex bisection of triangles. Everything is collective.

A cell's newest vertex is its first, so the edge to cut next lies opposite that one. Partitioning
and checkpoints keep the order of vertices, and so need nothing more.
"""

import numpy as np

from meshes.distributed.domain import Domain
from meshes.distributed.seams import Seams
from meshes.refine.tracing import Refinement
from meshes.refine.triangles import Rule, bisected, families, last_places, refinement
from meshes.simplex.geometry import edge_lengths

_CHILDREN = families("Aab Aca", "Aab BAc BaA", "CAa CbA Aca", "CAa CbA BAc BaA")


def refined(
    domain: Domain, marked: np.ndarray, split: str, seams: Seams | None, initial: bool
) -> Refinement:
    """Cut `all` edges of the marked cells, or just one, and what conformity needs.

    In an `initial` mesh, each cell's longest edge is cut first.
    """
    apexes, nodes = np.zeros(domain.local_cells, np.int8), domain.nodes
    if initial:
        # The slight preference keeps round-off from deciding between equal edges.
        apexes = (edge_lengths(domain.corners()) * (1 - 1e-9 * np.arange(3))).argmax(axis=1)
        nodes = np.take_along_axis(nodes, (apexes[:, None] + np.arange(3)) % 3, axis=1)
    edges = domain.entities(1)[marked, slice(None) if split == "all" else apexes[marked]]
    rule = Rule(_CHILDREN, apexes, nodes, np.zeros(len(nodes), bool))
    children = bisected(domain, edges, seams, rule)
    # Numbers follow the cells, so that neighbours stay near one another in memory.
    old = last_places(domain.nodes, len(domain.points))
    new = last_places(domain.entities(1), len(children.cut))[children.cut]
    return refinement(domain, children, np.concatenate([2 * old, 2 * new + 1]))
