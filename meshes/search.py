"""Questions about a domain as a whole: where a point lies, and what hangs together."""

import numpy as np

from meshes.domain import Domain
from meshes.exchange import global_numbers
from meshes.geometry import in_reference_cell, reference_points


def locate(domain: Domain, point: np.ndarray) -> tuple[int, int, np.ndarray] | None:
    """The rank, cell and reference coordinates of a point; None if outside. Collective.

    Of several cells that touch the point, position decides, so that every partition agrees.
    """
    near = np.arange(domain.local_cells)
    for axis in range(domain.dimension):
        columns = domain.points[:, axis][domain.nodes[near].T] - point[axis]
        low, high = columns.min(axis=0), columns.max(axis=0)
        slack = 1e-9 * (high - low) + 1e-15 * abs(point[axis])
        near = near[(low <= slack) & (high >= -slack)]
    corners = domain.corners(near)
    reference = reference_points(corners, point)
    inside = np.flatnonzero(in_reference_cell(reference, 1e-8))
    centres = np.sort(corners, axis=1).sum(axis=1)
    own = [(tuple(centres[i]), domain.comm.rank, int(near[i]), reference[i]) for i in inside]
    found = [entry for entries in domain.comm.allgather(own) for entry in entries]
    return min(found, key=lambda entry: entry[:3])[1:] if found else None


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each vertex of a graph with these edges, the least vertex that it is connected to."""
    root = np.arange(count)
    while (open_ := root[first] != root[second]).any():
        first, second = first[open_], second[open_]
        a, b = root[first], root[second]
        np.minimum.at(root, np.maximum(a, b), np.minimum(a, b))
        while ((above := root[root]) != root).any():
            root = above
    return root


def unanchored_point(domain: Domain, anchors: np.ndarray) -> np.ndarray | None:
    """A point in a connected part that has no anchor, if there is such a part. Collective.

    Args:
        anchors: [cell, local facet] tells whether the facet holds its part in place.
    """
    comm, d = domain.comm, domain.dimension
    facets = domain.entities(d - 1)
    index_map = domain.mesh.topology.index_map(d - 1)
    numbers = global_numbers(index_map)
    root = components(len(numbers), np.repeat(facets[:, 0], d), facets[:, 1:].ravel())
    # Only the parts and the facets on their rims are sent, and joined in a second, small graph.
    rim = np.flatnonzero(np.bincount(facets.ravel(), minlength=len(numbers)) == 1)
    held = facets[anchors]
    links = np.concatenate(
        [
            np.column_stack([numbers[rim], numbers[root[rim]]]),
            np.column_stack([np.full(len(held), -1), numbers[root[held]]]),
        ]
    )
    links = np.concatenate([[[-1, -1]], *comm.allgather(links)])
    names, edges = np.unique(links, return_inverse=True)
    floating = names[components(len(names), *edges.reshape(-1, 2).T) != 0]
    cells = np.flatnonzero(np.isin(numbers[root[facets[:, 0]]], floating))
    found = np.concatenate(comm.allgather(domain.corners(cells[:1]).mean(axis=1)))
    return found[0] if len(found) else None
