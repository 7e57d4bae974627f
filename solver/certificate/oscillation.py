"""The data oscillation osc, which bounds what the loads' projections leave out. Collective."""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from forms.laws.potential import dot
from meshes.simplex.bernstein import bernstein, lengths
from meshes.simplex.curves import determinants
from solver.certificate.equilibrium import control_points
from solver.certificate.integrator import fields_on
from solver.certificate.intervals import total
from solver.certificate.loads import Loads, largest_flux, poincare, poincare_l1
from solver.discrete.discretisation import DiscreteMaterial
from solver.discrete.solution import Solution
from solver.discrete.space import Space
from solver.enclosures.frames import Frame
from solver.enclosures.gap import Reach
from solver.enclosures.law import ExaminedLaw
from solver.enclosures.subdivision import Enclosed, whole


class Oscillation(NamedTuple):
    """osc, where e <= gap + osc sqrt(2 e).

    Attributes:
        squares: Each cell's share of osc^2.
        in_l1: The squares of its part that comes from laws without alpha.
        steepness: For those, the greatest change of the flux that the data may need, over the
            change that is proved to keep the gradient within twice its greatest length.
    """

    squares: np.ndarray
    in_l1: np.ndarray
    steepness: float
    obstacles: list[str]


def oscillation(
    u: Solution,
    loads: Loads,
    carrier: np.ndarray | None,
    reached: Mapping[DiscreteMaterial, Reach],
    lifted: np.ndarray,
    robin: float,
) -> Oscillation:
    """Of the problem's loads, or of a dual problem's.

    Args:
        carrier: A flux in equilibrium with the bounds on the loads' means, or None.
        reached: What each nonlinear law had to cover.
        lifted: For each cell, how far the lifting of the Dirichlet data may change the gradient.
        robin: As `RobinTerms.slack`.
    """
    space, comm = u.space, u.space.comm
    # osc is the sum of three norms: of the local part, of the means, and of both together where
    # the law's slope has no global bound.
    local, of_means, in_l1, carried = np.zeros((4, space.domain.local_cells))
    local += loads.oscillation**2
    if carrier is not None:
        of_means, carried = _carried(space, carrier)
    elif loads.means:
        of_means, carried = _chained(loads)
    pointwise, steepness, obstacles = cache(lambda: largest_flux(loads) + carried), 0.0, []
    for material, cells in space.parts:
        law, cells = material.examined, cells[(local[cells] != 0) | (of_means[cells] != 0)]
        if not comm.allreduce(len(cells)):
            continue
        least, most = np.zeros((2, len(cells)))
        if not law.law.linear:
            least, most = _gradient_lengths(u, material, cells)
            least = np.maximum(0, least - lifted[cells])
        alpha, steep = 0.0, np.inf
        if not law.alpha > 0 and (reach := reached.get(material)):
            change = max(comm.allgather(pointwise()[cells].max(initial=0)))
            alpha, steep = _in_l1(law, reach, change)
        if law.alpha > 0:
            alphas = law.local_alpha(least)
        elif steep < (1 if loads.primal else np.inf):
            in_l1[cells] = (
                pointwise()[cells] ** 2 * (space.volumes * space.ring_lengths)[cells] / alpha
            )
            alphas, steepness = np.full(len(cells), np.inf), max(steepness, steep)
        else:
            alphas = np.interp(4 * most**2, law.survey.t, law.survey.low)
            if not law.convexity.fault:
                obstacles.append(
                    f"the slope of the law of region '{law.name}' has no positive lower bound, and "
                    "the mesh does not resolve the data well enough to do without"
                )
        local[cells] /= alphas
        of_means[cells] /= alphas
    if errors := total(comm, loads.mean_errors):
        square = total(comm, of_means)
        if loads.means and carrier is None:
            square = (square**0.5 + 2 * errors * robin) ** 2
        # Charged to the cells whose means are in doubt, so that they get refined.
        of_means = loads.mean_errors * (square / errors)
    roots = np.sqrt([total(comm, squares) for squares in (local, of_means, in_l1)])
    squares = np.where(roots > 0, roots.sum() / roots, 0) @ [local, of_means, in_l1]
    return Oscillation(squares, in_l1, steepness, obstacles)


def _in_l1(law: ExaminedLaw, reach: Reach, change: float) -> tuple[float, float]:
    """The least slope up to twice the longest gradient, and the steepness of this change."""
    alpha = law.convexity.slope_up_to(4 * reach.gradient**2)
    room = min(alpha * reach.gradient, law.convexity.flux - reach.flux)
    return alpha, change / room if room > 0 else np.inf


def _gradient_lengths(u: Solution, material: DiscreteMaterial, cells: np.ndarray) -> np.ndarray:
    """Two bounds on the length of the gradient, less the shift, on each of some cells."""
    simplices, law = u.space.domain.cells(cells), material.examined
    bounds = np.empty((2, len(cells)))
    for pieces in whole(simplices, law.program):
        frame = Frame(simplices, pieces, material.functions.geometry)
        g = frame.gradient(fields_on(cells[pieces.owners], u))
        if law.shift:
            outputs = Enclosed(law.program, pieces, simplices, ()).outputs
            g = g.shifted(outputs[len(law.names) :], -1)
        bounds[:, pieces.owners] = g.lengths
    return bounds


def _carried(space: Space, carrier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The carrier's squared norm on each cell, and its greatest length."""
    squares, longest = np.zeros((2, len(carrier)))
    for _, _, block in space.blocks(64):
        straight = space.domain.cells(block).straightened
        piola = straight.jacobians / abs(determinants(straight.jacobians))[:, None, None]
        tau = control_points(space, carrier[block]) @ piola.swapaxes(1, 2)
        longest[block] = lengths(tau)[1] * straight.stretch / straight.squeeze
        mean = dot(bernstein(space.dimension, space.degree + 1).mass @ tau, tau).sum(axis=1)
        squares[block] = mean * straight.measures * straight.stretch**2 / straight.squeeze
    return squares * space.ring_lengths, longest


def _chained(loads: Loads) -> tuple[np.ndarray, np.ndarray]:
    """What stands for `_carried` where there is no carrier: all doubts pass through every cell.

    The mean of v on a facet is within h/d times the mean of |grad v| of its mean on the cell. A
    path from any cell to where v is held, or round a loop that changes its sign, takes two such
    steps in each cell. Taking out the load's sum can double the doubts.
    """
    space = loads.space
    cells = np.flatnonzero(space.model.real(space.domain))
    factor = 4 / space.dimension * space.comm.allreduce(loads.mean_errors.sum())
    squares, longest = np.zeros((2, space.domain.local_cells))
    squares[cells] = (factor * poincare(space, cells)) ** 2
    longest[cells] = factor * poincare_l1(space, cells)
    return squares, longest
