"""All that a guarantee assumes: the table of allowances in docs/guarantees.md.

The page marks those that belong to the enclosures, which lie below this package and hold them.
"""

import numpy as np

from solver.certificate.intervals import total
from solver.discrete.data import DatumOnMesh
from solver.discrete.solution import Solution
from solver.discrete.space import Space
from solver.discrete.state import at_centres
from solver.enclosures.gap import Margins

# Quadrature on smooth pieces.
QUADRATURE = Margins(rules=2, energy_at_knots=2e-3, flux_at_knots=0.1)
UNSAMPLED = 1.5  # by which r and s may exceed their greatest values at the quadrature points

# Inverting the law.
INVERSION = 1e-5  # relative, added to each gap

# Equilibrium.
DEFECT = 1e-6  # the most by which a flux may miss it, relative to its size
LEFT_OVER = 1e-6  # the sum of a load that must vanish, over that of its size

# A drawing's deviation from its mesh.
DEVIATION = 1.25  # times the greatest effect that it can have, to first order
INSIDE = 0.03  # how far within a cell's vertices that effect is sampled
MOST_DEVIATION = 0.05  # the share of a region that may lie within it, for first order to do
THIN = 0.1  # likewise of a cell, unless such cells have no more than this share of the effect

# Round-off.
ENERGY_ROUND_OFF = 1e-14  # relative to the sizes of the energy's terms
QUANTITY_ROUND_OFF = 1e-13  # likewise, times the squared degree
GRADIENT_ROUND_OFF = 1e-15  # relative to u, in each difference of its values
POSITION_ROUND_OFF = 1e-14  # relative to x, as it shows in boundary data
ROUNDING = 3e-16  # relative to x, as it shows in a steep load
DATA_MET = 1e-13  # relative to u: Dirichlet data this near to it lie in the space
INSET = 10  # times that round-off: how far inside a facet its data are compared with u
CLIFF = 1e9  # times their usual slope: data with a steeper branch may jump
DATA_JOINED = 1e-12  # relative to u: data that differ this little are continuous
MOST_POSITION = 1e-3  # the share of u's change on a cell that round-off in x may ever excuse
NEGLIGIBLE_MEAN = 1e-15  # relative to the load: errors in its means up to this count as none
NET_LOAD = 1e-9  # relative: a quantity whose load sums to less does not see a constant in u


def for_defect(
    space: Space, defect: float, energies: np.ndarray, mu: np.ndarray, robin: float
) -> np.ndarray:
    """Each cell's share of the squared oscillation that a flux's defect counts as. Collective.

    `energies` are the flux's squared norms by cell, and `robin` is `RobinTerms.slack`. What the
    flux misses on all facets may add up, and have to leave through the softest material and the
    weakest Robin boundary.
    """
    softest = min(space.comm.allgather(mu.min(initial=np.inf)))
    resistances = 1 / softest + robin**2 * space.volumes ** (1 - 2 / space.dimension)
    square = total(space.comm, abs(energies) * mu * resistances)
    return np.full(len(mu), 4 * defect**2 * square if defect else 0.0)


def for_energy_round_off(u: Solution, stored: np.ndarray, other_sizes: np.ndarray) -> np.ndarray:
    """By cell, from its stored energy and the sizes of the energy's other terms."""
    space, sizes = u.space, abs(stored)
    precisions = np.array([m.examined.precision for m in space.discretisation.materials])
    precisions = precisions[space.discretisation.material_of[space.domain.cell_labels]]
    for part in (part for part in space.parts if part.material.examined.offset):
        # There the energy is a difference of larger terms.
        density = part.material.examined.potential.density(*at_centres(u, part))
        sizes[part.cells] += 4 * density * (space.volumes * space.ring_lengths)[part.cells]
    # A gradient is a difference of values of u, and errs by their round-off over h.
    values = u.values()
    digits = abs(values).max(axis=1, initial=0) / np.maximum(np.ptp(values, axis=1), 1e-300)
    gradients = GRADIENT_ROUND_OFF * space.dimension * space.degree**2 * np.minimum(digits, 1e15)
    return sizes * (ENERGY_ROUND_OFF + precisions + gradients) + ENERGY_ROUND_OFF * other_sizes


def for_quantity_round_off(degree: int, sizes: np.ndarray) -> np.ndarray:
    return QUANTITY_ROUND_OFF * degree**2 * sizes


def for_steep_load(u: Solution, load: DatumOnMesh, steepness: float, support: float) -> np.ndarray:
    """On its cells. It sums to zero, but its error meets all of u, and not just the change of u."""
    shifts = ROUNDING * abs(np.hstack(load.simplices.bounds)).max(axis=1)
    errors = shifts * steepness * np.minimum(load.simplices.measures, support)
    return errors * abs(u.values(load.cells)).max(axis=1)
