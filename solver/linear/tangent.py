"""An inner product on one mesh, as a matrix that is solved for any number of loads."""

from dataclasses import field
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from petsc4py import PETSc

from forms.terms import InnerProduct
from meshes.records import frozen
from solver.discrete.constraints import Constraints
from solver.discrete.matrices import cell_matrices
from solver.discrete.pattern import Sums
from solver.discrete.solution import Solution
from solver.discrete.space import Space
from solver.linear import multigrid
from solver.linear.multigrid import Hierarchy
from solver.linear.options import PetscOptions
from solver.linear.recipes import THOROUGH, UNASSEMBLED
from solver.linear.solver import LinearSolver, Tolerance
from solver.linear.unassembled import Unassembled, suits


@frozen()
class Strategy:
    """How a run's steps are solved, as its settings ask.

    Attributes:
        coarse: Multigrid's coarse matrices of a constant product, kept from mesh to mesh.
    """

    kind: str
    options: PetscOptions | None = None
    coarse: dict[int, PETSc.Mat] = field(default_factory=dict)


class Tangent:
    """Keeps the sparsity pattern and the multigrid levels from one matrix to the next, and the
    factor or preconditioner from one load to the next. All is collective.
    """

    def __init__(
        self,
        space: Space,
        hierarchy: Hierarchy,
        product: InnerProduct,
        strategy: Strategy | None = None,
        constraints: Constraints | None = None,
    ) -> None:
        """By default it solves thoroughly whatever the settings, with the problem's constraints."""
        self._space, self._hierarchy, self._product = space, hierarchy, product
        self._strategy, self._constraints = strategy, constraints or space.constraints
        apart = strategy and strategy.kind == UNASSEMBLED and suits(space)
        self._pattern: Any = Unassembled(space, hierarchy) if apart else self._constraints.pattern()
        # Where the matrix changes with the iterate, linear regions are summed only once.
        self._linear = np.zeros(len(space.dofs), bool)
        self._of_linear: Sums | None = None
        if product.weighted and not space.discretisation.linear:
            for material, cells in space.parts:
                self._linear[cells] = material.law.linear
        self._matrix: PETSc.Mat | None = None
        self._solver: LinearSolver | None = None

    @property
    def assembled(self) -> bool:
        return self._matrix is not None

    @property
    def suits_duals(self) -> bool:
        """Whether it is solved as one without a strategy is, and no law's floor enters it."""
        strategy, materials = self._strategy, self._space.discretisation.materials
        plain = not strategy or (
            strategy.kind == THOROUGH and not (strategy.options and strategy.options.given)
        )
        return self.assembled and plain and not any(m.examined.survey.degenerate for m in materials)

    def assemble(self, u: Solution, floors: np.ndarray | None = None) -> None:
        """At this iterate. `floors` has each material's `Law.floor`."""
        kept = self._solver if self._solver and self._solver.factorises else None
        if self.assembled and not kept:
            self._matrix = self._solver = None
            PETSc.garbage_cleanup(self._space.comm)
        changing, linear = self._pattern.active & ~self._linear, self._pattern.active & self._linear
        if not self._of_linear and linear.any():
            self._of_linear = self._pattern.summed(cell_matrices(u, self._product, linear, floors))
        on_cells = cell_matrices(u, self._product, changing, floors)
        of_terms = (term.tangent(u) for term in self._space.terms)
        matrix = self._pattern.matrix(chain(on_cells, of_terms), self._of_linear)
        self._matrix = self._constraints.gauged(matrix)
        if kept:
            kept.renew(self._matrix)

    def solve(self, load: np.ndarray, tolerance: Tolerance) -> tuple[np.ndarray, int]:
        """For a restricted load: the owned entries of the solution, and the iterations."""
        self._solver = self._solver or self._new_solver()
        w, iterations = self._solver.solve(load, tolerance)
        return self._constraints.prolonged(w), iterations

    def times(self, u: Solution) -> np.ndarray:
        """The part of a(u, v) over cells, as a restricted load."""
        space, b = self._space, np.zeros(self._space.local_dofs)
        for cells, local in cell_matrices(u, self._product, self._pattern.active, None):
            rows = local.reshape(len(cells), space.dofs.shape[1], -1) @ u.values(cells)[..., None]
            np.add.at(b, space.dofs[cells].ravel(), rows.ravel())
        return self._constraints.restricted(space.summed(b))

    @cached_property
    def _prolongations(self) -> list[PETSc.Mat]:
        return multigrid.prolongations(self._space, self._constraints, self._hierarchy)

    def _new_solver(self) -> LinearSolver:
        space, weighted = self._space, self._product.weighted
        strategy = self._strategy or Strategy(THOROUGH)
        return LinearSolver(
            self._matrix,
            strategy.kind,
            lambda: self._prolongations,
            symmetric=space.discretisation.symmetric or not weighted,
            options=strategy.options,
            known=None if weighted else strategy.coarse,
            planar=space.prefers_direct_solver,
            nested=not self._strategy or self._hierarchy.top is not None,
        )
