"""Integrals over each cell of what the primal and the dual flux each miss of their law.

With the tangent T at u_h, those are r = sigma - flux(grad u_h) and s = tau - T grad z_h.
Squares and products of the two are in the metric of the inverse of T.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from forms.laws.potential import dot
from meshes.simplex.pieces import Pieces
from solver.certificate import allowances
from solver.certificate.functional import Pull, Stress
from solver.certificate.integrator import Integrator, fields_on, gap_integral
from solver.certificate.witness import DualWitness, Witness
from solver.discrete.parts import MaterialPart
from solver.enclosures.frames import Field, Frame, Reference, Samples
from solver.enclosures.gap import Smoothness
from solver.enclosures.tangents import Tangents, tangents_at
from solver.runtime.collective import together


class Products(NamedTuple):
    """Integrands, their integrals, or the errors of those."""

    work: np.ndarray  # sigma . grad z_h
    residual: np.ndarray  # r . grad z_h
    energy: np.ndarray  # tau . grad z_h
    ss: np.ndarray
    sr: np.ndarray
    rr: np.ndarray
    of_gradient: np.ndarray  # the part of Q(u_h) that depends on the gradient
    size: np.ndarray  # `work` and `of_gradient` with their vectors' lengths, for round-off


class Peaks(NamedTuple):
    """Greatest values. c is the law's bending constant."""

    bending: np.ndarray  # c |grad z_h|
    stress: np.ndarray  # the norm of the stress's G, over mu
    s: np.ndarray  # c times the gradient that s stands for
    r: np.ndarray  # likewise
    rough: np.ndarray  # 1 where only the polynomials `work`, `energy` and `of_gradient` are known
    varying: np.ndarray  # 1 where Q's slope in the gradient is not constant


class Mismatch(NamedTuple):
    """By local cell."""

    integrals: Products
    errors: Products
    peaks: Peaks


class Mismatches:
    """Divides the cells once, for any number of dual witnesses. All is collective."""

    def __init__(self, witness: Witness, integrator: Integrator) -> None:
        self._witness, self._integrator, self._batches = witness, integrator, []
        for part in witness.u.space.parts:
            integral = gap_integral(part, witness.u, witness.flux)
            law = part.material.examined
            bending, _ = law.bending, law.convexity  # both are collective the first time
            for batch in integrator.pieces(integral):
                self._batches.append((part, integral.cells, bending, *batch))

    def of(self, duals: Sequence[DualWitness]) -> list[Mismatch]:
        space, stop = self._witness.u.space, self._integrator.stop
        sums = np.zeros((len(duals), space.domain.local_cells, 2, len(Products._fields)))
        peaks = np.zeros((len(duals), space.domain.local_cells, len(Peaks._fields)))
        with together(space.comm):
            for part, cells, bending, pieces, smoothness in self._batches:
                if stop:
                    stop()
                frame = Frame(cells, pieces, part.material.functions.geometry)
                batch = _Batch(self._witness, self._integrator, part, pieces, frame, bending)
                owners, measures = batch.cells, pieces.shares * cells.measures[pieces.owners]
                for k, dual in enumerate(duals):
                    means, errors, greatest = batch.mismatch(dual, smoothness)
                    np.add.at(
                        sums[k],
                        owners,
                        np.array([means, errors]).transpose(2, 0, 1) * measures[:, None, None],
                    )
                    np.maximum.at(
                        peaks[k], owners, np.nan_to_num(greatest, nan=np.inf, posinf=np.inf).T
                    )
        return [
            Mismatch(Products(*both[:, 0].T), Products(*both[:, 1].T), Peaks(*greatest.T))
            for both, greatest in zip(sums, peaks, strict=True)
        ]


class _Sampled(NamedTuple):
    """The primal fields at the quadrature points of some pieces."""

    rows: np.ndarray
    at: Samples
    weights: np.ndarray
    g: np.ndarray
    sigma: np.ndarray
    tangents: Tangents
    r: np.ndarray
    rr: np.ndarray


class _Batch:
    """Some pieces of one material's cells."""

    def __init__(
        self,
        witness: Witness,
        integrator: Integrator,
        part: MaterialPart,
        pieces: Pieces,
        frame: Frame,
        bending: float,
    ) -> None:
        self._integrator, self._pieces, self._frame = integrator, pieces, frame
        self._law, self._bending, space = part.material.examined, bending, witness.u.space
        self.cells = part.cells[pieces.owners]
        self._labels = space.domain.cell_labels[self.cells]
        self._primal, self._sampled = fields_on(self.cells, witness.u, witness.flux).on(pieces), []
        for rows, at, weights in integrator.rules(frame, 2 * space.degree + 2):
            g, sigma = at.gradient(self._primal[rows]), at.flux(self._primal[rows])
            tangents = tangents_at(self._law, at, g)
            r = sigma - tangents.flux
            rr = tangents.inverse(r, r)
            self._sampled.append(_Sampled(rows, at, weights, g, sigma, tangents, r, rr))

    def mismatch(self, dual: DualWitness, smoothness: Smoothness) -> Mismatch:
        """With a number for each piece. The integrals are means."""
        count, part, gamma = len(self.cells), dual.problem.functional.on_gradient, None
        fields = fields_on(self.cells, dual.z, dual.flux).on(self._pieces)
        if isinstance(part, Stress) and np.ptp(part.gamma.values(self.cells), axis=1).any():
            gamma = fields_on(self.cells, part.gamma).on(self._pieces)
        means, errors = np.zeros((2, len(Products._fields), count))
        zeta_peak, s_peak, r_peak, kinks = np.zeros((4, count))
        for primal in self._sampled:
            rows, at = primal.rows, primal.at
            zeta, slope = at.gradient(fields[rows]), None
            if isinstance(part, Pull):
                slope = part.slope(self._labels[rows], at.x)
            elif part and gamma:
                slope = part.slope(at.x, at.gradient(gamma[rows], cartesian=True), primal.g)
            products = _products(primal, zeta, at.flux(fields[rows]), slope, bool(gamma))
            coarse, fine = np.moveaxis(np.array(products) * at.weights @ primal.weights, 2, 0)
            means[:, rows], errors[:, rows] = fine, allowances.QUADRATURE.rules * abs(fine - coarse)
            if self._bending or self._law.table:
                zeta_peak[rows] = np.sqrt(dot(zeta, zeta).max(axis=1))
                steps = np.sqrt(np.array([products.ss, products.rr]) / primal.tangents.least)
                s_peak[rows], r_peak[rows] = (
                    allowances.UNSAMPLED * self._bending * steps.max(axis=2)
                )
                kinks[rows] = smoothness.knots[rows] * zeta_peak[rows] * at.weights.max(axis=1)
        Products(*errors).residual[:] += kinks

        bending, stress, varying = np.zeros((3, count))
        if self._bending:
            longest = self._integrator.longest_gradient(self._frame, fields, zeta_peak)
            bending = np.where(longest == 0, 0, self._bending * longest)
        if isinstance(part, Stress) and gamma:
            motion = np.linalg.norm(part.motion(self._frame.control_points), axis=2).max(axis=1)
            steepest = self._frame.gradient(gamma, cartesian=True).lengths[1]
            stress = part.factor / self._law.alpha * motion * steepest / 2
            varying = 1.0 * (stress != 0)
        elif isinstance(part, Pull) and part.spins is not None:
            varying = 1.0 * (part.spins[self._labels] != 0)

        rough = ~(smoothness.of_law & smoothness.of_map)
        if (mu := self._law.constant_mu) and rough.any():
            sizes = np.array(self._greatest_sizes(mu, fields, part, stress))
            bounded = rough & np.isfinite(sizes).all(axis=0)
            errors[:, bounded] += 2 * sizes[:, bounded]
            rough &= ~bounded
        peaks = Peaks(bending, stress, s_peak, r_peak, 1.0 * rough, varying)
        return Mismatch(Products(*means), Products(*errors), peaks)

    def _greatest_sizes(
        self, mu: float, fields: Reference, part: Pull | Stress | None, stress: np.ndarray
    ) -> Products:
        """Of the integrands that are no polynomials, for a constant law. Where the cell's map is
        not smooth, a rule errs by at most twice these."""
        frame = self._frame

        def missed(reference: Reference) -> tuple[np.ndarray, np.ndarray]:
            g, flux = frame.gradient(reference), frame.flux(reference)
            difference = Field(flux.control - mu * g.control, flux.errors + mu * g.errors)
            return g.lengths[1], difference.lengths[1]

        (g, r), (zeta, s) = missed(self._primal), missed(fields)
        slope = 2 * mu * stress * g
        of_gradient = slope * g
        if isinstance(part, Pull):
            slope = np.linalg.norm(part.slope(self._labels, frame.control_points), axis=2).max(
                axis=1
            )
        s, nothing = s + slope, np.zeros(len(g))
        sizes = Products(
            nothing,
            r * zeta,
            slope * zeta,
            s * s / mu,
            s * r / mu,
            r * r / mu,
            of_gradient,
            nothing,
        )
        return Products(*(np.array(sizes) * frame.weights.sum(axis=1)))


def _products(
    primal: _Sampled, zeta: np.ndarray, tau: np.ndarray, slope: np.ndarray | None, quadratic: bool
) -> Products:
    """At the quadrature points. `slope` is Q's derivative by the gradient, if it has any here."""
    g, sigma, tangents = primal.g, primal.sigma, primal.tangents
    of_gradient, size = np.zeros(primal.rr.shape), np.sqrt(dot(sigma, sigma) * dot(zeta, zeta))
    if slope is not None:
        share = 0.5 if quadratic else 1
        tau, of_gradient = tau + slope, share * dot(slope, g)
        size += share * np.sqrt(dot(slope, slope) * dot(g, g))
    s = tau - tangents.times(zeta)
    return Products(
        work=dot(sigma, zeta),
        residual=dot(primal.r, zeta),
        energy=dot(tau, zeta),
        ss=tangents.inverse(s, s),
        sr=tangents.inverse(s, primal.r),
        rr=primal.rr,
        of_gradient=of_gradient,
        size=size,
    )
