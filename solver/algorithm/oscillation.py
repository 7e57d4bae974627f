"""The source and Neumann data as the flux space holds them, and the cost of the difference."""

from dataclasses import dataclass
from functools import partial
from math import pi

import numpy as np

from forms.quadrature import Rule, barycentric, orthonormal, rule
from meshes.geometry import edge_lengths, measures
from solver.algorithm.discrete import DiscreteProblem
from solver.algorithm.sampling import Data, boundary_data, fine_rules, source_data
from solver.errors import place


@dataclass(frozen=True, eq=False)
class Projected:
    """Data projected onto polynomials of degree p, in the orthonormal basis.

    Attributes:
        source: [cell, polynomial].
        neumann: Rows of (cell, local facet), and [row, polynomial] times the facet's measure.
        oscillation: For each cell, c such that the data left out do at most c |grad v|_T on v.
        doubt: By how much the usual and the fine quadrature of F(u_h) differ, simplex by simplex.
        unbounded: Which data grow without bound, and where.
    """

    source: np.ndarray
    neumann: list[tuple[np.ndarray, np.ndarray]]
    oscillation: np.ndarray
    doubt: float
    unbounded: list[str]


def project(problem: DiscreteProblem) -> Projected:
    domain, d, volumes = problem.domain, problem.forms.dimension, problem.volumes
    degree = problem.forms.degree
    count = len(orthonormal(degree, rule(d, 1).points))
    source, oscillation = np.zeros((len(volumes), count)), np.zeros(len(volumes))
    neumann, unbounded, doubt = [], [], 0.0
    element = problem.u.function_space.element.basix_element
    for material, cells in problem.parts:
        if not material.source_varies:
            source[cells, 0] = material.source_at(np.zeros((1, d)))[0, 0]
            continue
        corners = domain.corners(cells)
        data = partial(source_data, material, corners)
        source[cells], rest, point = _project(problem, corners, data)
        usual = material.load_rule
        u = problem.values(cells) @ element.tabulate(0, usual.points)[0, :, :, 0].T
        doubt += volumes[cells] @ _disagreement(data, source[cells], u, usual, degree)
        # Payne and Weinberger's constant for the Poincare inequality on a convex set.
        oscillation[cells] = edge_lengths(corners).max(axis=1) / pi * rest
        if point is not None:
            unbounded.append(f"the source is unbounded near {place(point)}")
    for piece in (piece for piece in problem.pieces if not piece.forms.dirichlet):
        cells, corners = piece.pairs[:, 0], domain.facet_corners(piece.pairs)
        data, usual = partial(boundary_data, problem, piece), piece.forms.rule
        moments, rest, point = _project(problem, corners, data)
        areas, diameters = measures(corners), edge_lengths(domain.corners(cells)).max(axis=1)
        neumann.append((piece.pairs, moments * areas[:, None]))
        u = problem.trace(piece.pairs, usual.points)
        doubt += areas @ _disagreement(data, moments, u, usual, degree)
        # The trace identity on a simplex, with the same Poincare inequality.
        trace = diameters * np.sqrt(areas / volumes[cells] * (1 / pi**2 + 2 / (d * pi)))
        np.add.at(oscillation, cells, trace * rest * piece.forms.varies)
        if point is not None:
            unbounded.append(f"the Neumann data are unbounded near {place(point)}")
    return Projected(source, neumann, oscillation, doubt, unbounded)


def _disagreement(
    data: Data, moments: np.ndarray, u: np.ndarray, usual: Rule, degree: int
) -> np.ndarray:
    """Between the mean of data * u by the usual rule, and by the finely sampled moments."""
    rest = data(np.arange(len(u)), barycentric(usual.points))[..., 0]
    rest -= moments @ orthonormal(degree, usual.points)
    return abs((rest * u) @ usual.weights)


def _project(
    problem: DiscreteProblem, corners: np.ndarray, data: Data
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The coefficients, the L2 norm of the rest, and a point where the data blow up."""
    degree, order = problem.forms.degree, corners.shape[1] - 1
    count = len(orthonormal(degree, rule(order, 1).points))
    moments, rest = np.zeros((len(corners), count)), np.zeros(len(corners))
    peaks, places = np.zeros(len(corners)), np.zeros((len(corners), order + 1))
    for rows, (points, weights) in fine_rules(problem, corners, 2 * degree + 4, 1):
        basis, inside = orthonormal(degree, points), barycentric(points)
        values = np.nan_to_num(data(rows, inside)[..., 0], posinf=0, neginf=0)
        moments[rows] = values @ (basis * weights).T
        rest[rows] = (values - moments[rows] @ basis) ** 2 @ weights
        peaks[rows], places[rows] = abs(values).max(axis=1), inside[abs(values).argmax(axis=1)]
    squares = rest * measures(corners)
    suspects = np.unique([np.argsort(measure)[-8:] for measure in (peaks, rest, squares)])
    return moments, np.sqrt(squares), _pole(data, corners, suspects, places[suspects])


def _pole(
    data: Data, corners: np.ndarray, rows: np.ndarray, centres: np.ndarray
) -> np.ndarray | None:
    """Climb |data| in ever smaller steps. Bounded data level off; a pole keeps rising."""
    if not len(rows):
        return None
    order = corners.shape[1] - 1
    grid = np.indices((5,) * order).reshape(order, -1).T / 2 - 1
    moves, heights = np.column_stack([-grid.sum(axis=1), grid]), []
    for radius in 0.5 ** np.arange(1, 34):
        trials = np.maximum(centres[:, None] + radius * moves, radius / 100)
        trials /= trials.sum(axis=2, keepdims=True)
        values = np.nan_to_num(abs(data(rows, trials)[..., 0]), posinf=np.inf)
        centres = trials[np.arange(len(rows)), values.argmax(axis=1)]
        heights.append(values.max(axis=1))
    late, early = np.max(heights[-12:], axis=0), np.max(heights[:-12], axis=0)
    rising = np.flatnonzero((late > 1.3 * early) | np.isinf(late))
    if not len(rising):
        return None
    point = centres[rising[0]] @ corners[rows[rising[0]]]
    return np.where(abs(point) < 1e-6 * np.ptp(corners[rows[rising[0]]]), 0.0, point)
