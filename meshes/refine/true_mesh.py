"""A domain's cells as a DOLFINx mesh that has their curves, for users. All is collective."""

import numpy as np
from dolfinx import fem, mesh

from meshes.distributed.domain import Domain, created
from meshes.distributed.exchange import fetch, global_numbers
from meshes.distributed.tags import UNTAGGED
from meshes.refine.transfer import cell_values, from_cell_values, lagrange
from meshes.simplex.bernstein import basis_of


class TrueMesh:
    """Of the `shown` cells. It is the domain's own mesh, if that serves."""

    def __init__(self, domain: Domain, shown: np.ndarray) -> None:
        self._domain, self._shown, self.mesh = domain, shown, domain.mesh
        if not domain.shapes and all(domain.comm.allgather(shown.all())):
            return
        order = basis_of(domain.shapes.bulges, domain.dimension).degree if domain.shapes else 1
        nodes = lagrange(domain, order)
        dofs, index_map = nodes.dofmap.list, nodes.dofmap.index_map
        places, numbers = nodes.element.basix_element.points, global_numbers(index_map)
        points = np.empty((len(numbers), domain.dimension))
        points[dofs] = domain.cells().points(np.column_stack([1 - places.sum(axis=1), places]))
        self.mesh = created(domain.comm, points[: index_map.size_local], numbers[dofs[shown]])

    def rows(self, values: np.ndarray) -> np.ndarray:
        """From a row for each of the domain's cells, to one for each of the mesh's."""
        if self.mesh is self._domain.mesh:
            return values
        return fetch(self._domain.comm, values[self._shown], self.mesh.topology.original_cell_index)

    def function(self, u: fem.Function) -> fem.Function:
        """A copy of one on the domain."""
        space = fem.functionspace(self.mesh, u.function_space.ufl_element())
        return from_cell_values(space, self.rows(cell_values(u)))

    def discontinuous(self, values: np.ndarray, degree: int, name: str) -> fem.Function:
        """From values [cell, node] or [cell, node, component] at the Lagrange nodes."""
        space = fem.functionspace(self.mesh, ("DG", degree, values.shape[2:] or None))
        function = fem.Function(space, name=name)
        function.x.array.reshape(-1, *values.shape[2:])[space.dofmap.list] = self.rows(values)
        return function

    def facet_tags(self, tags: np.ndarray) -> mesh.MeshTags:
        """From tags [cell, local facet]."""
        topology, tags = self.mesh.topology, self.rows(tags)
        topology.create_entities(topology.dim - 1)
        topology.create_connectivity(topology.dim - 1, topology.dim)
        facets = topology.connectivity(topology.dim, topology.dim - 1).array.reshape(tags.shape)
        facets, first = np.unique(facets[tags != UNTAGGED], return_index=True)
        return mesh.meshtags(self.mesh, topology.dim - 1, facets, tags[tags != UNTAGGED][first])
