"""A domain from a user's DOLFINx mesh, with its curves. Everything is collective."""

from dataclasses import replace
from typing import Literal

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import mesh

from forms.quadrature import barycentric, cell_type
from meshes.distributed.domain import Domain, build
from meshes.distributed.exchange import fetch, global_numbers
from meshes.distributed.facets import FacetSpace, exterior
from meshes.distributed.shapes import Shapes
from meshes.distributed.tags import Tagged
from meshes.initial.polygons import round_sides
from meshes.simplex.arcs import Arcs
from meshes.simplex.curves import MAX_ORDER, Curves, bent, bulges_through, least_densities
from solver.runtime.collective import together
from solver.runtime.errors import InputError, place


def domain_of(
    comm: MPI.Intracomm,
    msh: mesh.Mesh,
    cell_labels: np.ndarray,
    facet_labels: np.ndarray,
    curved: bool | Literal["fit"],
) -> tuple[Domain, list[str]]:
    """The domain and warnings. The labels are those of the owned cells."""
    d, node_map = msh.topology.dim, msh.geometry.index_map()
    nodes, x = msh.geometry.dofmaps[0][: len(cell_labels)], msh.geometry.x[:, :d].astype(float)
    # The skeleton has no ghost cells, nor higher-order nodes, which corrupt memory in `refine`.
    cells = global_numbers(node_map)[nodes[:, : d + 1]]
    domain = build(comm, x[: node_map.size_local], cells, cell_labels, facet_labels)
    precision = float(np.finfo(msh.geometry.x.dtype).eps)
    curves = None
    if (order := msh.geometry.cmaps[0].degree) > 1:
        origin = domain.mesh.topology.original_cell_index
        curves = _curves(msh, fetch(comm, x[nodes], origin), precision)
    had_curves = any(comm.allgather(bool(curves)))
    if not curved:
        return domain, ["The mesh's curved cells were straightened."] if had_curves else []
    if had_curves and order > MAX_ORDER[d]:
        raise InputError(f"Curved cells may have order {MAX_ORDER[d]} at most, not {order}.")
    if d == 3 and curved == "fit":
        raise InputError('curved="fit" rounds polygons in 2D only. Give a mesh of higher order.')
    domain, warnings = replace(domain, shapes=Shapes.of(comm, domain.corners(), curves)), []
    edges, arcs = _round_sides(domain, precision) if d == 2 else (cells[:0], None)
    if arcs and curved == "fit":
        numbers = global_numbers(domain.node_map)[domain.nodes]
        curves = bent(numbers, edges[arcs.edges], arcs.bulges, curves)
        domain = replace(domain, shapes=Shapes.of(comm, domain.corners(), curves))
    elif arcs:
        warnings.append(
            f"The mesh has polygons that look meant to be round: {len(arcs.edges)} straight edges "
            "have their ends on circles. The solution and its bound are for the polygon. The "
            f"difference in area between edges and arcs is {abs(arcs.areas).sum():.3g}. "
            'curved="fit" rounds them, and curved=False keeps the polygon without this warning.'
        )
    elif curved == "fit":
        warnings.append('curved="fit" found nothing to round, so the mesh is used as it is.')
    with together(comm):
        if curves:
            folded = ~(least_densities(domain.corners(curves.cells), curves.bulges) > 0)
            for centre in domain.cells(curves.cells[folded]).centres[:1]:
                raise InputError(
                    f"The curved cell around {place(centre)} folds over itself. Mesh more finely "
                    "there, or straighten all cells with curved=False."
                )
    return domain, warnings


def _curves(msh: mesh.Mesh, nodes: np.ndarray, precision: float) -> Curves | None:
    """From the coordinates [cell, node, coordinate]."""
    d, element = msh.topology.dim, msh.geometry.cmaps[0]
    variant = basix.LagrangeVariant(element.variant)
    lagrange = basix.create_element(basix.ElementFamily.P, cell_type(d), element.degree, variant)
    places = barycentric(lagrange.points)
    moved = nodes - places @ nodes[:, : d + 1]
    noise = 8 * precision * abs(nodes).max(axis=(1, 2), initial=0)
    moved[abs(moved).max(axis=2) <= noise[:, None]] = 0
    cells = np.flatnonzero(moved.any(axis=(1, 2)))
    return Curves(cells, bulges_through(places, moved[cells])) if len(cells) else None


def _round_sides(domain: Domain, precision: float) -> tuple[np.ndarray, Arcs | None]:
    """The straight edges of all outlines, by their global nodes, and which of them are arcs."""
    space = FacetSpace(domain, np.full((1, 2), 0.5))
    labels = np.broadcast_to(domain.cell_labels[:, None, None], space.dofs.shape)
    interface = (space.sum(labels)[space.dofs] != 2 * labels)[..., 0]
    pairs = np.argwhere(exterior(domain) | interface | (domain.facet_labels > 0))
    nodes = domain.facet_nodes(pairs[~domain.facets(pairs).bent])
    edges, corners = (
        np.concatenate(domain.comm.allgather(local))
        for local in (global_numbers(domain.node_map)[nodes], domain.points[nodes])
    )
    numbers, first, ends = np.unique(edges, return_index=True, return_inverse=True)
    rows, points = np.unique(np.sort(ends.reshape(-1, 2)), axis=0), corners.reshape(-1, 2)[first]
    return numbers[rows], round_sides(points, rows, precision * float(abs(points).max(initial=0)))


def tagged_facets(comm: MPI.Comm, msh: mesh.Mesh, tags: mesh.MeshTags | None) -> Tagged:
    d = msh.topology.dim
    if tags is None:
        return Tagged(np.zeros((0, d, d)), np.zeros(0, int))
    msh.topology.create_connectivity(d - 1, d)
    nodes = mesh.entities_to_geometry(msh, d - 1, tags.indices)[:, :d]
    local = msh.geometry.x[nodes, :d].astype(float), tags.values.copy()
    return Tagged(*(np.concatenate(comm.allgather(part)) for part in local))
