"""An inner product on one mesh, as a matrix.

A kernel gives the product's coefficients on the reference cell, at each quadrature point. One
matrix product with a table of the basis then gives many cells' matrices at once.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import chain

import basix
import numpy as np
from petsc4py import PETSc

from forms.compile.kernels import CellKernel
from forms.quadrature import on_facets, rule
from forms.terms import InnerProduct
from solver.discrete.discretisation import DiscreteMaterial
from solver.discrete.pattern import Pattern
from solver.discrete.problem import DiscreteProblem


class Matrices:
    """Keeps the sparsity pattern from one step to the next. Methods are collective."""

    def __init__(self, problem: DiscreteProblem, product: InnerProduct) -> None:
        self._problem, self._product = problem, product

    def assemble(self, floors: np.ndarray | None = None) -> PETSc.Mat:
        """At the problem's iterate, on the constrained space."""
        matrix = self._pattern.matrix(chain(self._on_cells(floors), self._on_facets()))
        return self._problem.constraints.gauged(matrix)

    def times_iterate(self) -> np.ndarray:
        """The part of a(u, v) over cells, on the basis of the constrained space."""
        problem, b = self._problem, np.zeros(len(self._problem.u.x.array))
        dofs = problem.u.function_space.dofmap.list
        for cells, local in self._on_cells(None):
            own = local.reshape(len(cells), dofs.shape[1], -1) @ problem.values(cells)[..., None]
            np.add.at(b, dofs[cells].ravel(), own.ravel())
        return problem.constraints.restricted(problem.summed(b))

    @cached_property
    def _pattern(self) -> Pattern:
        return self._problem.constraints.pattern()

    def _on_cells(self, floors: np.ndarray | None) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        problem = self._problem
        for material, cells, given in problem.blocks(8, floors):
            if not (rows := self._pattern.active[cells]).all():
                cells, given = cells[rows], {name: values[rows] for name, values in given.items()}
            if len(cells):
                kernel, table = material.kept(coefficients_of, self._product)
                yield cells, kernel(problem.domain, cells, given).reshape(len(cells), -1) @ table

    def _on_facets(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        problem = self._problem
        for part in problem.reactions:
            points = part.boundary.rule.points
            basis = problem.element.tabulate(0, on_facets(points))[0, :, :, 0]
            basis = basis.reshape(problem.dimension + 1, len(points), -1)[part.pairs[:, 1]]
            local = basis.swapaxes(1, 2) @ (basis * problem.reaction_weights(part)[..., None])
            yield part.pairs[:, 0], local.reshape(len(local), basis.shape[2] ** 2)


def coefficients_of(
    material: DiscreteMaterial, product: InnerProduct
) -> tuple[CellKernel, np.ndarray]:
    """The kernel, and the table that takes its flattened values to a cell's matrix."""
    f, d = material.functions, material.law.dimension
    mapped = f.curved or f.geometry.radial
    steady = material.polynomial if product.weighted else not mapped
    degree = 2 * f.degree - 2 if steady else material.flux_degree
    coefficients = product.coefficients(material.law, f)
    points = np.full((1, d), 1 / (d + 1)) if steady else rule(d, degree).points
    element = f.u.ufl_element().basix_element
    table = _table(element, degree, coefficients.ufl_shape[0], steady)
    return material.at_points(coefficients, points), table


@lru_cache(8)
def _table(
    element: basix.finite_element.FiniteElement, degree: int, count: int, summed: bool
) -> np.ndarray:
    """The weighted products of the basis's slopes, and of its values if `count` leaves room."""
    points, weights = rule(element.points.shape[1], degree)
    basis = np.roll(element.tabulate(1, points)[..., 0], -1, axis=0)[:count]
    table = np.einsum("q,aqi,bqj->qabij", weights, basis, basis, order="C")
    return (table.sum(axis=0) if summed else table).reshape(-1, element.dim**2)
