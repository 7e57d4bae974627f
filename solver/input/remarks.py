"""What a run says of a problem file first, so that a slip shows before the answers are trusted."""

from collections.abc import Sequence

import numpy as np

from forms.laws.law import Law
from forms.symbols import Parameter
from meshes.distributed.domain import Domain
from meshes.distributed.facets import exterior
from meshes.initial.data import MeshData
from meshes.initial.sides import is_exterior, place, size_of, vertices_of
from solver.input.description import Description
from solver.input.sections.selection import Regions, matching
from solver.problem.model import Material

STEEL = 20  # the relative permeability from which a contact at a corner slows the run


def defaults(description: Description, regions: Regions) -> list[str]:
    """A device's part that no table names is easily left as air."""
    patterns = [name for name in description.regions if name != "*"]
    for table in description.coils.values():
        patterns += [*table.get("turns", {}), *table.get("density", {})]
    named = {label for p in patterns for g in matching(p, regions.groups) for label in g.members}
    left = dict.fromkeys(
        regions.innermost(k).key for k in range(len(regions.measures)) if k not in named
    )
    if not (description.physics.vacuum and named and left):
        return []
    names = ", ".join([*left][:12]) + (", ..." if len(left) > 12 else "")
    return [f'Regions with only the keys of [region."*"]: {names}.']


def bare_boundary(description: Description, domain: Domain) -> list[str]:
    """Collective."""
    bare = domain.comm.allreduce(int((exterior(domain) & (domain.facet_labels == 0)).sum()))
    if not (description.physics.vacuum and bare):
        return []
    return [
        "Where the boundary has no condition, flux crosses it at a right angle, as into ideal iron."
    ]


def net_current(
    description: Description, regions: Regions, materials: Sequence[Material]
) -> list[str]:
    """As when a coil's two sides have the same sign. It is not worked out for formulas."""
    sources = [material.source for material in materials[: len(regions.measures)]]
    if not description.physics.vacuum or description.axisymmetric or description.pairs:
        return []
    if not all(isinstance(source, Parameter) for source in sources):
        return []
    currents = np.array([float(source.value) for source in sources]) * regions.measures
    if abs(currents.sum()) <= 1e-6 * abs(currents).sum():
        return []
    return [f"The currents add up to {currents.sum():.6g} A, which returns along the boundary."]


def doubtful_depth(description: Description, extent: Sequence[float]) -> list[str]:
    """One that was probably typed in the drawing's unit."""
    depth, unit = description.depth or 1, description.mesh.unit
    if unit == "m" or depth <= max(1, 20 * max(extent)):
        return []
    return [
        f"The depth is {depth:g} m, or {depth / max(extent):.0f} times the mesh's size. It is "
        f"always in metres, although the mesh is in {unit}."
    ]


def corner_contacts(
    description: Description, mesh: MeshData, labels: np.ndarray, materials: Sequence[Material]
) -> list[str]:
    """Flux crowds through such a point, and the solution converges very slowly there."""
    if not (vacuum := description.physics.vacuum) or mesh.dimension != 2:
        return []
    is_steel = np.array([_is_steel(material.law, vacuum) for material in materials])
    steel = MeshData(mesh.points, mesh.cells[is_steel[labels]])
    ends = vertices_of(steel, np.argwhere(is_exterior(steel)))
    if not len(contacts := np.flatnonzero(np.bincount(ends.ravel()) > 2)):
        return []
    others = f", and {len(contacts) - 1} more like it" if len(contacts) > 1 else ""
    return [
        f"Steel parts touch only at a corner, at {place(mesh.points[contacts[0]], size_of(mesh))}"
        f"{others}. The intervals hold, but will hardly narrow, and no real joint is like that. "
        "Draw a small gap there, or let the parts overlap."
    ]


def _is_steel(law: Law, vacuum: float) -> bool:
    if isinstance(law.mu, Parameter):
        return bool(STEEL * law.mu.value <= vacuum)
    return not law.linear and law.shift is None and law.offset is None
