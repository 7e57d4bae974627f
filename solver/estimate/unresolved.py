"""Squared indicators for what the estimator's quadrature cannot see. All of it is collective."""

import numpy as np

from forms.laws.potential import dot
from forms.quadrature import barycentric, rule
from meshes.simplex.mapping import Simplices
from meshes.simplex.pieces import Pieces
from solver.certificate.integrator import gap_integral
from solver.discrete.solution import Solution
from solver.enclosures.examination import DOUBLED, roughness
from solver.enclosures.law import ExaminedLaw
from solver.enclosures.projection import RADII
from solver.enclosures.subdivision import Effort, Enclosed, Verdict, subdivide, whole, within
from solver.estimate.weights import Weights


def missed(u: Solution, weights: Weights) -> np.ndarray:
    """For each local cell, the indicator of rough data and rough laws."""
    squares = np.zeros(u.space.domain.local_cells)
    for data in u.space.data:
        if unseen := data.missed:
            np.add.at(
                squares, data.cells[unseen.rows], weights.of_data(data, unseen.rows, unseen.squares)
            )
    for (material, cells), floor in zip(u.space.parts, weights.floors, strict=True):
        if (law := material.examined).findings.safe < np.inf:
            simplices = u.space.domain.cells(cells)
            simplices = simplices[law.findings.suspects(law.coefficients, simplices)]
            points, means = rule(u.space.dimension, u.space.degree - 1)
            g = means @ u.gradients(simplices.cells, points)
            energies = (
                _variation(law, simplices, g, floor) / 2 * u.space.ring_lengths[simplices.cells]
            )
            squares[simplices.cells] += weights.of_energy(simplices.cells, energies)
    return squares


def unproved(u: Solution, weights: Weights) -> np.ndarray:
    """Squared indicators that are zero only on cells where quadrature provably misses nothing.

    A vanishing estimator shows that u solves the problem at the quadrature points. It does so
    between them too where the data and the law are analytic and vary mildly.
    """
    squares = np.zeros(u.space.domain.local_cells)
    for data in (data for data in u.space.data if data.datum.varies):
        for pieces in whole(data.simplices, data.datum.program):
            enclosed = Enclosed(data.datum.program, pieces, data.simplices, RADII)
            (f,), scale = enclosed.outputs, data.datum.findings.scales[0]
            polynomial = (
                enclosed.arithmetic.from_polynomials(f, 2 * u.space.degree) <= 1e-14 * scale
            )
            rough = ~(enclosed.mild() | polynomial)
            rows, widths = pieces.owners[rough], np.fmin(f.width[rough], scale)
            np.add.at(squares, data.cells[rows], weights.of_data(data, rows, widths**2))
    for part in (part for part in u.space.parts if not part.material.polynomial):
        integral = gap_integral(part, u, None)
        for pieces in integral.whole():
            cells = part.cells[pieces.owners]
            measures = integral.cells.measures[pieces.owners] * u.space.ring_lengths[cells]
            squares[cells] += weights.of_energy(cells, measures * integral.unseen(pieces))
    return squares


def _variation(law: ExaminedLaw, cells: Simplices, g: np.ndarray, floor: float) -> np.ndarray:
    """On each cell that the law is rough on, the variance of the flux at one gradient, over mu.

    For a linear law it is |g|^2 times the difference between mu's arithmetic and harmonic means.
    """
    d, floors = g.shape[1], law.findings.floors
    points, weights = rule(d, 2)

    def judge(pieces: Pieces) -> Verdict:
        enclosed = Enclosed(law.coefficients, pieces, cells, DOUBLED)
        errors = pieces.shares * roughness(enclosed, floors)
        return enclosed.verdict(errors, 0 * errors, np.zeros((len(pieces), 0)))

    sums = np.zeros((len(cells), d + 2))
    effort = Effort(0.01, 0, total=3000, each=12)
    for pieces, _ in subdivide(cells, law.coefficients, judge, effort):
        pieces = pieces[(pieces.shares < 1) & (pieces.shares > 1e-9)]
        x = within(cells, pieces, barycentric(points)).reshape(-1, d)
        a, shifted = law.at(x), np.repeat(g[pieces.owners], len(weights), axis=0) - law.shift_at(x)
        flux, mu = law.potential.flux(a, shifted), law.potential.weight(a, shifted) + floor
        terms = np.column_stack([np.ones(len(mu)), dot(flux, flux), flux]) / mu[:, None]
        means = weights @ np.nan_to_num(terms, posinf=0).reshape(-1, len(weights), d + 2)
        np.add.at(sums, pieces.owners, pieces.shares[:, None] * means)
    variance = sums[:, 1] - dot(sums[:, 2:], sums[:, 2:]) / np.maximum(sums[:, 0], 1e-300)
    return cells.measures * np.maximum(0, variance - 1e-13 * sums[:, 1])
