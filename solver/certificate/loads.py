"""The loads as polynomials, and bounds on what that leaves out. Everything is collective."""

from collections.abc import Sequence
from dataclasses import replace
from math import comb, pi
from typing import NamedTuple

import numpy as np

from forms.quadrature import orthonormal
from meshes.records import frozen
from meshes.simplex.bernstein import bernstein
from meshes.simplex.pieces import Pieces
from solver.certificate import allowances
from solver.certificate.intervals import Integral
from solver.discrete.data import DatumOnMesh
from solver.discrete.solution import Solution
from solver.discrete.space import Space
from solver.enclosures.examination import find_pole, least_point
from solver.enclosures.projection import Projection
from solver.enclosures.subdivision import Effort, Stop, within
from solver.runtime.errors import place


class Part(NamedTuple):
    """One datum: the root mean square of what is left out of it on each simplex, and its projection
    with the ring's length."""

    given: DatumOnMesh
    rest: np.ndarray
    weighted: Projection


@frozen()
class PolynomialLoads:
    """Polynomial data, in the orthonormal basis.

    Attributes:
        source: [cell, polynomial].
        neumann: Rows of (cell, local facet), and [row, polynomial] times the facet's measure.
    """

    source: np.ndarray
    neumann: list[tuple[np.ndarray, np.ndarray]]


@frozen()
class Loads:
    """A source and Neumann data f, with their projections f_h onto polynomials of degree p.

    Attributes:
        primal: Whether they are the problem's own, and not a dual problem's.
        tolerance: The relative error in their integrals that was aimed at.
        polynomial: f_h.
        given_densities, densities: Each cell's constant source; and the same once the load's sum
            is taken out, where nothing holds u.
        oscillation: For each cell T, a c with |(f - f_h, v)_T| <= c |grad v|_T, but for the mean.
        means: Bounds on the means of f - f_h, as loads; None if they are all round-off.
        mean_errors: For each cell, the integral of these bounds.
        net, gross, net_error: The integral of f, that of its size, and the first one's error.
        obstacles: Which data have no known bound, and where.
    """

    space: Space
    primal: bool
    tolerance: float
    polynomial: PolynomialLoads
    given_densities: np.ndarray
    densities: np.ndarray
    parts: list[Part]
    oscillation: np.ndarray
    means: PolynomialLoads | None
    mean_errors: np.ndarray
    net: float
    gross: float
    net_error: float
    obstacles: list[str]

    def work(self, v: Solution) -> Integral:
        """F(v)."""
        terms = self.densities * v.cell_integrals()
        work = Integral(terms, np.zeros(len(terms)), abs(terms))
        for given, _, weighted in self.parts:
            moments, measures = given.moments_of(v.values(given.cells)), given.simplices.measures
            value = measures * (weighted.moments * moments).sum(axis=1)
            errors = weighted.load_error + _rounding(given, weighted.moments)
            error = measures * errors * greatest(given, moments)
            work += Integral.on(len(terms), given.cells, value, error)
        return work

    def on_basis(self) -> np.ndarray:
        """F of each cell's basis functions."""
        loads = self.densities[:, None] * self.space.basis_integrals
        for given, _, weighted in self.parts:
            np.add.at(loads, given.cells, given.load(np.arange(len(given.cells)), weighted.moments))
        return loads

    @property
    def can_be_carried(self) -> bool:
        """Whether a flux can take loads of one sign to where u is held, at a bounded weight."""
        model = self.space.model
        antiperiodic = any(pairing.sign < 0 for pairing in model.pairings)
        return not (model.floats or model.outside or antiperiodic or self.space.terms)


def loads_of(
    space: Space,
    tolerance: float,
    stop: Stop | None = None,
    densities: np.ndarray | None = None,
    data: Sequence[DatumOnMesh] = (),
) -> Loads:
    """The problem's own; or else `densities` on the local cells, and `data`."""
    domain, d, volumes = space.domain, space.dimension, space.volumes
    degree, comm = space.degree, space.comm
    loads, means = (
        PolynomialLoads(np.zeros((len(volumes), comb(degree + d, d))), []) for _ in range(2)
    )
    oscillation, mean_errors = np.zeros((2, len(volumes)))
    if primal := densities is None:
        densities = space.discretisation.densities[domain.cell_labels]
        data = [given for given in space.data if not given.fixes_value]
    assert densities is not None
    given_densities = densities
    totals, obstacles = np.array([densities, abs(densities)]) @ volumes, []
    widest, parts = max(comm.allgather(space.ring_lengths.max(initial=0))), []
    for given in data:
        datum, simplices, cells = given.datum, given.simplices, given.cells
        effort = Effort(tolerance * datum.findings.scales[0], tolerance, 60_000, 48, stop=stop)
        projection = weighted = _projected(given, effort, False)
        if datum.ring_length.names:
            weighted = _projected(given, replace(effort, absolute=widest * effort.absolute), True)
        obstacles += _unbounded(given, projection.unbounded)
        measures = simplices.measures
        parts.append(Part(given, projection.rest, weighted))
        if given.elastic:  # these data enter the gap as they are
            continue
        totals += measures @ projection.moments[:, 0], measures @ projection.size
        np.add.at(mean_errors, cells, measures * projection.mean_error)
        errors = projection.mean_error[:, None] * (np.arange(projection.moments.shape[1]) == 0)
        if given.facets is None:
            loads.source[cells], means.source[cells] = projection.moments, errors
            factor = 1 / pi  # Payne and Weinberger's, for Poincaré's inequality
        else:
            pairs = np.column_stack([cells, given.facets])
            loads.neumann.append((pairs, projection.moments * measures[:, None]))
            means.neumann.append((pairs, errors * measures[:, None]))
            # The trace identity on a simplex, with the same Poincaré inequality.
            factor = (1 / pi**2 + 2 / (d * pi)) ** 0.5
        np.add.at(oscillation, cells, factor * poincare(space, cells) * measures * projection.rest)
    # The mean of u is zero: over the image of open space, whose centre is infinity, or over all.
    level = space.model.real(domain) != bool(space.model.outside)
    net, gross, error, area = comm.allreduce(
        np.array([*totals, mean_errors.sum(), volumes @ level])
    )
    if space.model.floats:  # what is left of the load's sum is taken out, evenly
        densities = densities - net / area * level
    # On a curved cell, even a constant source is no polynomial of this degree.
    bent, (moments, rest, _) = np.flatnonzero(domain.bent), space.bent_densities
    loads.source[:, 0] += densities
    loads.source[bent, 1:] += densities[bent, None] * moments[:, 1:]
    bent, rest = bent[densities[bent] != 0], rest[densities[bent] != 0]
    oscillation[bent] += poincare(space, bent) / pi * volumes[bent] * abs(densities[bent]) * rest
    return Loads(
        space=space,
        primal=primal,
        tolerance=tolerance,
        polynomial=loads,
        given_densities=given_densities,
        densities=densities,
        parts=parts,
        oscillation=oscillation,
        means=None if error <= allowances.NEGLIGIBLE_MEAN * gross else means,
        mean_errors=mean_errors,
        net=net,
        gross=gross,
        net_error=error,
        obstacles=obstacles,
    )


def _projected(given: DatumOnMesh, effort: Effort, weighted: bool) -> Projection:
    datum, degree = given.datum, given.element.degree
    if datum.findings.pole is None:
        return datum.project(given.simplices, degree, effort, weighted)
    return datum.estimate(given.simplices, degree, weighted)  # nothing will be guaranteed


def poincare(space: Space, cells: np.ndarray) -> np.ndarray:
    """h / sqrt|T| of a straight cell, times what a gradient's norm can gain on the way there."""
    straight = space.domain.cells(cells).straightened
    return (
        straight.diameters
        * straight.stretch
        * np.sqrt(space.ring_lengths[cells] / (straight.measures * straight.squeeze))
    )


def poincare_l1(space: Space, cells: np.ndarray) -> np.ndarray:
    """Likewise h / |T|, for the integral of a gradient's length."""
    straight = space.domain.cells(cells).straightened
    return straight.diameters * straight.stretch / (straight.measures * straight.squeeze)


def largest_flux(loads: Loads) -> np.ndarray:
    """For each cell T, a c with |(f - f_h, v)_T| <= c times the integral of |grad v| over T.

    Poincaré's inequality in L1 has half the diameter as its constant (Acosta and Durán).
    """
    space, sizes = loads.space, np.zeros(len(loads.densities))
    d, degree = space.dimension, space.degree + 2
    bent = np.flatnonzero(space.domain.bent)
    sizes[bent] = abs(loads.densities[bent]) * space.bent_densities[2] * space.volumes[bent]
    for given, rest, _ in (part for part in loads.parts if not part.given.elastic):
        distance, cells = given.datum.distances(given.simplices, degree), given.cells
        # A polynomial exceeds its root mean square by at most this factor, at a vertex.
        vertex = np.zeros((1, given.simplices.vertices - 1))
        factor = np.linalg.norm(orthonormal(degree, vertex))
        largest = np.where(rest > 0, factor * (rest + distance) + distance, 0)
        trace = 1 if given.facets is None else 1 + 2 / d
        np.add.at(sizes, cells, trace * given.simplices.measures * largest)
    cells = np.flatnonzero(sizes)
    sizes[cells] *= poincare_l1(space, cells) / 2
    return sizes


def greatest(given: DatumOnMesh, moments: np.ndarray) -> np.ndarray:
    """A bound on the size of polynomials in the orthonormal basis."""
    basis = bernstein(given.simplices.vertices - 1, given.element.degree)
    samples = orthonormal(given.element.degree, basis.lattice[:, 1:])
    return abs(moments @ (samples @ basis.from_lattice.T)).max(axis=1, initial=0)


def _rounding(given: DatumOnMesh, moments: np.ndarray) -> np.ndarray:
    """About what the rounding of x does to a datum with these moments, on each simplex."""
    simplices, changes = given.simplices, np.linalg.norm(moments[:, 1:], axis=1)
    shifts = allowances.ROUNDING * abs(np.hstack(simplices.bounds)).max(axis=1)
    return shifts * 4 * changes / simplices.diameters


def _unbounded(given: DatumOnMesh, pieces: Pieces) -> list[str]:
    simplices, comm = given.simplices, given.domain.comm
    centres = within(simplices, pieces).mean(axis=1)
    point = least_point(comm, next(iter(centres[np.argsort(pieces.shares)]), None))
    what = "the source is" if given.facets is None else "the Neumann data are"
    pole = given.datum.findings.pole
    if pole is None:
        if point is None:
            return []
        pole = least_point(comm, find_pole(given.datum.program, simplices, pieces))
        if pole is None:
            return [f"{what} not proved to be bounded near {place(point)}"]
    return [f"{what} unbounded near {place(pole)} and may lie outside L2"]
