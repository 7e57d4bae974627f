"""Lagrange spaces, and the exact transfer of their functions to a refined or moved mesh."""

from functools import cache

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp, fem, graph, mesh

from meshes.distributed.domain import Domain
from meshes.distributed.exchange import fetch
from meshes.refine.tracing import Refinement


def lagrange(domain: Domain, degree: int) -> fem.FunctionSpace:
    """At degree 1 the dofs are the nodes, with their numbers. Collective."""
    msh = domain.mesh
    symbolic, element = _element(msh.topology.cell_type, degree)
    if degree > 1:
        dofmap = cpp.fem.create_dofmap(msh.comm, msh.topology._cpp_object, element._cpp_object)
    else:
        nodes = graph.adjacencylist(domain.nodes)._cpp_object
        layout = msh.geometry.cmaps[0].create_dof_layout()
        dofmap = cpp.fem.DofMap(layout, domain.node_map, 1, nodes, 1)
    space = cpp.fem.FunctionSpace_float64(msh._cpp_object, element._cpp_object, dofmap)
    return fem.FunctionSpace(msh, symbolic, space)


@cache
def _element(
    cell: mesh.CellType, degree: int
) -> tuple[ufl.AbstractFiniteElement, fem.FiniteElement]:
    """`fem.functionspace` makes them anew, which takes longer than a small mesh's dofmap."""
    symbolic = basix.ufl.element("Lagrange", cell.name, degree)
    return symbolic, fem.finiteelement(cell, symbolic, np.float64)


def cell_values(u: fem.Function) -> np.ndarray:
    """A row for each cell, at the reference element's nodes.

    DOLFINx puts the orientation of edges and faces into a Lagrange space's dofmap, so these rows
    need no transformation, whatever the degree.
    """
    return u.x.array.take(u.function_space.dofmap.list)


def from_cell_values(space: fem.FunctionSpace, values: np.ndarray) -> fem.Function:
    """Collective."""
    u = fem.Function(space, name="u")
    u.x.array[space.dofmap.list] = values
    u.x.scatter_forward()
    return u


def portable(u: fem.Function) -> np.ndarray:
    """Values that need no space: those at the nodes at degree 1, and else `cell_values`."""
    return cell_values(u) if u.function_space.element.basix_element.degree > 1 else u.x.array


def from_portable(space: fem.FunctionSpace, values: np.ndarray) -> fem.Function:
    """Collective."""
    if values.ndim > 1:
        return from_cell_values(space, values)
    u = fem.Function(space, name="u")
    u.x.array[:] = values
    return u


def prolonged(
    values: np.ndarray, refinement: Refinement, element: basix.finite_element.FiniteElement
) -> np.ndarray:
    """The `portable` values of the same function on the refined mesh."""
    if element.degree == 1:
        return values.take(refinement.ends).sum(axis=0) / 2
    # Children sit in their parents in few ways, each with its own interpolation matrix.
    values = values.take(refinement.parents, axis=0)
    children, placement = refinement.cut, refinement.cut_placement
    digits = placement.reshape(-1, placement.shape[1] ** 2)
    codes = digits @ 3 ** np.arange(digits.shape[1])
    order = np.argsort(codes)
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        if len(rows):
            alike = children[rows]
            values[alike] = values[alike] @ _to_child(element, tuple(digits[rows[0]]))
    return values


@cache
def _to_child(
    element: basix.finite_element.FiniteElement, placement: tuple[int, ...]
) -> np.ndarray:
    nodes = np.column_stack([1 - element.points.sum(axis=1), element.points])
    in_parent = nodes @ np.reshape(placement, (nodes.shape[1], -1))[:, 1:] / 2
    return element.tabulate(0, in_parent)[0, :, :, 0].T


def moved(u: fem.Function, target: Domain, space: fem.FunctionSpace) -> fem.Function:
    """The same function on the `balanced` domain. Collective."""
    origin = target.mesh.topology.original_cell_index
    return from_cell_values(space, fetch(target.comm, cell_values(u), origin))
