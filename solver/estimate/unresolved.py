"""Squared indicators for what the estimator's quadrature cannot see. All of it is collective."""

from functools import partial

import numpy as np

from forms.laws.potential import dot
from forms.quadrature import barycentric, rule
from meshes.pieces import Pieces
from solver.bound.gap import GapIntegral
from solver.discrete.data import Placed, cells_of
from solver.discrete.problem import DiscreteProblem
from solver.proof.examination import DOUBLED, roughness
from solver.proof.law import Constitution
from solver.proof.subdivision import Effort, Enclosed, Simplices, Verdict, subdivide


def missed(problem: DiscreteProblem) -> np.ndarray:
    """For each local cell, the indicator of rough data and rough laws."""
    squares = np.zeros(problem.domain.local_cells)
    for placed in problem.data:
        if found := placed.missed:
            terms = _term(problem, placed, found.rows, found.squares)
            np.add.at(squares, placed.cells[found.rows], terms)
    for material, cells in problem.parts:
        law = material.constitution
        if law.findings.safe < np.inf:
            simplices = cells_of(problem.domain, cells)
            simplices = simplices[law.findings.suspects(law.coefficients, simplices)]
            energies = _variation(law, simplices, _mean_gradients(problem, simplices.cells))
            squares[simplices.cells] += from_energy(problem, simplices.cells, energies / 2)
    return squares


def unproved(problem: DiscreteProblem) -> np.ndarray:
    """For each local cell, an indicator that is zero only if nothing can hide from quadrature.

    A vanishing estimator shows that u solves the problem at the quadrature points. It does so
    between them too where the data and the law are analytic and vary mildly.
    """
    squares = np.zeros(problem.domain.local_cells)
    for placed in (placed for placed in problem.data if placed.datum.varies):
        program, simplices = placed.datum.program, placed.simplices
        for pieces in simplices.whole(program):
            enclosed = Enclosed(program, pieces, simplices, DOUBLED)
            rows, widths = pieces.owners[~enclosed.mild()], enclosed.outputs[0].width
            widths = np.fmin(widths[~enclosed.mild()], placed.datum.findings.scales[0])
            np.add.at(squares, placed.cells[rows], _term(problem, placed, rows, widths**2))
    for material, cells in problem.parts:
        if not material.polynomial:
            law, simplices = material.constitution, cells_of(problem.domain, cells)
            fields = partial(_own_fields, problem, law, simplices)
            integral = GapIntegral(law, simplices, problem.forms.degree, fields)
            for pieces in simplices.whole(law.coefficients):
                doubts = simplices.measures[pieces.owners] * integral.doubts(pieces)
                squares[cells[pieces.owners]] += from_energy(problem, cells[pieces.owners], doubts)
    return squares


def from_energy(problem: DiscreteProblem, cells: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Errors in the energy of some cells, as squared indicators. Not collective."""
    return 2 * energies * (1 if problem.forms.weighted else _weights(problem, cells))


def _own_fields(
    problem: DiscreteProblem,
    law: Constitution,
    cells: Simplices,
    rows: np.ndarray,
    points: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    g = problem.gradients(cells.cells[rows], points) - law.law.origin
    x = (barycentric(points) @ cells.corners[rows]).reshape(-1, g.shape[2])
    return g, law.potential.flux(law.at(x), g.reshape(x.shape)).reshape(g.shape)


def _mean_gradients(problem: DiscreteProblem, cells: np.ndarray) -> np.ndarray:
    points, weights = rule(problem.forms.dimension, problem.forms.degree - 1)
    return weights @ problem.gradients(cells, points)


def _weights(problem: DiscreteProblem, cells: np.ndarray) -> np.ndarray:
    """mu at the centres of some cells."""
    weights, g = np.empty(len(cells)), _mean_gradients(problem, cells)
    x = problem.domain.corners(cells).mean(axis=1)
    materials = problem.forms.material_of[problem.domain.cell_labels[cells]]
    for index in np.unique(materials):
        law, rows = problem.forms.materials[index].constitution, materials == index
        weights[rows] = law.potential.weight(law.at(x[rows]), g[rows] - law.law.origin) + law.floor
    return weights


def _term(
    problem: DiscreteProblem, placed: Placed, rows: np.ndarray, squares: np.ndarray
) -> np.ndarray:
    """Mean squares of an error in the data, weighted as the estimator's terms are."""
    cells = placed.cells[rows]
    h, mu = problem.volumes[cells] ** (1 / problem.forms.dimension), _weights(problem, cells)
    factor = h**2 if placed.facets is None else mu**2 / h if placed.dirichlet else h
    return (
        factor * placed.simplices.measures[rows] * squares / (mu if problem.forms.weighted else 1)
    )


def _variation(law: Constitution, cells: Simplices, g: np.ndarray) -> np.ndarray:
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
        a = law.at((barycentric(points) @ pieces.placed(cells.corners)).reshape(-1, d))
        own = np.repeat(g[pieces.owners] - law.law.origin, len(weights), axis=0)
        flux, mu = law.potential.flux(a, own), law.potential.weight(a, own) + law.floor
        terms = np.column_stack([np.ones(len(mu)), dot(flux, flux), flux]) / mu[:, None]
        means = weights @ np.nan_to_num(terms, posinf=0).reshape(-1, len(weights), d + 2)
        np.add.at(sums, pieces.owners, pieces.shares[:, None] * means)
    variance = sums[:, 1] - dot(sums[:, 2:], sums[:, 2:]) / np.maximum(sums[:, 0], 1e-300)
    return cells.measures * np.maximum(0, variance - 1e-13 * sums[:, 1])
