"""Integrals over each cell of what the primal and the dual flux each miss of their law.

With the tangent T at u_h, those are r = sigma - flux(grad u_h) and s = tau - T grad z_h.
Squares and products of the two are in the metric of the inverse of T.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from forms.laws.potential import dot
from meshes.simplex.mapping import Simplices
from meshes.simplex.pieces import Pieces
from solver.certificate import allowances
from solver.certificate.functional import Pull, Stress
from solver.certificate.integrator import Integrator, fields_on, gap_integral
from solver.certificate.witness import DualWitness, Witness
from solver.discrete.parts import MaterialPart
from solver.enclosures.frames import Frame, Reference, Samples
from solver.enclosures.gap import less_shift
from solver.enclosures.tangents import Tangents, tangents_at
from solver.runtime.collective import together

SAMPLES = 4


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
    """Greatest values."""

    bending: np.ndarray  # of |(D - T e) . grad z_h| / (D . e), for any e and the flux's change D
    stress: np.ndarray  # the norm of the stress's G, over mu
    s: np.ndarray  # the law's softening m, times the length of s
    r: np.ndarray  # likewise
    rough: np.ndarray  # 1 where only the polynomials `work`, `energy` and `of_gradient` are known
    varying: np.ndarray  # 1 where Q's slope in the gradient is not constant


class Mismatch(NamedTuple):
    """By local cell, or by piece.

    `samples` only guide. They are grad u_h, sigma, grad z_h and tau, as a law with a `curve` sees
    them: [vector, cell, point, component].
    """

    integrals: Products
    errors: Products
    peaks: Peaks
    samples: np.ndarray


class Mismatches:
    """Divides the cells once, for any number of dual witnesses. All is collective."""

    def __init__(self, witness: Witness, integrator: Integrator) -> None:
        self._witness, self._integrator = witness, integrator
        self._batches: list[tuple[MaterialPart, Simplices, Pieces, np.ndarray]] = []
        for part in witness.u.space.parts:
            integral, law = gap_integral(part, witness.u, witness.flux), part.material.examined
            _ = law.convexity, law.curve or law.bending  # they are collective the first time
            self._batches += [(part, integral.cells, *b) for b in integrator.pieces(integral)]

    def of(self, duals: Sequence[DualWitness]) -> list[Mismatch]:
        space, stop = self._witness.u.space, self._integrator.stop
        count = space.domain.local_cells
        sums = np.zeros((len(duals), 2, len(Products._fields), count))
        peaks = np.zeros((len(duals), len(Peaks._fields), count))
        samples = np.zeros((len(duals), 4, count, SAMPLES, space.dimension))
        with together(space.comm):
            for arguments in self._batches:
                if stop:
                    stop()
                batch = _Batch(self._witness, self._integrator, *arguments)
                for k, dual in enumerate(duals):
                    integrals, errors, greatest, samples[k][:, batch.cells] = batch.mismatch(dual)
                    for row, values in zip(chain(*sums[k]), (*integrals, *errors), strict=True):
                        np.add.at(row, batch.cells, values)
                    for row, values in zip(peaks[k], greatest, strict=True):
                        np.maximum.at(row, batch.cells, values)
        peaks[np.isnan(peaks)] = np.inf
        return [
            Mismatch(Products(*means), Products(*errors), Peaks(*greatest), vectors)
            for (means, errors), greatest, vectors in zip(sums, peaks, samples, strict=True)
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
    """Some pieces of one material's cells. `cells` has the local cell of each."""

    def __init__(
        self,
        witness: Witness,
        integrator: Integrator,
        part: MaterialPart,
        simplices: Simplices,
        pieces: Pieces,
        smooth: np.ndarray,
    ) -> None:
        space, law = witness.u.space, part.material.examined
        self._integrator, self._pieces, self._law = integrator, pieces, law
        self._frame = frame = Frame(simplices, pieces, part.material.functions.geometry)
        self.cells = part.cells[pieces.owners]
        self._measures = pieces.shares * simplices.measures[pieces.owners]
        self._labels = space.domain.cell_labels[self.cells]
        self._primal, self._sampled = fields_on(self.cells, witness.u, witness.flux).on(pieces), []
        for rows, at, weights in integrator.rules(frame, 2 * space.degree + 2):
            g, sigma = at.gradient(_some(self._primal, rows)), at.flux(_some(self._primal, rows))
            tangents = tangents_at(law, at, g)
            r = sigma - tangents.flux
            rr = tangents.inverse(r, r)
            self._sampled.append(_Sampled(rows, at, weights, g, sigma, tangents, r, rr))

        # One constant for the whole law bounds the change in any direction, as `across` does.
        self._along, self._across, self._knots = np.zeros((3, len(pieces)))
        if not law.curve:
            self._smooth, self._across = smooth, self._across + law.bending
            return
        self._g = integrator.hull(
            lambda: less_shift(law, frame, frame.gradient(self._primal)),
            [(primal.rows, primal.tangents.g) for primal in self._sampled],
        )
        self._g = law.stretched(self._g)
        self._smooth = smooth & integrator.smooth(law, frame, self._g)
        self._along, self._across, _ = law.local_bending.between(*self._g.lengths)
        if law.table:
            low, high = np.nan_to_num(self._g.lengths)
            margin = allowances.QUADRATURE.flux_at_knots / (2 * space.degree + 4) ** 3
            self._knots = margin * law.jumps_between(low, high) * (high - low) ** 2

    def mismatch(self, dual: DualWitness) -> Mismatch:
        """With a number for each piece."""
        count, part, gamma = len(self.cells), dual.problem.functional.on_gradient, None
        fields = fields_on(self.cells, dual.z, dual.flux).on(self._pieces)
        linear, samples = self._law.law.linear, np.zeros((4, count, SAMPLES, fields.extra.shape[2]))
        if isinstance(part, Stress) and np.ptp(part.gamma.values(self.cells), axis=1).any():
            gamma = fields_on(self.cells, part.gamma).on(self._pieces)
        means, errors = np.zeros((2, len(Products._fields), count))
        bending, stress, varying, s_peak, r_peak, kinks = np.zeros((6, count))
        zetas, fadings = [], []
        for primal in self._sampled:
            rows, at, tangents = primal.rows, primal.at, primal.tangents
            zeta, slope = at.gradient(_some(fields, rows)), None
            if isinstance(part, Pull):
                slope = part.slope(self._labels[rows], at.x)
            elif part and gamma:
                fadings.append((rows, at.gradient(_some(gamma, rows), cartesian=True)))
                slope = part.slope(at.x, fadings[-1][1], primal.g)
            tau = at.flux(_some(fields, rows))
            tau = tau if slope is None else tau + slope
            products = _products(primal, zeta, tau, slope, bool(gamma))
            coarse, fine = at.means(products, primal.weights)
            means[:, rows], errors[:, rows] = fine, allowances.QUADRATURE.rules * abs(fine - coarse)
            if not linear:
                zetas.append((rows, zeta))
                along, across = self._along[rows, None], self._across[rows, None]
                softening = along**2 / tangents.along + across**2 / tangents.least
                squares = (np.array([products.ss, products.rr]) * softening).max(axis=2)
                s_peak[rows], r_peak[rows] = allowances.UNSAMPLED * np.sqrt(squares)
                longest = np.sqrt(dot(zeta, zeta).max(axis=1))
                kinks[rows] = self._knots[rows] * longest * at.weights.max(axis=1)
            if self._law.curve:
                few = at.spread_out(SAMPLES)
                sigma = primal.sigma + self._law.offset_at(at.x)
                samples[:, rows] = [vector[:, few] for vector in (tangents.g, sigma, zeta, tau)]
        Products(*errors).residual[:] += kinks

        if not linear:
            hull = self._integrator.hull(lambda: self._frame.gradient(fields), zetas)
            hull = self._law.stretched(hull)
            bending = self._across * hull.lengths[1]
            if self._law.curve:
                bending += self._along * hull.longest_along(self._g)
            bending[hull.lengths[1] == 0] = 0
        if isinstance(part, Stress) and gamma:
            motion = np.linalg.norm(part.motion(self._frame.control_points), axis=2).max(axis=1)
            hull = self._integrator.hull(lambda: self._frame.gradient(gamma, True), fadings)
            stress = part.factor / self._law.alpha * motion * hull.lengths[1] / 2
            varying = 1.0 * (stress != 0)
        elif isinstance(part, Pull) and part.spins is not None:
            varying = 1.0 * (part.spins[self._labels] != 0)

        rough = ~self._smooth
        if (mu := self._law.constant_mu) and rough.any():
            sizes = np.array(self._greatest_sizes(mu, fields, part, stress))
            bounded = rough & np.isfinite(sizes).all(axis=0)
            errors[:, bounded] += 2 * sizes[:, bounded]
            rough &= ~bounded
        peaks = Peaks(bending, stress, s_peak, r_peak, 1.0 * rough, varying)
        integrals, margins = (Products(*(m * self._measures)) for m in (means, errors))
        return Mismatch(integrals, margins, peaks, samples)

    def _greatest_sizes(
        self, mu: float, fields: Reference, part: Pull | Stress | None, stress: np.ndarray
    ) -> Products:
        """Of the integrands that are no polynomials, for a constant law. Where the cell's map is
        not smooth, a rule errs by at most twice these."""
        frame = self._frame

        def missed(reference: Reference) -> tuple[np.ndarray, np.ndarray]:
            g, flux = frame.gradient(reference), frame.flux(reference)
            return g.lengths[1], flux.plus(-mu, g).lengths[1]

        (g, r), (zeta, s) = missed(self._primal), missed(fields)
        slope = 2 * mu * stress * g
        of_gradient = slope * g
        if isinstance(part, Pull):
            slopes = part.slope(self._labels, frame.control_points)
            slope = np.linalg.norm(slopes, axis=2).max(axis=1)
        s, nothing = s + slope, np.zeros(len(g))
        squares = s * s / mu, s * r / mu, r * r / mu
        sizes = Products(nothing, r * zeta, slope * zeta, *squares, of_gradient, nothing)
        return Products(*(np.array(sizes) * frame.weights.sum(axis=1)))


def _some(fields: Reference, rows: np.ndarray) -> Reference:
    return fields if len(rows) == len(fields) else fields[rows]


def _products(
    primal: _Sampled, zeta: np.ndarray, tau: np.ndarray, slope: np.ndarray | None, quadratic: bool
) -> Products:
    """At the quadrature points. `slope` is Q's derivative by the gradient, if it has any here."""
    g, sigma, tangents = primal.g, primal.sigma, primal.tangents
    of_gradient, size = np.zeros(primal.rr.shape), np.sqrt(dot(sigma, sigma) * dot(zeta, zeta))
    if slope is not None:
        share = 0.5 if quadratic else 1
        of_gradient = share * dot(slope, g)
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
