"""The part of the energy bound that comes from data oscillation. Collective."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from forms.laws.potential import dot
from meshes.simplex.bernstein import bernstein, lengths
from meshes.simplex.curves import determinants
from solver.bound.equilibration import control_points
from solver.bound.frames import gradient_lengths
from solver.bound.oscillation import Projected, largest_flux, poincare, poincare_l1
from solver.discrete.discretisation import DiscreteMaterial
from solver.discrete.problem import DiscreteProblem


def remainder(
    problem: DiscreteProblem,
    data: Projected,
    carrier: np.ndarray | None,
    reached: Mapping[DiscreteMaterial, np.ndarray],
    lifted: np.ndarray,
    robin: float = 0.0,
) -> tuple[np.ndarray, list[str]]:
    """Each cell's share of osc^2, where e <= gap + osc sqrt(2 e); and what is not proved.

    Args:
        carrier: A flux in equilibrium with the bounds on the data's means, if there are any.
        reached: The longest gradient and flux in each nonlinear material.
        lifted: For each cell, how far the lifting of the Dirichlet data may change the gradient.
        robin: As `RobinTerms.slack`.
    """
    comm = problem.comm
    # The oscillation, the carrier, and both together where the slope has no global bound.
    squares, faults = np.zeros((3, len(data.oscillation))), []
    squares[0], carried = data.oscillation**2, np.zeros(len(data.oscillation))
    if carrier is not None:
        squares[1], carried = _carried(problem, carrier)
    elif data.means:
        squares[1], carried = _chained(problem, data)
    pointwise = cache(lambda: largest_flux(problem, data) + carried)
    for material, cells in problem.parts:
        law, cells = material.examined, cells[squares[:2, cells].any(axis=0)]
        if not comm.allreduce(len(cells)):
            continue
        least, most = np.zeros((2, len(cells)))
        if not law.law.linear:
            least, most = gradient_lengths(problem, material, cells)
            least = np.maximum(0, least - lifted[cells])
        if law.alpha > 0:
            squares[:, cells] /= law.local_alpha(least)
            continue
        if material in reached:
            # A small change of the flux keeps the gradient within twice its greatest length.
            (b, flux, _), proof, tau = reached[material], law.convexity, pointwise()[cells]
            alpha, change = proof.slope_up_to(4 * b * b), max(comm.allgather(tau.max(initial=0)))
            if change < alpha * b and flux + change <= proof.flux:
                sizes = problem.volumes[cells] * problem.turns[cells]
                squares[:2, cells], squares[2, cells] = 0, tau**2 * sizes / alpha
                continue
        squares[:, cells] /= np.interp(4 * most**2, law.survey.t, law.survey.low)
        if not law.convexity.fault:
            faults.append(
                f"the slope of the law of region '{law.name}' has no positive lower bound, and "
                "the mesh does not resolve the data well enough to do without"
            )
    *sums, errors = comm.allreduce(np.append(squares.sum(axis=1), data.mean_errors.sum()))
    if data.means and carrier is None and problem.reactions:
        sums[1] = (sums[1] ** 0.5 + 2 * errors * robin) ** 2
    roots = np.sqrt(sums)
    if errors:  # charged to the cells whose means are in doubt, so that they get refined
        squares[1] = data.mean_errors * (sums[1] / errors)
    return np.where(roots > 0, roots.sum() / roots, 0) @ squares, faults


def can_carry(problem: DiscreteProblem) -> bool:
    """Whether a flux can take loads of one sign to a Dirichlet boundary, with a bounded weight."""
    model = problem.model
    antiperiodic = any(pairing.sign < 0 for pairing in model.pairings)
    return not (model.floats or model.outside or antiperiodic or problem.reactions)


def _carried(problem: DiscreteProblem, carrier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The carrier's squared norm on each cell, and its greatest length."""
    squares, longest = np.zeros((2, len(carrier)))
    for _, block, _ in problem.blocks(64):
        own = problem.domain.cells(block).straightened
        piola = own.jacobians / abs(determinants(own.jacobians))[:, None, None]
        tau = control_points(problem, carrier[block]) @ piola.swapaxes(1, 2)
        longest[block] = lengths(tau)[1] * own.stretch / own.squeeze
        mean = dot(bernstein(problem.dimension, problem.degree + 1).mass @ tau, tau).sum(axis=1)
        squares[block] = mean * own.measures * own.stretch**2 / own.squeeze
    return squares * problem.turns, longest


def _chained(problem: DiscreteProblem, data: Projected) -> tuple[np.ndarray, np.ndarray]:
    """What stands for `_carried` where there is no carrier: all doubts pass through every cell.

    The mean of v on a facet is within h/d times the mean of |grad v| of its mean on the cell. A
    path from any cell to where v is held, or round a loop that changes its sign, takes two such
    steps in each cell. Taking out the load's sum can double the doubts.
    """
    cells = np.flatnonzero(problem.model.real(problem.domain))
    factor = 4 / problem.dimension * problem.comm.allreduce(data.mean_errors.sum())
    squares, longest = np.zeros((2, problem.domain.local_cells))
    squares[cells] = (factor * poincare(problem, cells)) ** 2
    longest[cells] = factor * poincare_l1(problem, cells)
    return squares, longest
