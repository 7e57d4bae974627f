"""A domain as a whole: its extent, its holes, and what hangs together. All is collective."""

from typing import NamedTuple

import numpy as np

from meshes.distributed.domain import Domain
from meshes.distributed.exchange import global_numbers
from meshes.distributed.facets import exterior
from meshes.distributed.seams import Links, Seams
from meshes.initial.sides import extremes
from meshes.records import frozen
from meshes.simplex.graphs import Holes, components, count_holes, signed_components


@frozen(eq=True)
class Outline:
    """What shows a wrong unit or a missing part at a glance.

    Attributes:
        extent: The size of the bounding box along each axis.
        curved_cells: Their number.
    """

    extent: tuple[float, ...]
    holes: Holes
    curved_cells: int

    def __str__(self) -> str:
        sizes = " x ".join(f"{size:.6g} m" for size in self.extent)
        return f"The mesh's extent is {sizes}, and it has {self.holes}."


def outline(domain: Domain) -> Outline:
    """Only the boundary is gathered, which is small next to the mesh."""
    comm = domain.comm
    pairs = np.argwhere(exterior(domain))
    nodes = domain.facet_nodes(pairs)
    boundary = np.concatenate(comm.allgather(global_numbers(domain.node_map)[nodes]))
    ends = np.min(comm.allgather(extremes(domain.facets(pairs).control_points())), axis=0)
    parts = np.unique(np.concatenate(comm.allgather(np.unique(parts_of(domain)))))
    extent, curved = -ends.sum(axis=0), comm.allreduce(int(domain.bent.sum()))
    return Outline(tuple(extent.tolist()), count_holes(boundary, len(parts)), curved)


class Holding(NamedTuple):
    """What keeps a constant from being added to u.

    Attributes:
        loose: A point in a connected part that nothing holds, if there is such a part.
        floats: Whether that is the whole domain, so that just one constant is free.
        within: Which pairings join a connected part to itself.
        groups: For each local cell, a number shared by all that facets or pairings join it to.
        anchored: Those of the numbers whose cells have a facet that holds them in place.
    """

    loose: np.ndarray | None
    floats: bool
    within: list[int]
    groups: np.ndarray
    anchored: np.ndarray


def holding(domain: Domain, anchors: np.ndarray, seams: Seams | None) -> Holding:
    """`anchors` [cell, local facet] tells whether the facet holds its part in place."""
    comm, parts, d = domain.comm, parts_of(domain), domain.dimension
    names = np.unique(np.concatenate(comm.allgather(np.unique(parts))))
    parts, none = np.searchsorted(names, parts), np.zeros(0, int)
    links = Links(none, none, none, none)
    if seams:
        links = seams.links(parts[seams.pairs[:, :1]], np.full((1, d), 1 / d))
    roots, signs, vanishing = signed_components(len(names), links.first, links.second, links.signs)
    held = np.concatenate(comm.allgather(np.unique(roots[parts[anchors.any(axis=1)]])))
    loose = ~(np.isin(roots, held) | vanishing)
    centres = np.concatenate(comm.allgather(domain.cells(np.flatnonzero(loose[parts])[:1]).centres))
    floats = bool(loose.all() and not roots.any() and (signs > 0).all())
    within = np.unique(links.pairings[links.first == links.second]).tolist()
    return Holding(centres[0] if len(centres) else None, floats, within, roots[parts], held)


def parts_of(domain: Domain) -> np.ndarray:
    """A number for each local cell, the same for all cells that hang together through facets."""
    d = domain.dimension
    facets = domain.entities(d - 1)
    numbers = global_numbers(domain.mesh.topology.index_map(d - 1))
    root = components(len(numbers), np.repeat(facets[:, 0], d), facets[:, 1:].ravel())
    # Only each rank's parts and the facets on their rims are sent, and joined in a small graph.
    rim = np.flatnonzero(np.bincount(facets.ravel(), minlength=len(numbers)) == 1)
    rim = np.union1d(rim, root)  # with open space, a part may have no rim
    links = np.column_stack([numbers[rim], numbers[root[rim]]])
    names, edges = np.unique(np.concatenate(domain.comm.allgather(links)), return_inverse=True)
    joined = components(len(names), *edges.reshape(-1, 2).T)
    return joined[np.searchsorted(names, numbers[root[facets[:, 0]]])]
