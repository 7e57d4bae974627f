"""B at a point.

In a linear region with uniform data, B is harmonic. So it is its own mean under any radial weight
on a disc, or with axisymmetry on a ball, that stays inside the region.
"""

from collections.abc import Mapping
from math import gamma, log10, pi
from typing import Self

import numpy as np
import ufl

from forms.laws.law import Law
from forms.symbols import Expr, Parameter, symbols
from meshes.distributed.facets import FacetSpace, exterior
from meshes.distributed.search import locate
from meshes.records import frozen
from solver.certificate.certify import ZERO
from solver.certificate.energy import EnergyBound
from solver.certificate.functional import Functional
from solver.certificate.quantity import QuantityBound
from solver.certificate.witness import Witness
from solver.discrete.data import DatumOnMesh
from solver.discrete.discretisation import Discretisation
from solver.enclosures.data import Datum
from solver.quantities.kinds.kind import Components, Kind, Reader
from solver.quantities.kinds.mean import field_directions
from solver.quantities.local import estimated_at
from solver.runtime.errors import InputError, place

POWER = 6  # of 1 - s^2 in the weight. A high one makes the rim of the disc easy to integrate
NEAR_AXIS = 0.04  # of the ball's radius. Nearer than this, a ring's weight would be too narrow
TERMS = 14  # of the series for a ring's mean, which falls eightfold from term to term


@frozen(kw_only=True)
class PointField(Kind):
    keys = ("B",)
    vector = uses_energy = True

    point: np.ndarray

    @classmethod
    def read(cls, table: Mapping[str, object], reader: Reader) -> Self:
        return cls(unit="T", point=reader.point(table["B"]))

    def prepare(self, discretisation: Discretisation) -> Components:
        model, point = discretisation.model, self.point
        domain, radial = model.domain, model.geometry.radial
        if not (location := locate(domain, point, model.real(domain))):
            raise InputError(
                f"The point {place(point)} lies outside the mesh. It is in metres, whatever the "
                "unit of the mesh file."
            )
        rank, cell, _ = location
        label = model.comm.bcast(
            domain.cell_labels[cell] if model.comm.rank == rank else None, rank
        )
        index, density = discretisation.material_of[label], discretisation.densities[label]
        material = discretisation.materials[index]
        directions = field_directions(model.geometry.sense)
        alike = (discretisation.material_of == index) & (discretisation.densities == density)
        if model.outside:
            alike[model.outside.label] = False
        radius = _clearance(discretisation, alike, point)
        where = f"region '{model.materials[label].name}'"
        reason = _obstacle(material.law, bool(material.datum), radial and bool(density), where)
        if not radius > 1e-7 * max(model.outline.extent):
            reason = reason or "the point lies on an interface or a boundary"
        if reason:
            return lambda witness, bound: estimated_at(witness, bound, point, directions, reason)

        centre = point
        if not radial:
            weights: tuple[Expr | None, Expr] = _on_disc(point, radius)
        elif point[0] <= NEAR_AXIS * (radius - point[0]):
            centre, radius = point * (0, 1), radius - point[0]
            weights = _about_axis(point, radius)
        else:
            weights = _on_ring(point, radius := min(radius, point[0] / 2))
        cells = domain.cells(np.flatnonzero(alike[domain.cell_labels]))
        size = float(radius**-3 / (model.geometry.ring_length_at(point + radius) if radial else 1))
        # Integrating by parts turns the weight on B into a source.
        sources = [
            None
            if weight is None
            else Datum(
                -ufl.dot(ufl.grad(weight), ufl.as_vector(way)),
                cells,
                "The weight is",
                model.geometry.ring_length,
                size,
            )
            for weight, way in zip(weights, directions.tolist(), strict=True)
        ]

        def components(witness: Witness, _: EnergyBound) -> list[Functional | QuantityBound]:
            space = witness.u.space
            near = space.domain.cells(np.flatnonzero(alike[space.domain.cell_labels]))
            low, high = near.bounds
            cells = near.cells[
                np.linalg.norm(np.clip(centre, low, high) - centre, axis=1) <= radius
            ]
            on_mesh = space.domain, space.element, material.load_rule, cells
            return [Functional(sources=[DatumOnMesh(s, *on_mesh)]) if s else ZERO for s in sources]

        return components


def _obstacle(law: Law, formula: bool, ring_current: bool, where: str) -> str:
    if not law.linear:
        return f"the point lies in {where}, which is not linear"
    if not law.isotropic:
        return f"the point lies in {where}, which is not isotropic"
    if law.varies or formula:
        return f"the point lies in {where}, whose data are not uniform"
    return f"the point lies in {where}, which carries a ring current" if ring_current else ""


def _clearance(discretisation: Discretisation, alike: np.ndarray, point: np.ndarray) -> float:
    """A little less than the distance to the rim of the cells with these labels. Collective."""
    model = discretisation.model
    domain, space = model.domain, FacetSpace(model.domain, np.full((1, 2), 0.5))
    inside = np.broadcast_to(alike[domain.cell_labels, None, None], space.dofs.shape)
    rim = (
        (space.sum(inside)[space.dofs] == 1)[..., 0] | exterior(domain) | (domain.facet_labels > 0)
    )
    facets = domain.facets(np.argwhere(rim & inside[..., 0]))
    if model.geometry.radial:  # a ball may hold the axis
        facets = facets[facets.bounds[1][:, 0] > 0]
    return 0.97 * min(model.comm.allgather(facets.distance(point)))


def _bump(point: np.ndarray, radius: float) -> tuple[Expr, Expr]:
    """1 - s^2, where s is the distance in radii; and its power, inside the disc."""
    way = (symbols(2).x - Parameter(2, point)) * Parameter(2, 1 / radius)
    height = 1 - ufl.inner(way, way)
    return height, ufl.conditional(ufl.gt(height, 0), height**POWER, 0.0)


def _on_disc(point: np.ndarray, radius: float) -> tuple[Expr, Expr]:
    weight = Parameter(2, (POWER + 1) / (pi * radius**2)) * _bump(point, radius)[1]
    return weight, weight


def _ball(power: float, radius: float) -> float:
    """The integral of (1 - s^2)^power over the ball."""
    return pi**1.5 * radius**3 * gamma(power + 1) / gamma(power + 2.5)


def _about_axis(point: np.ndarray, radius: float) -> tuple[Expr | None, Expr]:
    """For a ball about the nearest point of the axis. A harmonic function's value off its centre is
    a series of moments with solid harmonics, and over a ring only orders 1 and 0 are left."""
    way = (symbols(2).x - Parameter(2, point * (0, 1))) * Parameter(2, 1 / radius)
    (height, bump), off = _bump(point * (0, 1), radius), max(point[0], 0) / radius
    degrees = range(2 + int(-18 / log10(2 * off)) if off > 1e-15 else 1)

    def weight(order: int) -> Expr:
        total, before, harmonic, previous, at_point = 0, 0, way[0] ** order, 0.0, 1.0
        for n in degrees[order:]:
            moment = pi * gamma(n + 1.5) * gamma(POWER + 1) / gamma(n + POWER + 2.5)
            factor = (n + 0.5) * at_point * off**n / (moment * (n * (n + 1)) ** order * radius**3)
            total += Parameter(2, factor) * harmonic if factor else 0
            up, down = (2 * n + 1) / (n + 1 - order), (n + order) / (n + 1 - order)
            before, harmonic = harmonic, up * way[1] * harmonic - down * (1 - height) * before
            previous, at_point = at_point, -down * previous
        return bump * total

    return weight(1) if len(degrees) > 1 else None, weight(0)


def _on_ring(point: np.ndarray, radius: float) -> tuple[Expr, Expr]:
    """The means over each ring of the ball's weight (1 - s^2)^k, with k = POWER - 1/2.

    On the ring through x it is a multiple of (m - w^2)^k with w = sin(phi / 2). B_r takes a factor
    cos(phi) = 1 - 2 w^2. The series are those of d(phi) = 2 dw / sqrt(1 - w^2).
    """
    (height, bump), k = _bump(point, radius), POWER - 0.5
    ratio = Parameter(2, radius**2 / (4 * point[0])) / symbols(2).x[0]
    moments = [gamma(n + 0.5) * gamma(k + 1) / gamma(n + k + 1.5) for n in range(TERMS)]
    roots = np.array([gamma(n + 0.5) / (gamma(n + 1) * pi**0.5) for n in range(TERMS)])
    factor = Parameter(2, 1 / (pi * _ball(k, radius))) * bump * ufl.sqrt(ratio)

    def mean(series: np.ndarray) -> Expr:
        total = 0
        for coefficient in (series * moments)[::-1]:
            total = total * (height * ratio) + float(coefficient)
        return factor * total

    return mean(roots - 2 * np.append(0, roots[:-1])), mean(roots)
