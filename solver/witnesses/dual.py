"""The dual problem of a functional: its solution z_h, and an equilibrated flux for it."""

from math import factorial

import numpy as np

from forms.equilibration import reference
from forms.quadrature import barycentric
from meshes.simplex.curves import determinants
from solver.certificate.functional import DualProblem
from solver.certificate.witness import DualWitness
from solver.discrete.solution import Solution
from solver.linear.solver import Tolerance
from solver.linear.tangent import Tangent
from solver.witnesses.equilibration import Equilibrator


def dual_witness(
    problem: DualProblem, tangent: Tangent, equilibrator: Equilibrator, accuracy: float
) -> DualWitness:
    """`accuracy` is the relative one of the linear solve. Collective."""
    space = problem.loads.space
    points, d = reference(space.dimension, space.degree).rule.points, space.dimension
    if space.dot(load := _load(problem), load):
        load = tangent.solve(load, Tolerance(0, accuracy, accuracy))[0]
    z, table = Solution.of(space, load), space.element.tabulate(1, points)[..., 0].swapaxes(1, 2)
    rows = np.full(space.domain.local_cells, -1)
    rows[problem.cells] = np.arange(len(problem.cells))

    def aims(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        targets, pulled = np.zeros((len(cells), len(points), d)), rows[cells] >= 0
        targets[pulled] = -problem.reference_slopes[rows[cells][pulled]]
        # The metric times T grad z needs no law: it is the slope of the ring's length times z.
        values, *slopes = z.values(cells) @ table / factorial(d)
        pull = np.stack(slopes, axis=-1)
        if space.model.geometry.radial:
            simplices, at = space.domain.cells(cells), barycentric(points)
            pull *= simplices.points(at)[..., :1]
            pull = 2 * np.pi * (pull + values[..., None] * simplices.jacobians(at)[:, :, 0])
        return targets, pull

    return DualWitness(problem, z, equilibrator.dual(z, problem.loads.polynomial, aims))


def _load(problem: DualProblem) -> np.ndarray:
    """The derivative of Q on the basis of the constrained space."""
    space, cells = problem.loads.space, problem.cells
    points, weights = reference(space.dimension, space.degree).rule
    simplices, at, geometry = space.domain.cells(cells), barycentric(points), space.model.geometry
    # On the reference cell, a flux times a gradient needs no more than the weights.
    table = (
        space.element.tabulate(1, points)[..., 0] * (weights / factorial(space.dimension))[:, None]
    )
    weighted = problem.reference_slopes * geometry.ring_length_at(simplices.points(at))[..., None]
    loads = problem.loads.on_basis()
    loads[cells] += np.tensordot(weighted, table[1:], ((1, 2), (1, 0)))
    if geometry.radial:
        sizes = abs(determinants(simplices.jacobians(at)))
        loads[cells] += 2 * np.pi * problem.slopes[..., 0] * sizes @ table[0]
    local = np.bincount(space.dofs.ravel(), loads.ravel(), space.local_dofs).astype(float)
    return space.constraints.restricted(space.summed(local))
