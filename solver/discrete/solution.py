"""A function in a space: an iterate, a dual solution or a cutoff."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Self

import numpy as np
from dolfinx import fem

from forms import terms
from forms.compile.inputs import Coefficients
from forms.compile.kernels import FormKernel
from forms.quadrature import barycentric, on_facets
from meshes.records import frozen
from meshes.simplex.bernstein import bernstein
from solver.discrete.constraints import Constraints
from solver.discrete.discretisation import DiscreteMaterial
from solver.discrete.parts import as_slice
from solver.discrete.space import Space


@frozen()
class Solution:
    """It never changes. Whatever makes one, assembles or sums is collective.

    Attributes:
        coefficients: [component, local dof], with the dofs that other ranks own.
    """

    space: Space
    coefficients: np.ndarray

    def __post_init__(self) -> None:
        self.coefficients.setflags(write=False)

    @classmethod
    def of(cls, space: Space, owned: np.ndarray) -> Self:
        return cls(space, space.scattered(owned)[None])

    @property
    def owned(self) -> np.ndarray:
        return self.coefficients[0, : self.space.owned]

    def plus(self, factor: float, owned: np.ndarray) -> Self:
        return self.of(self.space, self.owned + factor * owned)

    def constrained(self, constraints: Constraints | None = None) -> Self:
        """With the given values and ties imposed: by default, those of the problem."""
        constraints = constraints or self.space.constraints
        return self.of(self.space, constraints.imposed(self.owned.copy()))

    def function(self) -> fem.Function:
        u = fem.Function(self.space.function_space, name="u")
        u.x.array[:] = self.coefficients[0]
        return u

    @cached_property
    def _by_cell(self) -> np.ndarray:
        return self.coefficients[0].take(self.space.dofs)

    def values(self, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The dofs, a row for each of these cells."""
        return self._by_cell[cells] if isinstance(cells, slice) else self._by_cell.take(cells, 0)

    def release(self) -> None:
        """Free the memory of what was derived. It is derived again when it is needed."""
        for name in ("_by_cell", "residual"):
            self.__dict__.pop(name, None)

    def gradients(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """`Functions.g` at any reference points of some cells: [cell, point, component].

        The points are the same for all cells, or else [cell, point, coordinate].
        """
        space, values = self.space, self.values(cells)
        table = space.element.tabulate(1, points.reshape(-1, space.dimension))[..., 0]

        def combined(dofs: np.ndarray, basis: np.ndarray) -> np.ndarray:
            if points.ndim == 2:
                return (dofs @ basis.swapaxes(1, 2)).transpose(1, 2, 0)
            basis = basis.reshape(len(basis), *points.shape[:2], -1)
            return np.einsum("cj,kcqj->cqk", dofs, basis)

        simplices, at = space.domain.cells(cells), barycentric(points)
        g = simplices.gradients(combined(values - values[:, :1], table[1:]), at)
        if space.model.geometry.radial:
            r, u = simplices.points(at)[..., 0], combined(values, table[:1])[..., 0]
            # On the axis u / r has the limit du/dr, and B_r is zero.
            on_axis = r <= 1e-7 * simplices.diameters[:, None]
            g[..., 0] += np.where(on_axis, g[..., 0], u / np.where(on_axis, 1, r))
            g[on_axis, 1] = 0
        return g

    def control_points(self, cells: np.ndarray, less_first: bool = False) -> np.ndarray:
        """Bernstein's, on some cells. Taking the first dof out keeps a constant exact."""
        space, values = self.space, self.values(cells)
        basis, first = bernstein(space.dimension, space.degree), values[:, :1]
        samples = space.element.tabulate(0, basis.lattice[:, 1:])[0, :, :, 0]
        changes = (values - first) @ (basis.from_lattice @ samples).T
        return (changes if less_first else changes + first)[..., None]

    def trace(self, pairs: np.ndarray, points: np.ndarray) -> np.ndarray:
        """At reference points of facets, which are rows of (cell, local facet)."""
        basis = self.space.element.tabulate(0, on_facets(points))[0, :, :, 0]
        basis = basis.reshape(self.space.dimension + 1, len(points), -1)[pairs[:, 1]]
        return np.einsum("cqj,cj->cq", basis, self.values(pairs[:, 0]))

    def cell_integrals(self) -> np.ndarray:
        return np.einsum("cj,cj->c", self.space.basis_integrals, self.values())

    def blocks(
        self, width: int = 16, floors: np.ndarray | None = None
    ) -> Iterator[tuple[DiscreteMaterial, np.ndarray, Coefficients]]:
        """`Space.blocks`, with the kernels' coefficients.

        `floors` has each material's `Law.floor`, for kernels that use a weight or a tangent.
        """
        for index, material, cells in self.space.blocks(width):
            rows = as_slice(cells)
            given = {"u": self.values(rows), "density": self.space.densities[rows]}
            if floors is not None:
                given["floor"] = np.broadcast_to(floors[index], given["density"].shape)
            yield material, cells, given

    def operator(self) -> np.ndarray:
        """<A u, v> on the basis."""
        space, b = self.space, np.zeros(self.space.local_dofs)
        for material, cells, given in self.blocks(4):
            space.assemble(material.cached(operator_kernel), b, cells, given)
        for term in space.terms:
            term.add_residual(self, b)
        return space.summed(b)

    @cached_property
    def residual(self) -> np.ndarray:
        """<A u - F, v> on the basis of the constrained space."""
        return self.space.constraints.restricted(self.operator() - self.space.loads.total)


def operator_kernel(material: DiscreteMaterial) -> FormKernel:
    return material.form(
        partial(terms.operator, material.law, material.functions), material.flux_rule
    )
