"""Harmonic extensions, such as the "zero" start for non-zero Dirichlet data. Collective."""

from forms.terms import LAPLACE
from solver.discrete.solution import Solution
from solver.linear.multigrid import Hierarchy
from solver.linear.solver import Tolerance
from solver.linear.tangent import Tangent


def lifted(u: Solution, hierarchy: Hierarchy) -> Solution:
    """With its boundary values extended harmonically.

    Left at zero inside, u would have a gradient of order 1/h along the boundary: far outside the
    range of many laws, and of Newton's method.
    """
    if not u.space.comm.allreduce(bool(u.owned.any())):
        return u
    return extended(u, Tangent(u.space, hierarchy, LAPLACE), 1e-12)


def extended(u: Solution, tangent: Tangent, tolerance: float) -> Solution:
    """The least function in the tangent's product that has u's constrained values."""
    if not u.space.dot(b := tangent.times(u), b):
        return u
    tangent.assemble(u)
    return u.plus(-1, tangent.solve(b, Tolerance(0, tolerance, tolerance))[0])
