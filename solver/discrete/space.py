"""The problem on one mesh: its finite element space, constraints, data and loads."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from forms import terms
from forms.compile.inputs import Coefficients
from forms.compile.kernels import FormKernel, chunks
from forms.quadrature import Rule, barycentric, orthonormal, rule
from meshes.distributed.domain import Domain
from meshes.distributed.exchange import SharedSum
from meshes.distributed.seams import Seams
from meshes.distributed.search import locate
from solver.discrete.constraints import Constraints, Gauge, dirichlet_values
from solver.discrete.data import DatumOnMesh
from solver.discrete.discretisation import DiscreteBoundary, DiscreteMaterial, Discretisation
from solver.discrete.parts import BoundaryPart, MaterialPart, as_slice, require_finite
from solver.discrete.terms import Robin, Term
from solver.enclosures.data import density_moments
from solver.runtime.collective import together


class Loads(NamedTuple):
    """The load vector of the source alone, and with the boundary fluxes added."""

    source: np.ndarray
    total: np.ndarray


class Space:
    """Vectors hold the owned entries. Creation, and whatever assembles or sums, is collective.

    Attributes:
        dofs: The local dofs of each cell.
        owned, local_dofs: How many dofs this rank owns, and how many its cells have.
    """

    def __init__(
        self, discretisation: Discretisation, domain: Domain, function_space: fem.FunctionSpace
    ) -> None:
        self.discretisation, self.domain = discretisation, domain
        self.model, self.degree = discretisation.model, discretisation.degree
        self.comm, self.dimension = self.model.comm, domain.dimension
        self.prefers_direct_solver = self.dimension == 2 and self.degree > 1
        self.function_space, self.element = function_space, function_space.element.basix_element
        # Left to DOLFINx, only ranks with Neumann facets would make this collective call.
        domain.entities(domain.dimension - 1)
        self.dofs, self.dof_map = function_space.dofmap.list, function_space.dofmap.index_map
        self.owned = self.dof_map.size_local
        self.local_dofs = self.owned + self.dof_map.num_ghosts
        self._shared, self._scratch = SharedSum(self.dof_map), fem.Function(function_space)

        materials, everything = discretisation.materials, np.arange(domain.local_cells, dtype="i4")
        self.parts = [MaterialPart(materials[0], everything)]
        if len(materials) > 1:
            index = discretisation.material_of.take(domain.cell_labels)
            self.parts = [MaterialPart(m, everything[index == i]) for i, m in enumerate(materials)]
        self.boundaries = []
        for (label, index), boundary in discretisation.boundaries.items():
            pairs = discretisation.facets(domain, label, index)
            self.boundaries.append(BoundaryPart(label, boundary, pairs, domain.facets(pairs)))

    @cached_property
    def constraints(self) -> Constraints:
        gauge = self.gauge() if self.model.floats else None
        fixed = dirichlet_values(self.domain, self.function_space, self.boundaries)
        return Constraints(self.domain, self.function_space, *fixed, self.seams, gauge)

    @cached_property
    def seams(self) -> Seams | None:
        return self.model.seams(self.domain)

    def gauge(self) -> Gauge:
        """u has mean zero, unless a point or the infinity of open space fixes it."""
        domain, dofs = self.domain, self.dofs
        null, weights = np.zeros((2, self.local_dofs))
        null[dofs] = 1 / self.model.geometry.ring_length_at(
            domain.cells().points(barycentric(self.element.points))
        )
        if outside := self.model.outside:
            infinity = (domain.corners() == outside.centre).all(axis=2)
            weights[dofs[:, :3][infinity & ~self.model.real(domain)[:, None]]] = 1
        elif fixed := self.model.fixed:
            location = locate(domain, fixed.at)
            assert location, "the model has checked it"
            rank, cell, reference = location
            if rank == self.comm.rank:
                weights[dofs[cell]] = self.element.tabulate(0, reference[None])[0, 0, :, 0]
        else:
            np.add.at(weights, dofs, self.basis_integrals)
        return Gauge(null[: self.owned], self.summed(weights))

    @cached_property
    def data(self) -> list[DatumOnMesh]:
        """All data but the sources that are numbers, in the same order on every rank."""
        sources = [
            DatumOnMesh(material.datum, self.domain, self.element, material.load_rule, cells)
            for material, cells in self.parts
            if material.datum
        ]
        return sources + [DatumOnMesh.of(p, self.domain, self.element) for p in self.boundaries]

    @cached_property
    def terms(self) -> list[Term]:
        """In the same order on every rank."""
        return [Robin(part) for part in self.boundaries if part.boundary.reaction]

    @cached_property
    def volumes(self) -> np.ndarray:
        """The area or volume of each local cell, without the geometry's weight."""
        cells = np.arange(self.domain.local_cells)
        blocks = (self.domain.cells(cells[block]).measures for block in chunks(len(cells), 16))
        return np.concatenate([np.zeros(0), *blocks])

    def scattered(self, owned: np.ndarray) -> np.ndarray:
        """With the entries that other ranks own."""
        self._scratch.x.array[: self.owned] = owned
        self._scratch.x.scatter_forward()
        return self._scratch.x.array.copy()

    def assemble(
        self, kernel: FormKernel, vector: np.ndarray, entities: np.ndarray, given: Coefficients
    ) -> None:
        """Add the kernel's integrals over some cells or facets to a vector of the local dofs."""
        kernel.add_to(vector, self._scratch, self.domain, entities, given)

    def integrals(
        self, material: DiscreteMaterial, cells: np.ndarray, values: np.ndarray, chosen: Rule
    ) -> np.ndarray:
        """Over each of some cells, of values [cell, point] at the points of a rule."""
        f, points = material.functions, barycentric(chosen.points)
        if f.curved or f.geometry.radial:
            simplices = self.domain.cells(cells)
            values = values * simplices.densities(points)
            if f.geometry.radial:
                x = simplices.points(points)
                values = values * f.geometry.ring_length_at(x) * f.geometry.kelvin_weight_at(x)
        return values.dot(chosen.weights) * self.volumes[as_slice(cells)]

    @cached_property
    def basis_integrals(self) -> np.ndarray:
        """The exact integral of each basis function over each local cell, or over its ring."""
        points, weights = rule(self.dimension, 2 * self.degree)
        basis = (
            orthonormal(self.degree, points)
            * weights
            @ self.element.tabulate(0, points)[0, :, :, 0]
        )
        if (geometry := self.model.geometry).radial:
            means = (
                density_moments(self.domain.cells(), self.degree, geometry.ring_length_at)[0]
                @ basis
            )
        else:
            means = np.tile(basis[0], (self.domain.local_cells, 1))
            means[self.domain.bent] = self.bent_densities[0] @ basis
        return means * self.volumes[:, None]

    @cached_property
    def ring_lengths(self) -> np.ndarray:
        """The greatest `ring_length` of the geometry on each local cell."""
        if not (geometry := self.model.geometry).radial:
            return np.broadcast_to(1.0, self.domain.local_cells)
        return geometry.ring_length_at(self.domain.cells().bounds[1])

    @cached_property
    def bent_densities(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`density_moments` of the local curved cells."""
        return density_moments(self.domain.cells(np.flatnonzero(self.domain.bent)), self.degree)

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return self.comm.allreduce(float(a @ b))

    @cached_property
    def densities(self) -> np.ndarray:
        """A row for each cell, with its source if that is a number."""
        return self.discretisation.densities.take(self.domain.cell_labels)[:, None]

    def blocks(self, width: int) -> Iterator[tuple[int, DiscreteMaterial, np.ndarray]]:
        """All local cells in cache-sized blocks of one material, with that material's index.

        `width` is about how many values the caller keeps for each cell, at degree 1.
        """
        for index, (material, cells) in enumerate(self.parts):
            for block in chunks(len(cells), width * self.degree**2):
                yield index, material, cells[block]

    def summed(self, local: np.ndarray) -> np.ndarray:
        """The owned entries of a vector that each rank has assembled on its own cells."""
        return self._shared(local)[: self.owned]

    @cached_property
    def loads(self) -> Loads:
        dofs, b = self.dofs, np.zeros(self.local_dofs)

        def check(cells: np.ndarray, what: str) -> None:
            if not np.isfinite(b.sum()):
                require_finite(self.domain, b[dofs[cells]], cells, what)

        with together(self.comm):
            for material, cells in self.parts:
                given = {"density": self.densities.take(cells, axis=0)}
                self.assemble(material.cached(source_kernel), b, cells, given)
                check(cells, f"The source of region '{material.name}' is")
            source = b.copy()
            for part in self.boundaries:
                if not part.boundary.condition.fixes_value:
                    self.assemble(part.boundary.cached(_given_flux), b, part.pairs, {})
                    check(part.pairs[:, 0], part.boundary.datum.what)
        for datum in self.data:
            if not datum.fixes_value and (missed := datum.missed):
                for vector in [b, source] if datum.facets is None else [b]:
                    np.add.at(
                        vector,
                        dofs[datum.cells[missed.rows]],
                        datum.load(missed.rows, missed.moments),
                    )
        return Loads(self.summed(source), self.summed(b))


def source_kernel(material: DiscreteMaterial) -> FormKernel:
    return material.form(
        partial(terms.load, material.source, material.functions), material.load_rule
    )


def _given_flux(boundary: DiscreteBoundary) -> FormKernel:
    material = boundary.material
    return material.form(partial(terms.load, boundary.data, material.functions), boundary.rule)
