"""The dual problem of a functional: its solution z_h, and an equilibrated flux for it."""

from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np

from forms.equilibration import reference
from forms.quadrature import barycentric
from meshes.refine.transfer import cell_values
from meshes.simplex.curves import applied, determinants, inverses
from solver.bound.energy import Evidence
from solver.bound.oscillation import Projected, project
from solver.discrete.matrices import Matrices
from solver.discrete.problem import DiscreteProblem
from solver.discrete.state import floors
from solver.linear.sequence import thorough_solver
from solver.linear.solver import LinearSolver, Tolerance
from solver.nonlinear.methods.newton import Newton
from solver.quantities.functional import Functional


@dataclass(frozen=True, eq=False)
class Dual:
    """The whole dual flux is `flux` plus the functional's own slope in the gradient.

    Attributes:
        values: The dofs of z_h on each cell.
        flux: Raviart-Thomas coefficients, in equilibrium with `data`.
        defect: As in `EquilibratedFlux`.
    """

    functional: Functional
    data: Projected
    values: np.ndarray
    flux: np.ndarray
    defect: float


class DualProblems:
    """They share the tangent at the iterate, and the bound's equilibration. All is collective."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._problem, self.flux = evidence, evidence.problem, evidence.flux
        self._rule = reference(self._problem.dimension, self._problem.degree).rule

    @cached_property
    def _solver(self) -> LinearSolver:
        problem, hierarchy = self._problem, self._evidence.hierarchy
        matrix = Matrices(problem, Newton.product).assemble(floors(problem))
        symmetric = problem.discretisation.symmetric
        return thorough_solver(matrix, problem, hierarchy, symmetric)

    def solve(self, functional: Functional) -> Dual:
        problem, evidence, (points, weights) = self._problem, self._evidence, self._rule
        labels, d = problem.domain.cell_labels, problem.dimension
        densities = (
            np.zeros(len(labels)) if functional.densities is None else functional.densities[labels]
        )
        data = project(problem, evidence.tolerance, evidence.late, densities, functional.sources)
        pulled, slopes = _slopes(problem, functional, points)
        at, own = barycentric(points), problem.domain.cells(pulled)
        jacobians, turns = own.jacobians(at), problem.model.geometry.turn_at(own.points(at))
        # On the reference cell, where a flux times a gradient needs no more than the weights.
        on_reference = (
            applied(inverses(jacobians), slopes) * abs(determinants(jacobians))[..., None]
        )
        table = problem.element.tabulate(1, points)[..., 0] * (weights / factorial(d))[:, None]
        loads = data.loads_on_cells(problem)
        loads[pulled] += np.tensordot(on_reference * turns[..., None], table[1:], ((1, 2), (1, 0)))
        if problem.model.geometry.radial:
            loads[pulled] += 2 * np.pi * slopes[..., 0] * abs(determinants(jacobians)) @ table[0]

        z = problem.u.copy()
        dofs = z.function_space.dofmap.list
        b = np.bincount(dofs.ravel(), loads.ravel(), len(z.x.array)).astype(float)
        b = problem.constraints.restricted(problem.summed(b))
        if problem.dot(b, b):
            # Its error need only be well below that of the mesh.
            accuracy = float(np.clip(0.01 * (evidence.bound.relative or 0), 1e-10, 1e-4))
            b = self._solver.solve(b, Tolerance(0, accuracy, accuracy))[0]
        z.x.array[: problem.owned] = problem.constraints.prolonged(b)
        z.x.scatter_forward()
        values, rows = cell_values(z), np.full(len(labels), -1)
        rows[pulled] = np.arange(len(pulled))

        def aims(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            own, targets = problem.domain.cells(cells), np.zeros((len(cells), len(points), d))
            targets[rows[cells] >= 0] = -on_reference[rows[cells][rows[cells] >= 0]]
            pull = applied(
                own.jacobians(at).swapaxes(2, 3), problem.gradients(cells, points, values)
            )
            return targets, pull * problem.model.geometry.turn_at(own.points(at))[
                ..., None
            ] / factorial(d)

        least = float(np.square(densities * problem.volumes).sum())
        return Dual(functional, data, values, *evidence.flux.dual(data.loads, values, aims, least))


def _slopes(
    problem: DiscreteProblem, functional: Functional, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cells on which Q depends on the gradient, and its derivative by that at some points."""
    labels, at = problem.domain.cell_labels, barycentric(points)
    if stress := functional.stress:
        cells = np.flatnonzero(np.ptp(stress.gamma, axis=1))
        own, table = problem.domain.cells(cells), problem.element.tabulate(1, points)[1:, :, :, 0]
        fading = own.gradients(np.tensordot(stress.gamma[cells], table.T, 1), at)
        return cells, stress.slope(own.points(at), fading, problem.gradients(cells, points))
    pulls = (
        np.zeros((0, problem.dimension)) if functional.pulls is None else functional.pulls[labels]
    )
    cells = np.flatnonzero(pulls.any(axis=1))
    return cells, np.repeat(pulls[cells, None], len(points), axis=1)
