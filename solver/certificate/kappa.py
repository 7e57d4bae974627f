"""Choosing kappa. Any positive one gives a true interval, so this is no part of the proof."""

from functools import cache

import numpy as np

from forms.laws.potential import dot
from solver.certificate.energy import Primal
from solver.certificate.mismatch import Mismatch
from solver.certificate.smooth import MOST, smooth_factors
from solver.enclosures.fields import Field

STEP = 2**0.4  # from one candidate to the next


class ExpectedWidths:
    """What each cell is likely to add to the half-width. Creation and `best_kappa` are collective.

    Attributes:
        has_curve: By cell, whether its law has one.
    """

    def __init__(self, primal: Primal, mismatch: Mismatch) -> None:
        self._primal, self._maxima, self.mismatch = primal, primal.maxima, mismatch
        self._space = space = primal.witness.u.space
        self._volumes, self.at = space.basis_integrals.sum(axis=1), cache(self._at)
        self.has_curve = np.zeros(space.domain.local_cells, bool)
        for material, cells in space.parts:
            self.has_curve[cells] = material in self._maxima

    def best_kappa(self, linear: float, inverse: float) -> float:
        """The arguments are this rank's factors of kappa and of 1 / kappa in further terms."""
        comm, (m, _, peaks, _) = self._space.comm, self.mismatch
        linear = np.nan_to_num(linear, posinf=0)
        sums = m.ss.sum() / 4 + inverse, m.rr.sum() / 4 + linear, abs(m.energy).sum()
        dual, primal, energy = comm.allreduce(np.nan_to_num(sums, posinf=0))
        floor = 1e-30 * abs(self._primal.bound.stored) + 1e-150
        # The stress has no other bound, so its cells must all count as smooth.
        stress = max(comm.allgather(np.nan_to_num(peaks.stress, posinf=0).max(initial=0)))
        least = stress / MOST * 1.001
        best = max(np.sqrt((dual + 1e-30 * energy + 1e-150) / (primal + floor)) / 2, least)

        def cost(kappa: float, widths: np.ndarray) -> float:
            return widths[widths < np.inf].sum() + kappa * linear + inverse / kappa

        # First by a guess that costs little, and then downhill.
        kappas = best * 2.0 ** np.arange(0, 16, 1.2)
        best = kappas[
            comm.allreduce(np.array([cost(k, self._guessed(k)) for k in kappas])).argmin()
        ]
        lowest = comm.allreduce(cost(best, self.at(best)))
        for factor in (STEP, 1 / STEP):
            start = best
            for kappa in np.maximum(best * factor ** np.arange(1, 12), least).tolist():
                if not (found := comm.allreduce(cost(kappa, self.at(kappa)))) < lowest:
                    break
                best, lowest = kappa, found
            if best != start:
                break
        return float(best) if 0 < best < np.inf else 1.0

    def _guessed(self, kappa: float) -> np.ndarray:
        m, _, peaks, _ = self.mismatch
        squares, growth = m.ss + kappa**2 * m.rr, peaks.bending / kappa
        smooth = smooth_factors(peaks, kappa) * squares
        # Convexity alone gives about this, and more the further it leads from the iterate.
        alone = np.clip(growth, 1, 30) * abs(m.energy) / kappa + kappa * m.rr
        exact = (0.02 * np.clip(growth, 0.3, 10) ** 2 * abs(m.energy) + squares / 3) / kappa
        return np.where(
            self.has_curve, np.fmin(smooth, exact), np.where(smooth < np.inf, smooth, alone)
        )

    def _at(self, kappa: float) -> np.ndarray:
        """With the exact maximum sampled, where the law bends enough for it to be large."""
        (m, _, peaks, samples), widths = self.mismatch, self._guessed(kappa)
        squares = m.ss + kappa**2 * m.rr
        smooth = smooth_factors(peaks, kappa) * squares
        exact = ROUGH * squares / kappa
        for material, cells in self._space.parts:
            if material in self._maxima and len(cells := cells[peaks.bending[cells] > 0.8 * kappa]):
                g, sigma, zeta, tau = samples[:, cells]
                steps, errors = np.array([1, -1])[:, None, None, None] / kappa, np.zeros(2 * len(g))
                a, h = (
                    Field(np.vstack(v), errors) for v in (g - steps * zeta, sigma + steps * tau)
                )
                gamma = self._maxima[material].at(a, h).reshape(2, *g.shape[:2]).mean(axis=0)
                means = (kappa * gamma - dot(tau, zeta) / kappa).mean(axis=1)
                exact[cells] = np.fmax(exact[cells], means * self._volumes[cells])
        return np.where(self.has_curve, np.fmin(smooth, exact), widths)


ROUGH = 0.5
