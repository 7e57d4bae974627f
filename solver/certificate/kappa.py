"""Choosing kappa. Any positive one gives a true interval, so this is no part of the proof."""

from mpi4py import MPI

import numpy as np

from forms.laws.potential import dot
from solver.certificate.allowances import INVERSION
from solver.certificate.energy import Primal
from solver.certificate.mismatch import Mismatch
from solver.certificate.smooth import MOST, smooth_factors
from solver.enclosures.fields import Field

STEP = 2**0.5  # from one candidate to the next
ROUGH = 0.5  # what Jensen's inequality tends to give in place of the linear law's factor 1/4
JENSEN = 0.005  # what it loses on a fine net, over the covariance of the gradient and the flux
KNEE = 20  # about the greatest bending constant of steel, times its gradient


class ExpectedWidths:
    """What each cell is likely to add to the half-width. Creation and `best_kappa` are collective.

    Attributes:
        has_curve: By cell, whether its law has one.
    """

    def __init__(self, primal: Primal, mismatch: Mismatch) -> None:
        self._primal, self._maxima, self.mismatch = primal, primal.maxima, mismatch
        self._space = space = primal.witness.u.space
        self._volumes, self._known = space.basis_integrals.sum(axis=1), dict[float, np.ndarray]()
        self.has_curve, self._excess = np.zeros(len(self._volumes), bool), 0 * self._volumes
        g, zeta = (np.sqrt(dot(v, v)) for v in mismatch.samples[::2])
        # Beside a kink there is no bending constant, but a short step still changes little.
        self._bending = np.fmin(mismatch.peaks.bending, KNEE * zeta.max(axis=1) / g.max(axis=1))
        for material, cells in space.parts:
            if maximum := self._maxima.get(material):
                self.has_curve[cells] = True
                changes = (v - v.mean(axis=1, keepdims=True) for v in mismatch.samples[:2, cells])
                excess = maximum.excess(g[cells]) + JENSEN * abs(dot(*changes))
                self._excess[cells] = excess.mean(axis=1) * self._volumes[cells]

    def best_kappa(self, linear: float, inverse: float) -> float:
        """The arguments are this rank's factors of kappa and of 1 / kappa in further terms."""
        comm, (m, _, peaks, _) = self._space.comm, self.mismatch
        # Even where r and s vanish, a nonlinear law's bound has the round-off of the energies.
        noise = 1e-14 if comm.allreduce(peaks.bending.any(), MPI.LOR) else 1e-30
        stored = abs(self._primal.bound.stored) / comm.size
        linear = np.nan_to_num(linear, posinf=0) + noise * stored + 1e-150
        sums = m.ss.sum() / 4 + inverse + noise * abs(m.energy).sum(), m.rr.sum() / 4 + linear
        dual, primal = comm.allreduce(np.nan_to_num(sums, posinf=0))
        # The stress has no other bound, so its cells must all count as smooth.
        stress = max(comm.allgather(np.nan_to_num(peaks.stress, posinf=0).max(initial=0)))
        least = stress / MOST * 1.001
        best = max(np.sqrt((dual + 1e-150) / primal), least)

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
        return self._widths(kappa, self._sampled(kappa))

    def _guessed(self, kappa: float) -> np.ndarray:
        m, _, peaks, _ = self.mismatch
        share = 0.02 * np.clip(peaks.bending / kappa, 0.3, 10) ** 2
        return self._widths(kappa, share * abs(m.energy) / kappa)

    def gains(self, kappa: float) -> np.ndarray:
        """By how much convexity may beat the exact maximum, whose chords and nets stay finite."""
        exact, alone = self._rough(kappa, self._sampled(kappa))
        return np.fmax(exact - alone, 0) * (self._bending < kappa)

    def _rough(self, kappa: float, maxima: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By the exact maximum; and by convexity, which is the more, the further it leads."""
        m = self.mismatch.integrals
        exact = np.fmax(maxima, ROUGH * m.ss / kappa + kappa * (ROUGH * m.rr + self._excess))
        exact += INVERSION * abs(m.energy) / kappa
        return exact, np.clip(self._bending / kappa, 1, 30) * abs(m.energy) / kappa + kappa * m.rr

    def _widths(self, kappa: float, maxima: np.ndarray) -> np.ndarray:
        (m, _, peaks, _), (exact, alone) = self.mismatch, self._rough(kappa, maxima)
        smooth = smooth_factors(peaks, kappa) * (m.ss + kappa**2 * m.rr)
        exact = np.where(self._bending < kappa, np.fmin(exact, alone), exact)
        others = np.where(smooth < np.inf, smooth, alone)
        return np.where(self.has_curve, np.fmin(smooth, exact), others)

    def _sampled(self, kappa: float) -> np.ndarray:
        """The integrals of the exact maximum, where the law bends enough for it to be large."""
        if kappa in self._known:
            return self._known[kappa]
        (_, _, peaks, samples), maxima = self.mismatch, np.zeros(len(self._volumes))
        steps = np.array([1, -1])[:, None, None, None] / kappa
        for material, cells in self._space.parts:
            if material in self._maxima and len(cells := cells[peaks.bending[cells] > kappa]):
                (g, sigma, zeta, tau), errors = samples[:, cells], np.zeros(2 * len(cells))
                a, h = (np.vstack(vectors) for vectors in (g - steps * zeta, sigma + steps * tau))
                gamma = self._maxima[material].at(Field(a, errors), Field(h, errors))
                gamma = np.fmin(gamma, 1e200).reshape(2, *g.shape[:2]).mean(axis=0)
                maxima[cells] = (kappa * gamma - dot(tau, zeta) / kappa).mean(axis=1)
        return self._known.setdefault(kappa, maxima * self._volumes)
