"""The linear solvers of one run, from mesh to mesh."""

from collections.abc import Callable
from functools import partial

from petsc4py import PETSc

from solver.discrete.problem import DiscreteProblem
from solver.linear import multigrid
from solver.linear.multigrid import Hierarchy
from solver.linear.options import PetscOptions
from solver.linear.recipes import THOROUGH
from solver.linear.solver import LinearSolver


class Solvers:
    """Makes a solver for each matrix, as the user's settings ask."""

    def __init__(self, kind: str, options: PetscOptions | None = None) -> None:
        self._kind, self._options = kind, options
        self._coarse: dict[int, PETSc.Mat] = {}

    def of(
        self,
        matrix: PETSc.Mat,
        prolongations: Callable[[], list[PETSc.Mat]],
        symmetric: bool = True,
        constant: bool = False,
        planar: bool = False,
        nested: bool = True,
    ) -> LinearSolver:
        """Collective. If the inner product is `constant`, multigrid's coarse matrices are kept."""
        known = self._coarse if constant else None
        return LinearSolver(
            matrix, self._kind, prolongations, symmetric, self._options, known, planar, nested
        )

    def release(self) -> None:
        self._coarse.clear()


def thorough_solver(
    matrix: PETSc.Mat, problem: DiscreteProblem, hierarchy: Hierarchy, symmetric: bool = True
) -> LinearSolver:
    """For a matrix on the space of u, whatever the user's settings. Collective."""
    chain = partial(multigrid.prolongations, problem, hierarchy)
    return LinearSolver(matrix, THOROUGH, chain, symmetric, planar=problem.planar)
