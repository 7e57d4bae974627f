"""The cells' matrices of an inner product.

A kernel gives the product's coefficients on the reference cell, at each quadrature point. One
matrix product with a table of the basis then gives many cells' matrices at once.
"""

from collections.abc import Iterator
from functools import lru_cache, partial
from math import isqrt

import basix
import numpy as np

from forms.compile.kernels import CellKernel
from forms.quadrature import rule
from forms.terms import InnerProduct
from solver.discrete.discretisation import DiscreteMaterial
from solver.discrete.solution import Solution


def cell_matrices(
    u: Solution, product: InnerProduct, active: np.ndarray, floors: np.ndarray | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of the `active` cells, with their flattened matrices at this iterate."""
    for material, cells, given in u.blocks(8, floors):
        if not (rows := active[cells]).all():
            cells, given = cells[rows], {name: values[rows] for name, values in given.items()}
        if len(cells):
            kernel, table = material.cached(coefficients_of, product)
            yield cells, kernel(u.space.domain, cells, given).reshape(len(cells), -1) @ table


def coefficients_of(
    material: DiscreteMaterial, product: InnerProduct
) -> tuple[CellKernel, np.ndarray]:
    """The kernel, and the table that takes its flattened values to a cell's matrix."""
    f, d = material.functions, material.law.dimension
    mapped = f.curved or f.geometry.radial
    steady = material.polynomial if product.weighted else not mapped
    degree = 2 * f.degree - 2 if steady else material.flux_degree
    coefficients = partial(InnerProduct.coefficients, product, material.law, f)
    points = np.full((1, d), 1 / (d + 1)) if steady else rule(d, degree).points
    kernel, element = material.at_points(coefficients, points), f.u.ufl_element().basix_element
    return kernel, _table(element, degree, isqrt(kernel.shape[1]), steady)


@lru_cache(8)
def _table(
    element: basix.finite_element.FiniteElement, degree: int, count: int, summed: bool
) -> np.ndarray:
    """The weighted products of the basis's slopes, and of its values if `count` leaves room."""
    points, weights = rule(element.points.shape[1], degree)
    basis = np.roll(element.tabulate(1, points)[..., 0], -1, axis=0)[:count]
    table = np.einsum("q,aqi,bqj->qabij", weights, basis, basis, order="C")
    return (table.sum(axis=0) if summed else table).reshape(-1, element.dim**2)
