"""Circular arcs over straight edges, and the bulges that follow them."""

from math import factorial

import numpy as np

from meshes.records import frozen
from meshes.simplex.curves import MAX_ORDER, bulges_through

ACCURACY = 1e-12  # of the radius, or of the length of all arcs together if that is less


@frozen()
class Arcs:
    """Arcs through the ends of some edges.

    Attributes:
        edges: Their rows in the list of edges that was searched, ascending.
        chords: From each edge's first vertex to its second.
        angles: The central angles. An arc with a positive one runs anticlockwise, so it lies to
            the right of its edge.
        centres: Of the circles, the same for all edges of one run.
    """

    edges: np.ndarray
    chords: np.ndarray
    angles: np.ndarray
    centres: np.ndarray

    @property
    def radii(self) -> np.ndarray:
        return np.hypot(*self.chords.T) / abs(2 * np.sin(self.angles / 2))

    @property
    def areas(self) -> np.ndarray:
        """Between each edge and its arc, with the angle's sign: what the edge's left side gains."""
        a = self.angles
        excess = np.where(abs(a) < 1e-2, a**3 / 6 * (1 - a**2 / 20 + a**4 / 840), a - np.sin(a))
        return self.radii**2 * excess / 2

    @property
    def order(self) -> int:
        """The lowest that reaches `ACCURACY`, by the bound on the error of interpolation."""
        radii, half = self.radii, abs(self.angles) / 2
        allowed = ACCURACY * np.minimum(1, 2 * (radii @ half) / radii)
        for order in range(2, MAX_ORDER[2]):
            if (half ** (order + 1) <= allowed * factorial(order + 1) * 2 ** (order - 1)).all():
                return order
        return MAX_ORDER[2]

    def shifts(self, shares: np.ndarray) -> np.ndarray:
        """[edge, share, coordinate]: from these shares of each edge to the same of its arc."""
        half, t = self.angles[:, None] / 2, 2 * shares - 1
        along = (np.sin(half * t) / np.sin(half) - t) / 2
        across = np.sin(half * shares) * np.sin(half * (1 - shares)) / np.sin(half)
        chords = self.chords[:, None]
        return along[..., None] * chords + across[..., None] * chords[..., ::-1] * (1, -1)

    @property
    def bulges(self) -> np.ndarray:
        """Of the edges, in the order of their vertices as listed, ready for `curves.bent`."""
        shares = (1 - np.cos(np.linspace(0, np.pi, self.order + 1))) / 2  # Chebyshev's points
        return bulges_through(np.column_stack([1 - shares, shares]), self.shifts(shares))
