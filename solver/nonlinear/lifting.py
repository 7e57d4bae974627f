"""The "zero" start for non-zero Dirichlet data."""

from solver.discrete.problem import DiscreteProblem
from solver.linear.multigrid import Hierarchy
from solver.linear.solver import LinearSolver, Tolerance, to_petsc
from solver.nonlinear.step import prolongations


def lift(problem: DiscreteProblem, hierarchy: Hierarchy) -> None:
    """Extend u's boundary values harmonically. Collective.

    Left at zero inside, u would have a gradient of order 1/h along the boundary: far outside the
    range of many laws, and of Newton's method.
    """
    if not problem.comm.allreduce(bool(problem.iterate.any())):
        return
    laplace = DiscreteProblem(problem.forms.laplace, problem.domain, problem.u)
    laplace.dirichlet = problem.dirichlet
    b = laplace.operator()
    b[problem.fixed] = 0
    matrix = to_petsc(problem.comm, laplace.matrix())
    solver = LinearSolver(matrix, "auto", lambda: prolongations(problem, hierarchy))
    w, _ = solver.solve(b, Tolerance(0, 1e-12, 1e-12))
    w[problem.fixed] = 0
    problem.move_to(problem.iterate - w)
