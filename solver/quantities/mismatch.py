"""Integrals over each cell of what the primal and the dual flux each miss of their law.

With the tangent T at u_h, those are r = sigma_h - sigma(grad u_h) and s = tau - T grad z_h.
Squares and products of the two are in the metric of the inverse of T.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from forms.laws.potential import dot
from meshes.simplex.pieces import Pieces
from solver.bound.energy import Evidence
from solver.bound.frames import Frame, Reference
from solver.bound.gap import GapIntegral
from solver.discrete.parts import MaterialPart
from solver.enclosures.subdivision import whole
from solver.quantities.dual import Dual
from solver.quantities.tangents import tangent_of

INTEGRALS = ("work", "residual", "dual", "cross", "primal", "energy", "own", "size")
PEAKS = ("bending", "stress", "dual_peak", "primal_peak", "rough", "unmapped")
UNSAMPLED = 1.5  # by which a mild function may exceed its greatest value at the quadrature points
HULL = 1.2  # by which a polynomial's bound tends to exceed that


@dataclass(frozen=True, eq=False)
class Mismatch:
    """Each attribute has an entry for each local cell, and each integral also has its `doubts`.

    Attributes:
        work, residual, energy: The integrals of sigma_h, of r and of tau, times grad z_h.
        dual, cross, primal: Those of s s, of s r and of r r.
        own: The part of Q(u_h) that depends on the gradient.
        size: Those of `work` and `own` with the lengths of their vectors, to which round-off is
            relative even where they are at right angles.
        bending: Bounds the law's `bending` times |grad z_h|.
        stress: Bounds the norm of the stress's G, over mu.
        dual_peak, primal_peak: `bending` of the law, times the greatest gradient that s or r means.
        rough: Whether the law is not plain on all of the cell.
        unmapped: Whether its map is not.
    """

    work: np.ndarray
    residual: np.ndarray
    dual: np.ndarray
    cross: np.ndarray
    primal: np.ndarray
    energy: np.ndarray
    own: np.ndarray
    size: np.ndarray
    bending: np.ndarray
    stress: np.ndarray
    dual_peak: np.ndarray
    primal_peak: np.ndarray
    rough: np.ndarray
    unmapped: np.ndarray
    doubts: dict[str, np.ndarray]


class Mismatches:
    """Divides the cells once, for any number of dual problems. Creation is collective.

    A `sketch` takes every cell to be plain.
    """

    def __init__(self, evidence: Evidence, sketch: bool) -> None:
        self._evidence, self._sketch, problem = evidence, sketch, evidence.problem
        self._parts = []
        for part in problem.parts:
            law, cells = part.material.examined, problem.domain.cells(part.cells)
            fields = partial(Reference.of, problem, None, evidence.flux.coefficients, part.cells)
            integral = GapIntegral(law, cells, part.material.functions, fields)
            plain = ((p, np.tile([1.0, 1, 0], (len(p), 1))) for p in whole(cells, law.program))
            batches = list(plain if sketch else integral.divided(evidence.late))
            self._parts.append((part, cells, law.bending, batches))

    def of(self, duals: Sequence[Dual]) -> list[Mismatch]:
        problem = self._evidence.problem
        sums = np.zeros((len(duals), problem.domain.local_cells, len(INTEGRALS), 2))
        peaks = np.zeros((len(duals), problem.domain.local_cells, len(PEAKS)))
        for part, cells, bending, batches in self._parts:
            for pieces, facts in batches:
                frame, owners = (
                    Frame(cells, pieces, part.material.functions.geometry),
                    part.cells[pieces.owners],
                )
                found, greatest = self._on_pieces(part, frame, pieces, facts[:, 2], bending, duals)
                greatest[..., -2:] = 1 - facts[:, :2]
                found *= (pieces.shares * cells.measures[pieces.owners])[:, None, None]
                greatest[np.isnan(greatest)] = np.inf
                np.add.at(sums.swapaxes(0, 1), owners, found.swapaxes(0, 1))
                np.maximum.at(peaks.swapaxes(0, 1), owners, greatest.swapaxes(0, 1))
        return [
            Mismatch(
                **dict(zip(INTEGRALS + PEAKS, [*own[..., 0].T, *most.T], strict=True)),
                doubts=dict(zip(INTEGRALS, own[..., 1].T, strict=True)),
            )
            for own, most in zip(sums, peaks, strict=True)
        ]

    def _on_pieces(
        self,
        part: MaterialPart,
        frame: Frame,
        pieces: Pieces,
        kinks: np.ndarray,
        bending: float,
        duals: Sequence[Dual],
    ) -> tuple[np.ndarray, np.ndarray]:
        problem, law, count = self._evidence.problem, part.material.examined, len(pieces)
        labels = problem.domain.cell_labels[part.cells[pieces.owners]]

        def on(values: np.ndarray | None, flux: np.ndarray | None) -> Reference:
            return Reference.of(problem, values, flux, part.cells, pieces.owners).on(pieces)

        primal, fields = (
            on(None, self._evidence.flux.coefficients),
            [on(d.values, d.flux) for d in duals],
        )
        sums, peaks = (
            np.zeros((len(duals), count, len(INTEGRALS), 2)),
            np.zeros((len(duals), count, len(PEAKS))),
        )
        gammas: dict[int, Reference] = {}
        for k, dual in enumerate(duals):
            if bending and not self._sketch:
                longest = frame.gradient(fields[k]).lengths[1]
                peaks[k, :, 0] = np.where(longest > 0, bending * longest, 0)
            if (stress := dual.functional.stress) and np.ptp(
                stress.gamma[part.cells[pieces.owners]], axis=1
            ).any():
                gammas[k] = on(stress.gamma, None)
                motion = np.linalg.norm(stress.motion(frame.control_points), axis=2).max(axis=1)
                steepest = frame.gradient(gammas[k], plain=True).lengths[1]
                peaks[k, :, 1] = stress.factor / law.alpha * motion * steepest / 2

        every, degree = np.arange(count), 2 * problem.degree + 2
        for rows, at, weights in frame.quadratures(every, degree, not self._sketch):
            g, sigma = at.gradient(primal[rows]), at.flux(primal[rows])
            tangent = tangent_of(law, at, g)
            r = sigma - tangent.flux
            rr = tangent.inverse(r, r)
            for k, dual in enumerate(duals):
                zeta, tau, own = at.gradient(fields[k][rows]), at.flux(fields[k][rows]), 0 * rr
                size = np.sqrt(dot(sigma, sigma) * dot(zeta, zeta))
                if k in gammas and (stress := dual.functional.stress):
                    slope = stress.slope(at.x, at.gradient(gammas[k][rows], plain=True), g)
                    tau, own = tau + slope, dot(slope, g) / 2
                    size += np.sqrt(dot(slope, slope) * dot(g, g)) / 2
                elif (pulls := dual.functional.pulls) is not None:
                    slope = pulls[labels[rows], None]
                    tau, own = tau + slope, dot(slope, g)
                    size += np.sqrt(dot(slope, slope) * dot(g, g))
                s = tau - tangent.times(zeta)
                ss, work = tangent.inverse(s, s), dot(sigma, zeta)
                integrands = (
                    work,
                    dot(r, zeta),
                    ss,
                    tangent.inverse(s, r),
                    rr,
                    dot(tau, zeta),
                    own,
                    size,
                )
                rough, fine = np.moveaxis(np.array(integrands) * at.weights @ weights, 2, 0)
                sums[k, rows] = np.stack([fine.T, 2 * abs(fine - rough).T], axis=2)
                if bending:
                    steps = np.sqrt(np.array([ss, rr]) / tangent.least).max(axis=2)
                    peaks[k, rows, 2:4] = UNSAMPLED * bending * steps.T
                if bending and self._sketch:
                    peaks[k, rows, 0] = HULL * bending * np.sqrt(dot(zeta, zeta).max(axis=1))
                if law.table:
                    longest = np.sqrt(dot(zeta, zeta).max(axis=1))
                    sums[k, rows, 1, 1] += kinks[rows] * longest * at.weights.max(axis=1)
        return sums, peaks
