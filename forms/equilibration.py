"""The cell-wise part of the equilibrated flux, in Raviart-Thomas elements of degree p + 1.

The flux is the one nearest to sigma(grad u_h), in the metric of the inverse tangent, that has the
source as its divergence. Multipliers on the facets make it continuous. Written as a particular
field plus a divergence-free one, it leaves one small definite system on each cell. All algebra is
on the reference cell, where the Piola map turns divergences and facet fluxes into constants.
"""

from dataclasses import dataclass
from functools import cache, partial
from math import factorial

import basix
import numpy as np
import ufl

from forms.compile.inputs import Coefficients
from forms.compile.kernels import CellKernel
from forms.compile.pullback import Space
from forms.geometry import Functions, piola, volume
from forms.laws.law import Law
from forms.quadrature import Rule, cell_type, on_facets, orthonormal, rule
from forms.symbols import Expr


@dataclass(frozen=True, eq=False)
class Reference:
    """The reference cell's tables. The basis starts with the `free` divergence-free fields; the
    rest have the orthonormal polynomials of degree p as their divergences.

    Attributes:
        element, basis: Each basis function as a row of coefficients in the element.
        values: [basis, point, component] at the points of `rule`.
        divergences: [basis, polynomial].
        fluxes: [basis, facet and multiplier]: the outward flux against each multiplier.
        multiplier: The Lagrange element of degree p on a facet.
    """

    rule: Rule
    free: int
    element: basix.finite_element.FiniteElement
    basis: np.ndarray
    values: np.ndarray
    divergences: np.ndarray
    fluxes: np.ndarray
    multiplier: basix.finite_element.FiniteElement

    def tabulate(self, points: np.ndarray) -> np.ndarray:
        """[basis, point, component]."""
        return np.tensordot(self.basis, self.element.tabulate(0, points)[0], (1, 1))


@cache
def reference(d: int, degree: int) -> Reference:
    family, variant = basix.ElementFamily, basix.LagrangeVariant
    element = basix.create_element(family.RT, cell_type(d), degree + 1, variant.legendre)
    multiplier = basix.create_element(family.P, cell_type(d - 1), degree, variant.gll_warped)
    points, weights = inside = rule(d, 2 * degree + 2)
    table = element.tabulate(1, points)
    divergence = sum(table[1 + i, :, :, i] for i in range(d))
    divergences = (orthonormal(degree, points) * weights) @ divergence
    kernel = np.linalg.svd(divergences)[2][len(divergences) :]
    basis = np.vstack([kernel, np.linalg.pinv(divergences).T])

    on_facet = rule(d - 1, 2 * degree)
    traces = element.tabulate(0, on_facets(on_facet.points))[0]
    traces = traces.reshape(d + 1, len(on_facet.weights), -1, d)
    normals = np.vstack([np.ones(d), -np.eye(d)]) / factorial(d - 1)  # times the facets' measures
    tests = multiplier.tabulate(0, on_facet.points)[0, :, :, 0] * on_facet.weights[:, None]
    fluxes = np.einsum("fqki,fi,qm->kfm", traces, normals, tests).reshape(element.dim, -1)
    values = np.einsum("bk,qki->bqi", basis, table[0])
    return Reference(
        inside,
        len(kernel),
        element,
        basis,
        values,
        basis @ divergences.T,
        basis @ fluxes,
        multiplier,
    )


@cache
def _tables(ref: Reference, summed: bool) -> tuple[np.ndarray, np.ndarray]:
    """The divergence-free fields' weighted products, and their weighted values."""
    free, weights = ref.values[: ref.free], ref.rule.weights
    products = np.einsum("q,aqi,bqj->qijab", weights, free, free)
    products = (products.sum(axis=0) if summed else products).reshape(-1, ref.free**2)
    return products, (free * weights[:, None]).reshape(ref.free, -1).T


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Small matrices, flattened along the last axis, times vectors."""
    d = vectors.shape[-1]
    rows = [sum(matrices[..., d * i + j] * vectors[..., j] for j in range(d)) for i in range(d)]
    return np.stack(rows, axis=-1)


def _metric(law: Law, f: Functions) -> Expr:
    forward = piola(law.dimension)[0] / f.geometry.kelvin_weight
    compliance = ufl.inv(ufl.sym(law.tangent(f.g)))
    return f.geometry.weight * volume(law.dimension) * forward.T * compliance * forward


def _target(law: Law, f: Functions) -> Expr:
    return piola(law.dimension)[1] * f.geometry.kelvin_weight * law.flux(f.g)


class Equilibration:
    """The cell systems of one law. Methods take a domain, some cells, and their coefficients."""

    def __init__(self, law: Law, f: Functions) -> None:
        d, degree, g = law.dimension, f.degree, f.g
        self.reference = ref = reference(d, degree)

        # What is constant on a cell is evaluated once, and broadcast.
        points = ref.rule.points
        varies = law.varies or f.curved or f.geometry.radial
        steady = not varies and (degree == 1 or law.linear)
        few = points[:1] if degree == 1 and not varies else points
        lookup = law.lookup(g)
        metric, target = partial(_metric, law, f), partial(_target, law, f)
        self._metric = CellKernel(metric, points[:1] if steady else points, lookup, f.curved)
        self._target = CellKernel(target, few, lookup, f.curved)

        self._products, self._tests = _tables(ref, steady)

    def metric(self, space: Space, cells: np.ndarray, given: Coefficients) -> np.ndarray:
        """[cell, point, entry], in which fluxes on the reference cell are compared."""
        return self._metric(space, cells, given)

    def target(self, space: Space, cells: np.ndarray, given: Coefficients) -> np.ndarray:
        """sigma(grad u_h) on the reference cell."""
        return self._target(space, cells, given)

    def inverse(self, metric: np.ndarray) -> np.ndarray:
        """Of the divergence-free fields' matrix on each cell."""
        free = self.reference.free
        return np.linalg.inv(
            (metric.reshape(len(metric), -1) @ self._products).reshape(-1, free, free)
        )

    def right_side(
        self,
        metric: np.ndarray,
        particular: np.ndarray,
        target: np.ndarray,
        pull: np.ndarray | float = 0,
    ) -> np.ndarray:
        """That of the free coefficients nearest to a target, if the multipliers are zero.

        Args:
            particular: The coefficients that the source fixes.
            pull: A further part of the target, already multiplied by the metric.
        """
        ref = self.reference
        rest = target - np.tensordot(particular, ref.values[ref.free :], 1)
        return (_times(metric, rest) + pull).reshape(len(metric), -1) @ self._tests

    def distance(self, flux: np.ndarray, metric: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Half the squared distance from the target: the gap, if the law is linear."""
        rest = np.tensordot(flux, self.reference.values, 1) - target
        squares = _times(metric, rest) * rest
        weights = np.repeat(self.reference.rule.weights, rest.shape[-1])
        return squares.reshape(len(rest), -1) @ weights / 2
