"""Choosing kappa. Any positive one gives a true interval, so this is no part of the proof."""

import numpy as np

from forms.laws.potential import dot
from solver.certificate.energy import Primal
from solver.certificate.mismatch import Mismatch
from solver.certificate.smooth import MOST, smooth_factors
from solver.enclosures.fields import Field

STEP = 2**0.5  # from one candidate to the next
ROUGH = 0.5  # what Jensen's inequality tends to give in place of the linear law's factor 1/4


class ExpectedWidths:
    """What each cell is likely to add to the half-width. Creation and `best_kappa` are collective.

    Attributes:
        has_curve: By cell, whether its law has one.
    """

    def __init__(self, primal: Primal, mismatch: Mismatch) -> None:
        self._primal, self._maxima, self.mismatch = primal, primal.maxima, mismatch
        self._space = space = primal.witness.u.space
        self._volumes, self._known = space.basis_integrals.sum(axis=1), dict[float, np.ndarray]()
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
        best = max(np.sqrt((dual + 1e-30 * energy + 1e-150) / (primal + floor)), least)

        def cost(kappa: float, widths: np.ndarray) -> float:
            bounded = np.where(widths < np.inf, widths, 0)
            return comm.allreduce(bounded.sum() + kappa * linear + inverse / kappa)

        # First by a guess that costs little, and then downhill.
        kappas = (best * 2.0 ** np.arange(16)).tolist()
        costs = [cost(kappa, self._guessed(kappa)) for kappa in kappas[:6]]
        costs += [cost(k, self._guessed(k)) for k in kappas[6:] if costs[-1] < 100 * min(costs)]
        best = kappas[int(np.argmin(costs))]
        lowest = cost(best, self.at(best))
        for factor in (STEP, 1 / STEP):
            start = best
            for kappa in np.maximum(best * factor ** np.arange(1, 24), least).tolist():
                if not (found := cost(kappa, self.at(kappa))) < lowest:
                    break
                best, lowest = kappa, found
            if best != start:
                break
        return float(best) if 0 < best < np.inf else 1.0

    def at(self, kappa: float) -> np.ndarray:
        if kappa not in self._known:
            self._known[kappa] = self._widths(kappa, self._sampled(kappa))
        return self._known[kappa]

    def _guessed(self, kappa: float) -> np.ndarray:
        m, _, peaks, _ = self.mismatch
        share = 0.02 * np.clip(peaks.bending / kappa, 0.3, 10) ** 2
        return self._widths(kappa, share * abs(m.energy) / kappa)

    def _widths(self, kappa: float, maxima: np.ndarray) -> np.ndarray:
        m, _, peaks, _ = self.mismatch
        squares = m.ss + kappa**2 * m.rr
        smooth = smooth_factors(peaks, kappa) * squares
        exact = np.fmin(smooth, np.fmax(maxima, ROUGH * squares / kappa))
        # Convexity alone gives about this, and more the further it leads from the iterate.
        alone = np.clip(peaks.bending / kappa, 1, 30) * abs(m.energy) / kappa + kappa * m.rr
        return np.where(self.has_curve, exact, np.where(smooth < np.inf, smooth, alone))

    def _sampled(self, kappa: float) -> np.ndarray:
        """The integrals of the exact maximum, where the law bends enough for it to be large."""
        _, _, peaks, samples = self.mismatch
        maxima, steps = (
            np.zeros(len(self.has_curve)),
            np.array([1, -1])[:, None, None, None] / kappa,
        )
        for material, cells in self._space.parts:
            if material in self._maxima and len(cells := cells[peaks.bending[cells] > kappa]):
                (g, sigma, zeta, tau), errors = samples[:, cells], np.zeros(2 * len(cells))
                a, h = (np.vstack(vectors) for vectors in (g - steps * zeta, sigma + steps * tau))
                gamma = self._maxima[material].at(Field(a, errors), Field(h, errors))
                gamma = np.fmin(gamma, 1e200).reshape(2, *g.shape[:2]).mean(axis=0)
                maxima[cells] = (kappa * gamma - dot(tau, zeta) / kappa).mean(axis=1)
        return maxima * self._volumes
