"""The integrator of estimates: one rule on whole cells. It costs little, and proves nothing."""

from collections.abc import Iterator

import numpy as np

from meshes.records import frozen
from meshes.simplex.pieces import Pieces
from solver.enclosures.frames import Frame, Reference, Samples
from solver.enclosures.gap import GapIntegral, Gaps, Smoothness
from solver.enclosures.subdivision import Stop

HULL = 1.2  # by which the bound on a polynomial tends to exceed its greatest sample


@frozen(eq=True)
class Quadrature:
    """An `Integrator` that takes every cell to be smooth."""

    stop: Stop | None

    def gaps(self, integral: GapIntegral, slack: float | None = None) -> Gaps:
        return Gaps(integral.sampled())

    def pieces(self, integral: GapIntegral) -> Iterator[tuple[Pieces, Smoothness]]:
        for pieces in integral.whole():
            smooth = np.ones(len(pieces), bool)
            yield pieces, Smoothness(smooth, smooth, np.zeros(len(pieces)))

    def rules(self, frame: Frame, degree: int) -> Iterator[tuple[np.ndarray, Samples, np.ndarray]]:
        return frame.quadratures(np.arange(len(frame)), degree, checked=False)

    def longest_gradient(self, frame: Frame, fields: Reference, sampled: np.ndarray) -> np.ndarray:
        return HULL * sampled
