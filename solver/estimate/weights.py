"""Converting errors in the energy or in the data to the unit of the squared indicators."""

import numpy as np

from solver.discrete.data import DatumOnMesh
from solver.discrete.solution import Solution
from solver.discrete.state import floors, secants


class Weights:
    """The conversion at one iterate. Creation is collective.

    Attributes:
        floors: Each material's `Law.floor`.
    """

    def __init__(self, u: Solution, weighted: bool) -> None:
        self._u, self._weighted, self.floors = u, weighted, floors(u)

    def of_energy(self, cells: np.ndarray, energies: np.ndarray) -> np.ndarray:
        """Squared indicators from errors in the energy of some cells."""
        return 2 * energies * (1 if self._weighted else self._mu(cells))

    def of_data(self, datum: DatumOnMesh, rows: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """Squared indicators from the mean square error of the data on some of their simplices."""
        cells = datum.cells[rows]
        h, mu = self._u.space.volumes[cells] ** (1 / self._u.space.dimension), self._mu(cells)
        factor = h**2 if datum.facets is None else mu**2 / h if datum.fixes_value else h
        factor = factor * self._u.space.ring_lengths[cells]
        return factor * datum.simplices.measures[rows] * squares / (mu if self._weighted else 1)

    def _mu(self, cells: np.ndarray) -> np.ndarray:
        return secants(self._u, cells, self.floors)
