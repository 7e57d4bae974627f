"""The nonlinear problem on one mesh, at its current iterate."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from forms import terms
from forms.compile.inputs import Coefficients
from forms.compile.kernels import FormKernel, chunks
from forms.quadrature import Rule, barycentric, on_facets, orthonormal, rule
from meshes.distributed.domain import Domain
from meshes.distributed.exchange import SharedSum
from meshes.distributed.seams import Seams
from meshes.distributed.search import locate
from meshes.refine.transfer import cell_values
from meshes.simplex.bernstein import bernstein
from solver.discrete.constraints import Constraints, Gauge, dirichlet_values
from solver.discrete.data import DatumOnMesh
from solver.discrete.discretisation import DiscreteBoundary, DiscreteMaterial, Discretisation
from solver.discrete.parts import BoundaryPart, MaterialPart, as_slice, require_finite
from solver.enclosures.data import density_moments
from solver.runtime.collective import together


class Loads(NamedTuple):
    """The load vector of the source alone, and with the boundary fluxes added."""

    source: np.ndarray
    total: np.ndarray


class DiscreteProblem:
    """Vectors hold the owned entries. Whatever assembles or sums is collective.

    Only `move_to` and `impose_constraints` change the iterate.
    """

    def __init__(self, discretisation: Discretisation, domain: Domain, u: fem.Function) -> None:
        self.discretisation, self.domain, self.u = discretisation, domain, u
        self.model, self.degree = discretisation.model, discretisation.degree
        self.comm, self.dimension = self.model.comm, domain.dimension
        self.planar = self.dimension == 2 and self.degree > 1  # as the linear solvers mean it
        self.element = u.function_space.element.basix_element
        # Left to DOLFINx, only ranks with Neumann facets would make this collective call.
        domain.entities(domain.dimension - 1)
        self.dof_map = u.function_space.dofmap.index_map
        self.owned = self.dof_map.size_local
        self._shared = SharedSum(self.dof_map)
        self._values: np.ndarray | None = None
        self._residual: np.ndarray | None = None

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
        gauge = self._gauge() if self.model.floats else None
        fixed = dirichlet_values(self.domain, self.u.function_space, self.boundaries)
        return Constraints(self.domain, self.u.function_space, *fixed, self.seams, gauge)

    @cached_property
    def seams(self) -> Seams | None:
        return self.model.seams(self.domain)

    def _gauge(self) -> Gauge:
        """u has mean zero, unless a point or the infinity of open space fixes it."""
        domain, dofs = self.domain, self.u.function_space.dofmap.list
        null, weights = np.zeros((2, len(self.u.x.array)))
        null[dofs] = 1 / self.model.geometry.turn_at(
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
    def reactions(self) -> list[BoundaryPart]:
        """The boundaries whose conditions add a term to the operator."""
        return [part for part in self.boundaries if part.boundary.condition.reaction is not None]

    def reaction_weights(self, part: BoundaryPart) -> np.ndarray:
        """[facet, point]: the weights of the boundary's rule, times its condition's factor."""
        boundary, facets = part.boundary, part.facets
        points = barycentric(boundary.rule.points)
        factor = boundary.evaluate(boundary.condition.reaction, facets, points)
        turns = self.model.geometry.turn_at(facets.points(points))
        weights = facets.measures[:, None] * facets.densities(points) * boundary.rule.weights
        return factor * turns * weights

    @cached_property
    def volumes(self) -> np.ndarray:
        """The area or volume of each local cell, without the geometry's weight."""
        cells = np.arange(self.domain.local_cells)
        blocks = (self.domain.cells(cells[block]).measures for block in chunks(len(cells), 16))
        return np.concatenate([np.zeros(0), *blocks])

    @property
    def iterate(self) -> np.ndarray:
        return self.u.x.array[: self.owned]

    def move_to(self, iterate: np.ndarray) -> None:
        self.u.x.array[: self.owned] = iterate
        self.u.x.scatter_forward()
        self.release()

    def impose_constraints(self) -> None:
        self.constraints.impose(self.u)
        if fixed := self.model.fixed:
            null, weights = self._gauge()
            lacking = fixed.value - self.dot(weights, self.iterate)
            self.move_to(self.iterate + null * lacking / self.dot(weights, null))
        self.release()

    def release(self) -> None:
        """Drop what was derived from the iterate. It is derived again when it is needed."""
        self._values = self._residual = None

    def values(self, cells: np.ndarray | slice, of: np.ndarray | None = None) -> np.ndarray:
        """The dofs of u, a row for each of these cells; or those rows `of` another function's."""
        if of is not None:
            return of[cells]
        if self._values is None:
            self._values = cell_values(self.u)
        return self._values[cells] if isinstance(cells, slice) else self._values.take(cells, axis=0)

    def gradients(
        self, cells: np.ndarray, points: np.ndarray, of: np.ndarray | None = None
    ) -> np.ndarray:
        """`Functions.g` at any reference points of some cells: [cell, point, component].

        The points are the same for all cells, or else [cell, point, coordinate]. It is that `of` a
        function with these dofs on all local cells, or else of the iterate.
        """
        table = self.element.tabulate(1, points.reshape(-1, self.dimension))[..., 0]
        values = self.values(cells, of)

        def combined(dofs: np.ndarray, basis: np.ndarray) -> np.ndarray:
            if points.ndim == 2:
                return np.tensordot(dofs, basis.T, 1)
            basis = basis.reshape(len(basis), *points.shape[:2], -1)
            return np.einsum("cj,kcqj->cqk", dofs, basis)

        own, at = self.domain.cells(cells), barycentric(points)
        g = own.gradients(combined(values - values[:, :1], table[1:]), at)
        if self.model.geometry.radial:
            r, u = own.points(at)[..., 0], combined(values, table[:1])[..., 0]
            # On the axis u / r has the limit du/dr, and B_r is zero.
            on_axis = r <= 1e-7 * own.diameters[:, None]
            g[..., 0] += np.where(on_axis, g[..., 0], u / np.where(on_axis, 1, r))
            g[on_axis, 1] = 0
        return g

    def control_points(self, values: np.ndarray) -> np.ndarray:
        """Bernstein's, from rows of dofs. Taking the first out keeps a constant exact."""
        basis, first = bernstein(self.dimension, self.degree), values[:, :1]
        samples = self.element.tabulate(0, basis.lattice[:, 1:])[0, :, :, 0]
        return ((values - first) @ (basis.from_lattice @ samples).T + first)[..., None]

    def integrals(
        self, material: DiscreteMaterial, cells: np.ndarray, values: np.ndarray, chosen: Rule
    ) -> np.ndarray:
        """Over each of some cells, of values [cell, point] at the points of a rule."""
        f, points = material.functions, barycentric(chosen.points)
        if f.curved or f.geometry.radial:
            own = self.domain.cells(cells)
            values = values * own.densities(points)
            if f.geometry.radial:
                x = own.points(points)
                values = values * f.geometry.turn_at(x) * f.geometry.fade_at(x)
        return values.dot(chosen.weights) * self.volumes[as_slice(cells)]

    def trace(
        self, pairs: np.ndarray, points: np.ndarray, of: np.ndarray | None = None
    ) -> np.ndarray:
        """u at reference points of facets, which are rows of (cell, local facet)."""
        basis = self.element.tabulate(0, on_facets(points))[0, :, :, 0]
        basis = basis.reshape(self.dimension + 1, len(points), -1)[pairs[:, 1]]
        return np.einsum("cqj,cj->cq", basis, self.values(pairs[:, 0], of))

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
            means = density_moments(self.domain.cells(), self.degree, geometry.turn_at)[0] @ basis
        else:
            means = np.tile(basis[0], (self.domain.local_cells, 1))
            means[self.domain.bent] = self.bent_densities[0] @ basis
        return means * self.volumes[:, None]

    def cell_integrals(self) -> np.ndarray:
        """Those of u."""
        return np.einsum("cj,cj->c", self.basis_integrals, self.values(slice(None)))

    @cached_property
    def turns(self) -> np.ndarray:
        """The greatest `turn` of the geometry on each local cell."""
        if not (geometry := self.model.geometry).radial:
            return np.broadcast_to(1.0, self.domain.local_cells)
        return geometry.turn_at(self.domain.cells().bounds[1])

    @cached_property
    def bent_densities(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`density_moments` of the local curved cells."""
        return density_moments(self.domain.cells(np.flatnonzero(self.domain.bent)), self.degree)

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return self.comm.allreduce(float(a @ b))

    @cached_property
    def _densities(self) -> np.ndarray:
        return self.discretisation.densities.take(self.domain.cell_labels)[:, None]

    def blocks(
        self, width: int = 16, floors: np.ndarray | None = None
    ) -> Iterator[tuple[DiscreteMaterial, np.ndarray, Coefficients]]:
        """All local cells in cache-sized blocks of one material, with the kernels' coefficients.

        Args:
            width: About how many values the caller keeps for each cell, at degree 1.
            floors: Each material's `Law.floor`; needed by kernels that use a weight or tangent.
        """
        for index, (material, cells) in enumerate(self.parts):
            for block in chunks(len(cells), width * self.degree**2):
                rows = as_slice(cells[block])
                given = {"u": self.values(rows), "density": self._densities[rows]}
                if floors is not None:
                    given["floor"] = np.broadcast_to(floors[index], given["density"].shape)
                yield material, cells[block], given

    def summed(self, local: np.ndarray) -> np.ndarray:
        """The owned entries of a vector that each rank has assembled on its own cells."""
        return self._shared(local)[: self.owned]

    @cached_property
    def loads(self) -> Loads:
        dofs, b = self.u.function_space.dofmap.list, np.zeros(len(self.u.x.array))

        def check(cells: np.ndarray, what: str) -> None:
            if not np.isfinite(b.sum()):
                require_finite(self.domain, b[dofs[cells]], cells, what)

        with together(self.comm):
            for material, cells in self.parts:
                given = {"density": self._densities.take(cells, axis=0)}
                material.kept(source_kernel).add_to(b, self.u, self.domain, cells, given)
                check(cells, f"The source of region '{material.name}' is")
            source = b.copy()
            for part in self.boundaries:
                if not part.boundary.condition.fixes_value:
                    part.boundary.kept(_given_flux).add_to(b, self.u, self.domain, part.pairs, {})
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

    def operator(self) -> np.ndarray:
        """<A u, v> on the basis."""
        b = np.zeros(len(self.u.x.array))
        for material, cells, given in self.blocks(4):
            material.kept(operator_kernel).add_to(b, self.u, self.domain, cells, given)
        for part in self.reactions:
            given = {"u": self.values(part.pairs[:, 0])}
            part.boundary.kept(_reaction).add_to(b, self.u, self.domain, part.pairs, given)
        return self.summed(b)

    def residual(self) -> np.ndarray:
        """<A u - F, v> on the basis of the constrained space."""
        if self._residual is None:
            self._residual = self.constraints.restricted(self.operator() - self.loads.total)
        return self._residual


def operator_kernel(material: DiscreteMaterial) -> FormKernel:
    return material.form(terms.operator(material.law, material.functions), material.flux_rule)


def source_kernel(material: DiscreteMaterial) -> FormKernel:
    return material.form(terms.load(material.source, material.functions), material.load_rule)


def _given_flux(boundary: DiscreteBoundary) -> FormKernel:
    material = boundary.material
    return material.form(terms.load(boundary.data, material.functions), boundary.rule)


def _reaction(boundary: DiscreteBoundary) -> FormKernel:
    f = boundary.material.functions
    flux = boundary.condition.reaction * f.u
    return boundary.material.form(terms.load(flux, f), boundary.rule)
