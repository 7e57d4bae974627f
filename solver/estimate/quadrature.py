"""The integrator of estimates: one rule on whole cells. It costs little, and proves nothing."""

from collections.abc import Callable, Iterator

import numpy as np

from meshes.records import frozen
from meshes.simplex.pieces import Pieces
from solver.certificate.integrator import Sampled
from solver.enclosures.fields import Field
from solver.enclosures.frames import Frame, Samples
from solver.enclosures.gap import GapIntegral, Gaps
from solver.enclosures.law import ExaminedLaw
from solver.enclosures.smoothness import TABLE_RATIO
from solver.enclosures.subdivision import Stop

HULL = 1.3  # by which control points tend to spread more widely than samples


@frozen(eq=True)
class Quadrature:
    """An `Integrator` that takes every cell to be smooth."""

    stop: Stop | None
    encloses = False

    def gaps(self, integral: GapIntegral, slack: float | None = None) -> Gaps:
        return Gaps(integral.sampled())

    def pieces(self, integral: GapIntegral) -> Iterator[tuple[Pieces, np.ndarray]]:
        return ((pieces, np.ones(len(pieces), bool)) for pieces in integral.whole())

    def rules(self, frame: Frame, degree: int) -> Iterator[tuple[np.ndarray, Samples, np.ndarray]]:
        return frame.quadratures(np.arange(len(frame)), degree, checked=False)

    def hull(self, enclosed: Callable[[], Field], sampled: Sampled) -> Field:
        control = sampled[0][1]
        if sampled[1:]:
            points = min(values.shape[1] for _, values in sampled)
            control = np.empty((sum(len(rows) for rows, _ in sampled), points, control.shape[2]))
            for rows, values in sampled:
                control[rows] = values[:, np.linspace(0, values.shape[1] - 1, points).astype(int)]
        mean = control.mean(axis=1, keepdims=True)
        return Field(mean + HULL * (control - mean), np.zeros(len(control)))

    def smooth(self, law: ExaminedLaw, frame: Frame, g: Field) -> np.ndarray:
        return law.local_bending.between(*g.lengths)[2] <= TABLE_RATIO
