"""The "zero" start for non-zero Dirichlet data."""

from forms.terms import LAPLACE, InnerProduct
from solver.discrete.matrices import Matrices
from solver.discrete.problem import DiscreteProblem
from solver.linear.multigrid import Hierarchy
from solver.linear.sequence import thorough_solver
from solver.linear.solver import Tolerance


def lift(problem: DiscreteProblem, hierarchy: Hierarchy) -> None:
    """Extend u's boundary values harmonically. Collective.

    Left at zero inside, u would have a gradient of order 1/h along the boundary: far outside the
    range of many laws, and of Newton's method.
    """
    if not problem.comm.allreduce(bool(problem.iterate.any())):
        return
    extend(problem, hierarchy, LAPLACE, 1e-12)


def extend(
    problem: DiscreteProblem, hierarchy: Hierarchy, product: InnerProduct, tolerance: float
) -> None:
    """Make the iterate the least in this inner product that meets the constraints. Collective."""
    matrices = Matrices(problem, product)
    solver = thorough_solver(matrices.assemble(), problem, hierarchy)
    if problem.dot(b := matrices.times_iterate(), b):
        w, _ = solver.solve(b, Tolerance(0, tolerance, tolerance))
        problem.move_to(problem.iterate - problem.constraints.prolonged(w))
