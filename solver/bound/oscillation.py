"""Projecting the data onto polynomials, and bounding the oscillation that is left. Collective."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import comb, pi

import numpy as np

from forms.quadrature import orthonormal
from meshes.simplex.bernstein import bernstein
from meshes.simplex.pieces import Pieces
from solver.discrete.data import DatumOnMesh
from solver.discrete.problem import DiscreteProblem
from solver.enclosures.examination import find_pole, first_found
from solver.enclosures.projection import Projection
from solver.enclosures.subdivision import Effort, within
from solver.runtime.errors import place

type Part = tuple[DatumOnMesh, np.ndarray, Projection]


@dataclass(frozen=True, eq=False)
class PolynomialLoads:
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
        densities: Each cell's constant source.
        oscillation: For each cell T, a c with |(f - f_h, v)_T| <= c |grad v|_T, where f - f_h is
            the projection error without its mean.
        parts: Each datum, the root mean square of what is left out of it on each simplex, and its
            projection with the geometry's turn.
        means: Bounds on the means of f - f_h, as loads; None if they are all round-off.
        mean_errors: For each cell, the integral of these bounds.
        work: This rank's part of F(u_h), of its error, and of its terms' sizes.
        totals: The integral of the loads, that of their sizes, and the first one's error.
        faults: Which data have no known bound, and where.
    """

    loads: PolynomialLoads
    densities: np.ndarray
    oscillation: np.ndarray
    parts: list[Part]
    means: PolynomialLoads | None
    mean_errors: np.ndarray
    work: np.ndarray
    totals: tuple[float, float, float]
    faults: list[str]

    def work_on(self, problem: DiscreteProblem, values: np.ndarray) -> np.ndarray:
        """As `work`, for the function with these dofs on each cell."""
        return _work(problem, self.densities, self.parts, values)

    def loads_on_cells(self, problem: DiscreteProblem) -> np.ndarray:
        """F of each cell's basis functions."""
        loads = self.densities[:, None] * problem.basis_integrals
        for given, _, turned in self.parts:
            np.add.at(loads, given.cells, given.load(np.arange(len(given.cells)), turned.moments))
        return loads


def _work(
    problem: DiscreteProblem, densities: np.ndarray, parts: list[Part], values: np.ndarray
) -> np.ndarray:
    terms = densities * np.einsum("cj,cj->c", problem.basis_integrals, values)
    work = np.array([terms.sum(), 0, abs(terms).sum()])
    for given, _, turned in parts:
        own, measures = given.moments_of(values[given.cells]), given.simplices.measures
        terms = measures * (turned.moments * own).sum(axis=1)
        work += terms.sum(), measures * turned.load_error @ greatest(given, own), abs(terms).sum()
    return work


def project(
    problem: DiscreteProblem,
    tolerance: float,
    late: Callable[[], bool],
    densities: np.ndarray | None = None,
    data: Sequence[DatumOnMesh] = (),
) -> Projected:
    """The problem's loads; or else `densities` on the local cells, and `data`.

    `tolerance` is the relative error in the integrals that is aimed at.
    """
    domain, d, volumes = problem.domain, problem.dimension, problem.volumes
    degree, comm = problem.degree, problem.comm
    loads, means = (
        PolynomialLoads(np.zeros((len(volumes), comb(degree + d, d))), []) for _ in range(2)
    )
    oscillation, mean_errors = np.zeros((2, len(volumes)))
    if densities is None:
        densities = problem.discretisation.densities[domain.cell_labels]
        data = [given for given in problem.data if not given.fixes_value]
    totals, faults = np.array([densities, abs(densities)]) @ volumes, []
    widest, parts = max(comm.allgather(problem.turns.max(initial=0))), []
    for given in data:
        datum, simplices, cells = given.datum, given.simplices, given.cells
        effort = Effort(tolerance * datum.findings.scales[0], tolerance, 60_000, 48, late=late)
        found = turned = _projected(given, effort, False)
        if datum.turn.names:
            turned = _projected(given, replace(effort, absolute=widest * effort.absolute), True)
        faults += _unbounded(given, found.unbounded)
        measures = simplices.measures
        parts.append((given, found.rest, turned))
        if given.elastic:  # these data enter the gap as they are
            continue
        totals += measures @ found.moments[:, 0], measures @ found.size
        np.add.at(mean_errors, cells, measures * found.mean_error)
        errors = found.mean_error[:, None] * (np.arange(found.moments.shape[1]) == 0)
        if given.facets is None:
            loads.source[cells], means.source[cells] = found.moments, errors
            factor = 1 / pi  # Payne and Weinberger's, for Poincaré's inequality
        else:
            pairs = np.column_stack([cells, given.facets])
            loads.neumann.append((pairs, found.moments * measures[:, None]))
            means.neumann.append((pairs, errors * measures[:, None]))
            # The trace identity on a simplex, with the same Poincaré inequality.
            factor = (1 / pi**2 + 2 / (d * pi)) ** 0.5
        np.add.at(oscillation, cells, factor * poincare(problem, cells) * measures * found.rest)
    # The mean of u is zero: over the image of open space, whose centre is infinity, or over all.
    level = problem.model.real(domain) != bool(problem.model.outside)
    net, gross, error, area = comm.allreduce(
        np.array([*totals, mean_errors.sum(), volumes @ level])
    )
    if problem.model.floats:  # what is left of the load's sum is taken out, evenly
        densities = densities - net / area * level
    # On a curved cell, even a constant source is no polynomial of this degree.
    bent, (moments, rest, _) = np.flatnonzero(domain.bent), problem.bent_densities
    loads.source[:, 0] += densities
    loads.source[bent, 1:] += densities[bent, None] * moments[:, 1:]
    bent, rest = bent[densities[bent] != 0], rest[densities[bent] != 0]
    oscillation[bent] += poincare(problem, bent) / pi * volumes[bent] * abs(densities[bent]) * rest
    doubtful = means if error > 1e-15 * gross else None
    work = _work(problem, densities, parts, problem.values(slice(None)))
    found_totals = net, gross, error
    return Projected(
        loads, densities, oscillation, parts, doubtful, mean_errors, work, found_totals, faults
    )


def _projected(given: DatumOnMesh, effort: Effort, turned: bool) -> Projection:
    datum, degree = given.datum, given.element.degree
    if datum.findings.pole is None:
        return datum.project(given.simplices, degree, effort, turned)
    return datum.estimate(given.simplices, degree, turned)  # nothing will be guaranteed


def poincare(problem: DiscreteProblem, cells: np.ndarray) -> np.ndarray:
    """h / sqrt|T| of a straight cell, times what a gradient's norm can gain on the way there."""
    own = problem.domain.cells(cells).straightened
    return (
        own.diameters * own.stretch * np.sqrt(problem.turns[cells] / (own.measures * own.squeeze))
    )


def poincare_l1(problem: DiscreteProblem, cells: np.ndarray) -> np.ndarray:
    """Likewise h / |T|, for the integral of a gradient's length."""
    own = problem.domain.cells(cells).straightened
    return own.diameters * own.stretch / (own.measures * own.squeeze)


def largest_flux(problem: DiscreteProblem, data: Projected) -> np.ndarray:
    """For each cell T, a c with |(f - f_h, v)_T| <= c times the integral of |grad v| over T.

    Poincaré's inequality in L1 has half the diameter as its constant (Acosta and Durán).
    """
    d, degree, sizes = problem.dimension, problem.degree + 2, 0 * data.oscillation
    bent = np.flatnonzero(problem.domain.bent)
    sizes[bent] = abs(data.densities[bent]) * problem.bent_densities[2] * problem.volumes[bent]
    for given, rest, _ in (part for part in data.parts if not part[0].elastic):
        distance, cells = given.datum.distances(given.simplices, degree), given.cells
        # A polynomial exceeds its root mean square by at most this factor, at a vertex.
        vertex = np.zeros((1, given.simplices.vertices - 1))
        factor = np.linalg.norm(orthonormal(degree, vertex))
        largest = np.where(rest > 0, factor * (rest + distance) + distance, 0)
        trace = 1 if given.facets is None else 1 + 2 / d
        np.add.at(sizes, cells, trace * given.simplices.measures * largest)
    cells = np.flatnonzero(sizes)
    sizes[cells] *= poincare_l1(problem, cells) / 2
    return sizes


def greatest(given: DatumOnMesh, moments: np.ndarray) -> np.ndarray:
    """A bound on the size of polynomials in the orthonormal basis."""
    basis = bernstein(given.simplices.vertices - 1, given.element.degree)
    samples = orthonormal(given.element.degree, basis.lattice[:, 1:])
    return abs(moments @ (samples @ basis.from_lattice.T)).max(axis=1, initial=0)


def _unbounded(given: DatumOnMesh, pieces: Pieces) -> list[str]:
    simplices, comm = given.simplices, given.domain.comm
    centres = within(simplices, pieces).mean(axis=1)
    point = first_found(comm, next(iter(centres[np.argsort(pieces.shares)]), None))
    what = "the source is" if given.facets is None else "the Neumann data are"
    pole = given.datum.findings.pole
    if pole is None:
        if point is None:
            return []
        pole = first_found(comm, find_pole(given.datum.program, simplices, pieces))
        if pole is None:
            return [f"{what} not proved to be bounded near {place(point)}"]
    return [f"{what} unbounded near {place(pole)} and may lie outside L2"]
