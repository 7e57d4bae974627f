"""The distance from an exact solution. Everything is collective."""

from functools import cache

import numpy as np
import ufl

from forms.compile.kernels import CellKernel
from forms.intervals.conversion import trees_of
from forms.intervals.tree import Program, named
from forms.laws.potential import dot
from forms.quadrature import Rule, barycentric, rule
from forms.symbols import Expr
from solver.discrete.discretisation import DiscreteMaterial, Discretisation
from solver.discrete.solution import Solution

GRADING = 10  # the distance from a singular vertex is this power of the rule's coordinate


class ExactError:
    """The L2 norm of grad(u_exact - u).

    Around vertices of the first mesh at which the exact gradient is singular, the rule is graded.
    """

    def __init__(self, discretisation: Discretisation) -> None:
        model = discretisation.model
        self._gradient = Program(*trees_of(model.geometry.gradient(model.exact), model.dimension))
        cells, corners = model.domain.cells(), np.eye(model.dimension + 1)

        def change(step: float) -> tuple[np.ndarray, np.ndarray]:
            """The gradient's slope at this share of the way from each vertex, and its length."""
            ways = corners.mean(axis=0) - corners
            near, far = (self._at(cells.points(corners + k * step * ways)) for k in (1, 2))
            return np.linalg.norm(far - near, axis=2) / step, np.linalg.norm(near, axis=2)

        (outer, length), (inner, _) = change(1e-3), change(1e-6)
        singular = model.domain.corners()[inner > 3 * outer + 1e-5 * length]
        self._singular = np.unique(np.concatenate(model.comm.allgather(_keys(singular))))

    def __call__(self, u: Solution) -> float:
        space, total = u.space, 0.0
        real, at_vertex = space.model.real(space.domain), None
        if len(self._singular):
            at_vertex = np.isin(_keys(space.domain.points), self._singular)[space.domain.nodes]
        for material, cells, given in u.blocks():
            kernel, chosen = material.cached(_squares, space.model.exact)
            squares = kernel(space.domain, cells, given)[..., 0]
            integrals = space.integrals(material, cells, squares, chosen)
            for vertex in range(space.dimension + 1) if at_vertex is not None else ():
                if at_vertex is not None and (rows := at_vertex[cells, vertex]).any():
                    integrals[rows] = self._graded(u, material, cells[rows], vertex)
            total += integrals @ real[cells]
        return float(space.comm.allreduce(total) ** 0.5)

    def _graded(
        self, u: Solution, material: DiscreteMaterial, cells: np.ndarray, vertex: int
    ) -> np.ndarray:
        at, weights = _graded_rule(u.space.dimension, u.space.degree, vertex)
        exact = self._at(u.space.domain.cells(cells).points(at))
        difference = exact - u.gradients(cells, at[:, 1:])
        # Away from the origin, the nearest points are rounded onto the vertex.
        squares = np.nan_to_num(dot(difference, difference), posinf=0)
        return u.space.integrals(material, cells, squares, Rule(at[:, 1:], weights))

    def _at(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.moveaxis(self._gradient(named("x", x)), 0, -1)


def _keys(points: np.ndarray) -> np.ndarray:
    """One number for each point. A clash only grades a cell that has no need of it."""
    return (points * [1, np.e, np.pi][: points.shape[1]]).sum(axis=1)


@cache
def _graded_rule(d: int, degree: int, vertex: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points along rays from the vertex, and their weights."""
    along, across = rule(1, 47), rule(d - 1, 2 * degree + 10)
    s, ends = along.points[:, 0], barycentric(across.points)
    r = np.repeat(s**GRADING, len(ends))[:, None]
    points = np.hstack([1 - r, r * np.tile(ends, (len(s), 1))])
    weights = np.outer(along.weights * d * GRADING * s ** (d * GRADING - 1), across.weights)
    return np.roll(points, vertex, axis=1), weights.ravel()


def _squares(material: DiscreteMaterial, exact: Expr) -> tuple[CellKernel, Rule]:
    f, chosen = material.functions, rule(material.law.dimension, material.data_degree + 2)
    difference = f.geometry.gradient(exact) - f.g
    return material.at_points(ufl.inner(difference, difference), chosen.points), chosen
