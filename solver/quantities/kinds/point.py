"""B at a point.

In a linear region with uniform data, B is harmonic. So it is its own mean under any radial weight
on a disc, or with axisymmetry on a ball, that stays inside the region.
"""

from collections.abc import Mapping
from functools import partial
from typing import Self

import numpy as np

from forms.laws.law import Law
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
from solver.quantities.kinds.kind import Components, Kind, Reader
from solver.quantities.kinds.mean import field_directions
from solver.quantities.local import estimated_at
from solver.quantities.radial_weights import Weights
from solver.runtime.errors import InputError, place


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

        weights = Weights(point, radius, directions, model.geometry)

        def components(witness: Witness, _: EnergyBound) -> list[Functional | QuantityBound]:
            space = witness.u.space
            near = space.domain.cells(np.flatnonzero(alike[space.domain.cell_labels]))
            low, high = near.bounds
            ways = np.clip(weights.centre, low, high) - weights.centre
            cells = near.cells[np.linalg.norm(ways, axis=1) <= weights.radius]
            on_mesh = space.domain, space.element, material.load_rule, cells
            sources = weights.sources(space.domain.cells(cells))
            steep = partial(Functional, steepness=weights.steepness, support=weights.area)
            return [steep(sources=[DatumOnMesh(s, *on_mesh)]) if s else ZERO for s in sources]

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
