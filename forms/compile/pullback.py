"""Rewriting an expression for curved cells.

Kernels run on the straight skeleton, and get the true map's values at their points as data. So
the forms need not know about curves, and one kernel serves maps of every order.
"""

from typing import Protocol

import basix.ufl
import numpy as np
import ufl
from dolfinx import mesh
from ufl import classes as c
from ufl.algorithms.analysis import extract_type

from forms.quadrature import Rule
from forms.symbols import CELLS, Expr, NamedCoefficient, symbols


class Placed(Protocol):
    """Cells or facets as they lie in space. Points are barycentric."""

    @property
    def measures(self) -> np.ndarray: ...
    def points(self, barycentric: np.ndarray) -> np.ndarray: ...
    def jacobians(self, barycentric: np.ndarray) -> np.ndarray: ...
    def hessians(self, barycentric: np.ndarray) -> np.ndarray: ...
    def densities(self, barycentric: np.ndarray) -> np.ndarray: ...
    def normals(self, barycentric: np.ndarray) -> np.ndarray: ...


class Space(Protocol):
    """What kernels run on: the skeleton, and its true cells and facets."""

    @property
    def mesh(self) -> mesh.Mesh: ...
    @property
    def bent(self) -> np.ndarray: ...
    def cells(self, cells: np.ndarray) -> Placed: ...
    def facets(self, pairs: np.ndarray) -> Placed: ...


MAP_DATA = ("points", "jacobians", "hessians")  # named as the methods of `Placed`


def point_data(name: str, shape: tuple[int, ...], rule: Rule) -> NamedCoefficient:
    """A coefficient that has one value at each point of the rule."""
    d = rule.points.shape[1]
    # In a form, FFCx takes the weights from this element and ignores the measure's.
    element = basix.ufl.quadrature_element(
        CELLS[d], shape, points=rule.points, weights=rule.weights
    )
    return NamedCoefficient(name, ufl.FunctionSpace(symbols(d).domain, element))


def pulled_back(expression: Expr, rule: Rule, measure: bool) -> Expr:
    """The expression, whose derivatives are expanded, in terms of the skeleton and `MAP_DATA`.

    With `measure`, it is also multiplied by the true measure over the skeleton's.
    """
    d = rule.points.shape[1]
    s, skeleton = symbols(d), ufl.Jacobian(symbols(d).domain)
    x, jacobian, hessian = (point_data(name, (d,) * k, rule) for k, name in enumerate(MAP_DATA, 1))
    inverse, determinant = ufl.inv(jacobian), ufl.det(jacobian)
    chain = skeleton * inverse
    true = {
        s.x: x,
        skeleton: jacobian,
        ufl.JacobianInverse(s.domain): inverse,
        ufl.JacobianDeterminant(s.domain): determinant,
    }
    for derivative in extract_type(expression, c.Grad):
        (inner,) = derivative.ufl_operands
        if isinstance(inner, c.Grad):
            bending = ufl.dot(ufl.dot(inner, chain), hessian)
            true[derivative] = chain.T * derivative * chain - inverse.T * bending * inverse
        else:
            true[derivative] = ufl.dot(derivative, chain)
    ratio = abs(determinant / ufl.JacobianDeterminant(s.domain)) if measure else 1
    return ufl.replace(expression, true) * ratio
