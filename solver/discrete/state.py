"""The iterate's gradients, energy and mean flux, evaluated material by material."""

from mpi4py import MPI

import numpy as np

from forms.compile.inputs import Coefficients
from forms.compile.kernels import CellKernel
from forms.laws.potential import dot
from forms.symbols import flat
from solver.discrete.discretisation import DiscreteMaterial
from solver.discrete.parts import MaterialPart, as_slice
from solver.discrete.problem import DiscreteProblem

FLOOR = 0.02  # the fraction of the mean flux below which the indicators take a law to be linear


def state_kernel(material: DiscreteMaterial) -> CellKernel:
    parts = [material.law.shifted(material.functions.g)] + [
        material.law.symbols.x
    ] * material.law.varies
    return material.at_points(flat(*parts), material.energy_rule.points)


def at_energy_points(
    problem: DiscreteProblem, material: DiscreteMaterial, cells: np.ndarray, given: Coefficients
) -> tuple[np.ndarray, np.ndarray]:
    """x, and grad u less the law's shift: a row for each point of the energy's rule in each cell.

    If the law does not depend on x, the returned x is a placeholder of the right shape.
    """
    state, d = material.kept(state_kernel)(problem.domain, cells, given), problem.dimension
    rows = state.reshape(-1, state.shape[-1])
    return rows[:, -d:], rows[:, :d]


def at_centres(problem: DiscreteProblem, part: MaterialPart) -> tuple[np.ndarray, np.ndarray]:
    """The law's coefficients and its gradient at the centres of some cells, for a `Potential`."""
    (material, cells), d = part, problem.dimension
    g, x = (
        problem.gradients(cells, np.full((1, d), 1 / (d + 1)))[:, 0],
        problem.domain.cells(cells).centres,
    )
    return material.examined.at(x), g - material.examined.shift_at(x)


def largest_t(problem: DiscreteProblem, materials: list[DiscreteMaterial]) -> np.ndarray:
    """The iterate's greatest t in each of these materials. Collective."""
    largest = np.zeros(len(materials))
    if materials:
        for material, cells, given in problem.blocks():
            if material in materials:
                g, k = (
                    at_energy_points(problem, material, cells, given)[1],
                    materials.index(material),
                )
                largest[k] = np.fmax(largest[k], dot(g, g).max())
        problem.comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
    return largest


def floors(problem: DiscreteProblem, fraction: float = FLOOR) -> np.ndarray:
    """By material, what is added to a degenerate law's weight: mu at a fraction of the mean flux.

    Collective.
    """
    found = np.zeros(len(problem.parts))
    for index, part in enumerate(problem.parts):
        if (law := part.material.examined).survey.degenerate:
            flux = law.potential.flux(*at_centres(problem, part))
            sizes = np.nan_to_num(np.linalg.norm(flux, axis=1), posinf=0)
            volumes = problem.volumes[part.cells]
            total, volume = problem.comm.allreduce(np.array([volumes @ sizes, volumes.sum()]))
            found[index] = law.floor(fraction * total / volume)
    return found


def stored_energy(problem: DiscreteProblem) -> np.ndarray:
    """The integral of W(grad u) over each local cell."""
    energies = np.empty(problem.domain.local_cells)
    for material, cells, given in problem.blocks():
        law, (x, g) = material.examined, at_energy_points(problem, material, cells, given)
        density = law.stored(x, g).reshape(len(cells), -1)
        energies[as_slice(cells)] = problem.integrals(
            material, cells, density, material.energy_rule
        )
    return energies


def boundary_energy(problem: DiscreteProblem) -> float:
    """This rank's part of half the integral of reaction * u^2."""
    total = 0.0
    for part in problem.reactions:
        squares = problem.trace(part.pairs, part.boundary.rule.points) ** 2
        total += np.vdot(problem.reaction_weights(part), squares)
    return total / 2


def energy(problem: DiscreteProblem) -> float:
    """E(u). Collective."""
    stored = stored_energy(problem).sum() + boundary_energy(problem)
    return problem.comm.allreduce(float(stored - problem.loads.total @ problem.iterate))
