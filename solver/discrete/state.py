"""The iterate's gradients, energy and mean flux, evaluated material by material."""

from functools import partial
from weakref import WeakKeyDictionary

from mpi4py import MPI

import numpy as np

from forms import fields
from forms.compile.inputs import Coefficients
from forms.compile.kernels import CellKernel
from forms.laws.potential import dot
from solver.discrete.discretisation import DiscreteMaterial
from solver.discrete.parts import MaterialPart, as_slice
from solver.discrete.solution import Solution

FLOOR = 0.02  # the fraction of the mean flux below which the indicators take a law to be linear

_energies: WeakKeyDictionary[Solution, np.ndarray] = WeakKeyDictionary()


def state_kernel(material: DiscreteMaterial) -> CellKernel:
    state = partial(fields.state, material.law, material.functions)
    return material.at_points(state, material.energy_rule.points)


def at_energy_points(
    u: Solution, material: DiscreteMaterial, cells: np.ndarray, given: Coefficients
) -> tuple[np.ndarray, np.ndarray]:
    """x, and grad u less the law's shift: a row for each point of the energy's rule in each cell.

    If the law does not depend on x, the returned x is a placeholder of the right shape.
    """
    state, d = material.cached(state_kernel)(u.space.domain, cells, given), u.space.dimension
    rows = state.reshape(-1, state.shape[-1])
    return rows[:, -d:], rows[:, :d]


def at_centres(u: Solution, part: MaterialPart) -> tuple[np.ndarray, np.ndarray]:
    """The law's coefficients and its gradient at the centres of some cells, for a `Potential`."""
    (material, cells), d = part, u.space.dimension
    g = u.gradients(cells, np.full((1, d), 1 / (d + 1)))[:, 0]
    x = u.space.domain.cells(cells).centres
    return material.examined.at(x), g - material.examined.shift_at(x)


def largest_t(u: Solution, materials: list[DiscreteMaterial]) -> np.ndarray:
    """The iterate's greatest t in each of these materials. Collective."""
    largest = np.zeros(len(materials))
    if materials:
        for material, cells, given in u.blocks():
            if material in materials:
                g = at_energy_points(u, material, cells, given)[1]
                k = materials.index(material)
                largest[k] = np.fmax(largest[k], dot(g, g).max())
        u.space.comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
    return largest


def floors(u: Solution, fraction: float = FLOOR) -> np.ndarray:
    """By material, what is added to a degenerate law's weight: mu at a fraction of the mean flux.

    Collective.
    """
    lowest = np.zeros(len(u.space.parts))
    for index, part in enumerate(u.space.parts):
        if (law := part.material.examined).survey.degenerate:
            flux = law.potential.flux(*at_centres(u, part))
            sizes = np.nan_to_num(np.linalg.norm(flux, axis=1), posinf=0)
            volumes = u.space.volumes[part.cells]
            total, volume = u.space.comm.allreduce(np.array([volumes @ sizes, volumes.sum()]))
            lowest[index] = law.floor(fraction * total / volume)
    return lowest


def stored_energy(u: Solution) -> np.ndarray:
    """The integral of W(grad u) over each local cell. A level asks for it several times."""
    if u in _energies:
        return _energies[u]
    energies = np.empty(u.space.domain.local_cells)
    for material, cells, given in u.blocks():
        law, (x, g) = material.examined, at_energy_points(u, material, cells, given)
        density = law.stored(x, g).reshape(len(cells), -1)
        energies[as_slice(cells)] = u.space.integrals(
            material, cells, density, material.energy_rule
        )
    energies.setflags(write=False)
    return _energies.setdefault(u, energies)


def secants(u: Solution, cells: np.ndarray, floors: np.ndarray) -> np.ndarray:
    """mu at the centres of some cells, with each material's floor."""
    space, mu = u.space, np.empty(len(cells))
    indices = space.discretisation.material_of[space.domain.cell_labels[cells]]
    for index in np.unique(indices):
        material, rows = space.parts[index].material, indices == index
        law = material.examined
        sampled = cells[rows][:1] if law.law.linear and not law.varies else cells[rows]
        state = at_centres(u, MaterialPart(material, sampled))
        mu[rows] = law.potential.weight(*state) + floors[index]
    return mu


def energy(u: Solution) -> float:
    """E(u). Collective."""
    stored = stored_energy(u).sum() + sum(term.energy(u) for term in u.space.terms)
    return u.space.comm.allreduce(float(stored - u.space.loads.total @ u.owned))
