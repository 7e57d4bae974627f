"""Whether a vanishing estimator means that the solution is exact. Everything is collective."""

from functools import partial

import numpy as np

from forms.quadrature import barycentric, orthonormal, rule
from meshes.simplex.pieces import Pieces
from solver.bound.frames import Reference
from solver.bound.gap import GapIntegral
from solver.discrete.data import DatumOnMesh
from solver.discrete.problem import DiscreteProblem
from solver.enclosures.projection import RADII, values_at
from solver.enclosures.subdivision import Effort, Enclosed, Verdict, subdivide, whole
from solver.estimate.weights import Weights


def unproved(problem: DiscreteProblem, weights: Weights) -> np.ndarray:
    """Squared indicators that are zero only on cells where quadrature provably misses nothing.

    A vanishing estimator shows that u solves the problem at the quadrature points. It does so
    between them too where the data and the law are analytic and vary mildly.
    """
    squares = np.zeros(problem.domain.local_cells)
    for data in (data for data in problem.data if data.datum.varies):
        for pieces in whole(data.simplices, data.datum.program):
            enclosed = Enclosed(data.datum.program, pieces, data.simplices, RADII)
            (f,), scale = enclosed.outputs, data.datum.findings.scales[0]
            polynomial = (
                enclosed.arithmetic.from_polynomials(f, 2 * problem.degree) <= 1e-14 * scale
            )
            rough = ~(enclosed.mild() | polynomial)
            rows, widths = pieces.owners[rough], np.fmin(f.width[rough], scale)
            np.add.at(squares, data.cells[rows], weights.of_data(data, rows, widths**2))
    for part in (part for part in problem.parts if not part.material.polynomial):
        law, simplices = part.material.examined, problem.domain.cells(part.cells)
        fields = partial(Reference.of, problem, None, None, part.cells)
        integral = GapIntegral(law, simplices, part.material.functions, fields)
        for pieces in whole(simplices, law.program):
            doubts = simplices.measures[pieces.owners] * integral.doubts(pieces)
            doubts *= problem.turns[part.cells[pieces.owners]]
            squares[part.cells[pieces.owners]] += weights.of_energy(
                part.cells[pieces.owners], doubts
            )
    return squares


def dirichlet_data_in_space(problem: DiscreteProblem) -> bool:
    """Whether u is proved to meet the data all over the Dirichlet facets, up to round-off."""
    return not unmet(problem)


def unmet(problem: DiscreteProblem) -> list[DatumOnMesh]:
    """The Dirichlet data for which that is not so."""
    scale = max(problem.comm.allgather(abs(problem.iterate).max(initial=0)))
    fixed = [given for given in problem.data if given.fixes_value]
    return [g for g in fixed if not all(problem.comm.allgather(_is_met(problem, g, scale)))]


def _is_met(problem: DiscreteProblem, given: DatumOnMesh, scale: float) -> bool:
    facets, degree, datum = given.simplices, given.element.degree, given.datum
    values, vertices = problem.values(given.cells), facets.vertices
    u, inside = given.moments_of(values), barycentric(rule(vertices - 1, 2 * degree + 4).points)
    # Far from the origin, round-off in x shows in the data.
    low, high = facets.bounds
    slopes = np.ptp(values, axis=1) / (high - low).max(axis=1)
    noise = 1e-13 * scale + 1e-14 * slopes * np.maximum(-low, high).max(axis=1)
    differs = []

    def judge(pieces: Pieces) -> Verdict:
        # Data that are near a polynomial, and meet u on enough points, are near u everywhere.
        enclosed = Enclosed(datum.program, pieces, facets, RADII)
        distance = enclosed.arithmetic.from_polynomials(enclosed.outputs[0], degree + 2)
        data = values_at(datum.program, facets, pieces.placed(inside), pieces.owners)
        points = (inside @ pieces.corners)[..., 1:].reshape(-1, vertices - 1)
        basis = orthonormal(degree, points).reshape(-1, *data.shape)
        error = abs(np.einsum("kcq,ck->cq", basis, u[pieces.owners]) - data).max(axis=1)
        if (error > noise[pieces.owners]).any():
            differs.append(True)
        unknown = 1.0 * ~(distance <= noise[pieces.owners])
        return enclosed.verdict(unknown, 0 * unknown, np.zeros((len(pieces), 0)))

    effort = Effort(0, 0, total=20_000, each=8, smallest=1e-15, late=lambda: bool(differs))
    unknown = [v.errors.any() for _, v in subdivide(facets, datum.program, judge, effort)]
    return not differs and not any(unknown)
