"""The data as the flux space holds them, and the cost of the difference. Collective."""

from collections.abc import Callable
from dataclasses import dataclass
from math import comb, pi

import numpy as np

from forms.bernstein import bernstein
from forms.quadrature import barycentric, orthonormal, rule
from meshes.geometry import edge_lengths
from meshes.pieces import Pieces
from solver.discrete.data import Placed
from solver.discrete.problem import DiscreteProblem
from solver.errors import place
from solver.proof.data import RADII
from solver.proof.examination import find_pole, first_found
from solver.proof.subdivision import Effort, Enclosed, Verdict, subdivide


@dataclass(frozen=True, eq=False)
class Loads:
    """Polynomial data, in the orthonormal basis.

    Attributes:
        source: [cell, polynomial].
        neumann: Rows of (cell, local facet), and [row, polynomial] times the facet's measure.
    """

    source: np.ndarray
    neumann: list[tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Projected:
    """The source and the Neumann data, projected onto polynomials of degree p.

    Attributes:
        oscillation: For each cell, c such that the data left out do at most c |grad v|_T on v,
            apart from their means.
        rests: For each datum, the root mean square of what is left out on each simplex.
        means: Bounds on those means, as loads; None if they are all round-off.
        mean_errors: For each cell, the integral of these bounds.
        work: This rank's part of F(u_h), of its error, and of its terms' sizes.
        faults: Which data have no known bound, and where.
    """

    loads: Loads
    oscillation: np.ndarray
    rests: list[np.ndarray]
    means: Loads | None
    mean_errors: np.ndarray
    work: np.ndarray
    faults: list[str]


def project(problem: DiscreteProblem, tolerance: float, late: Callable[[], bool]) -> Projected:
    """`tolerance` is the relative error in the integrals that is aimed at."""
    domain, d, volumes = problem.domain, problem.forms.dimension, problem.volumes
    degree = problem.forms.degree
    loads, means = (Loads(np.zeros((len(volumes), comb(degree + d, d))), []) for _ in range(2))
    oscillation, mean_errors = np.zeros((2, len(volumes)))
    loads.source[:, 0] = problem.forms.densities[domain.cell_labels]
    terms = loads.source[:, 0] * volumes * problem.means()
    work, total, faults = np.array([terms.sum(), 0, abs(terms).sum()]), 0.0, []
    rests = []
    for placed in (placed for placed in problem.data if not placed.dirichlet):
        datum, simplices, cells = placed.datum, placed.simplices, placed.cells
        effort = Effort(tolerance * datum.findings.scales[0], tolerance, 60_000, 48, late=late)
        if datum.findings.pole is not None:  # nothing will be guaranteed, so an estimate will do
            effort = Effort(1e-3 * datum.findings.scales[0], 1e-3, 2000, 4, 2**-8, late)
        found, measures = datum.project(simplices, degree, effort), simplices.measures
        faults += _unbounded(placed, found.unbounded)
        rests.append(found.rest)
        u = placed.moments_of(problem.values(cells))
        terms = measures * (found.moments * u).sum(axis=1)
        work += terms.sum(), measures * found.load_error @ _greatest(placed, u), abs(terms).sum()
        total += measures @ abs(found.moments[:, 0])
        np.add.at(mean_errors, cells, measures * found.mean_error)
        errors = found.mean_error[:, None] * (np.arange(u.shape[1]) == 0)
        diameters = edge_lengths(domain.corners(cells)).max(axis=1)
        if placed.facets is None:
            loads.source[cells], means.source[cells] = found.moments, errors
            factor = diameters / pi  # Payne and Weinberger's, for Poincaré's inequality
        else:
            pairs = np.column_stack([cells, placed.facets])
            loads.neumann.append((pairs, found.moments * measures[:, None]))
            means.neumann.append((pairs, errors * measures[:, None]))
            # The trace identity on a simplex, with the same Poincaré inequality.
            factor = diameters * np.sqrt(measures / volumes[cells] * (1 / pi**2 + 2 / (d * pi)))
        np.add.at(oscillation, cells, factor * np.sqrt(measures) * found.rest)
    error, total = problem.comm.allreduce(np.array([mean_errors.sum(), total]))
    return Projected(
        loads,
        oscillation,
        rests,
        means if error > 1e-15 * total else None,
        mean_errors,
        work,
        faults,
    )


def largest_flux(problem: DiscreteProblem, data: Projected) -> np.ndarray:
    """For each cell, c such that the data left out do at most c times the integral of |grad v|.

    Poincaré's inequality in L1 has half the diameter as its constant (Acosta and Durán).
    """
    d, degree, sizes = problem.forms.dimension, problem.forms.degree + 2, 0 * data.oscillation
    loaded = [placed for placed in problem.data if not placed.dirichlet]
    for placed, rest in zip(loaded, data.rests, strict=True):
        distance, cells = placed.datum.distances(placed.simplices, degree), placed.cells
        # A polynomial exceeds its root mean square by at most this factor, at a vertex.
        vertex = np.zeros((1, placed.simplices.corners.shape[1] - 1))
        factor = np.linalg.norm(orthonormal(degree, vertex))
        largest = np.where(rest > 0, factor * (rest + distance) + distance, 0)
        constant = edge_lengths(problem.domain.corners(cells)).max(axis=1) / 2
        if placed.facets is not None:
            constant *= (1 + 2 / d) * placed.simplices.measures / problem.volumes[cells]
        np.add.at(sizes, cells, constant * largest)
    return sizes


def _greatest(placed: Placed, moments: np.ndarray) -> np.ndarray:
    """A bound on the size of polynomials in the orthonormal basis."""
    basis = bernstein(placed.simplices.corners.shape[1] - 1, placed.element.degree)
    samples = orthonormal(placed.element.degree, basis.lattice[:, 1:])
    return abs(moments @ (samples @ basis.from_lattice.T)).max(axis=1, initial=0)


def _unbounded(placed: Placed, pieces: Pieces) -> list[str]:
    simplices, comm = placed.simplices, placed.domain.comm
    centres = pieces.placed(simplices.corners).mean(axis=1)
    point = first_found(comm, next(iter(centres[np.argsort(pieces.shares)]), None))
    if point is None:
        return []
    what = "the source is" if placed.facets is None else "the Neumann data are"
    pole = placed.datum.findings.pole
    if pole is None:
        pole = first_found(comm, find_pole(placed.datum.program, simplices, pieces))
    if pole is None:
        return [f"{what} not proved to be bounded near {place(point)}"]
    return [f"{what} unbounded near {place(pole)} and may lie outside L2"]


def dirichlet_data_in_space(problem: DiscreteProblem) -> bool:
    """Whether u is proved to meet the data all over the Dirichlet facets, up to round-off."""
    scale = max(problem.comm.allgather(abs(problem.iterate).max(initial=0)))
    fixed = [placed for placed in problem.data if placed.dirichlet]
    met = [_is_met(problem, placed, scale) for placed in fixed]
    return all(problem.comm.allgather(all(met)))


def _is_met(problem: DiscreteProblem, placed: Placed, scale: float) -> bool:
    facets, degree, datum = placed.simplices, placed.element.degree, placed.datum
    values, vertices = problem.values(placed.cells), facets.corners.shape[1]
    u, inside = placed.moments_of(values), barycentric(rule(vertices - 1, 2 * degree + 4).points)
    # Far from the origin, round-off in x shows in the data.
    slopes = np.ptp(values, axis=1) / np.ptp(facets.corners, axis=1).max(axis=1)
    noise = 1e-13 * scale + 1e-14 * slopes * abs(facets.corners).max(axis=(1, 2))
    differs = []

    def judge(pieces: Pieces) -> Verdict:
        # Data that are near a polynomial, and meet u on enough points, are near u everywhere.
        enclosed = Enclosed(datum.program, pieces, facets, RADII)
        distance = enclosed.arithmetic.from_polynomials(enclosed.outputs[0], degree + 2)
        data = datum.at(facets, inside @ enclosed.x, pieces.owners)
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
