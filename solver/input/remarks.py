"""What a run says of a problem file first, so that a slip shows before the answers are trusted."""

from collections.abc import Sequence

import numpy as np

from forms.symbols import Parameter
from meshes.distributed.domain import Domain
from meshes.distributed.facets import exterior
from solver.input.document import Document
from solver.input.sections.selection import Regions, matching
from solver.problem.model import Material


def defaults(document: Document, regions: Regions) -> list[str]:
    """A device's part that no table names is easily left as air."""
    patterns = [name for name in document.regions if name != "*"]
    for table in document.coils.values():
        patterns += [*table.get("turns", {}), *table.get("density", {})]
    named = {label for p in patterns for g in matching(p, regions.groups) for label in g.members}
    left = dict.fromkeys(
        regions.innermost(k).key for k in range(len(regions.measures)) if k not in named
    )
    names = ", ".join([*left][:12]) + ", ..." * (len(left) > 12)
    return [f'Regions with only the keys of [region."*"]: {names}.'] * bool(
        document.physics.vacuum and named and left
    )


def bare_boundary(document: Document, domain: Domain) -> list[str]:
    """Collective."""
    bare = domain.comm.allreduce(int((exterior(domain) & (domain.facet_labels == 0)).sum()))
    return [
        "Where the boundary has no condition, flux crosses it at a right angle, as into ideal iron."
    ] * bool(document.physics.vacuum and bare)


def net_current(document: Document, regions: Regions, materials: Sequence[Material]) -> list[str]:
    """As when a coil's two sides have the same sign. It is not worked out for formulas."""
    sources = [material.source for material in materials[: len(regions.measures)]]
    if not document.physics.vacuum or document.axisymmetric or document.pairs:
        return []
    if not all(isinstance(source, Parameter) for source in sources):
        return []
    currents = np.array([float(source.value) for source in sources]) * regions.measures
    return [
        f"The currents add up to {currents.sum():.6g} A, which returns along the boundary."
    ] * bool(abs(currents.sum()) > 1e-6 * abs(currents).sum())


def doubtful_depth(document: Document, extent: Sequence[float]) -> list[str]:
    """One that was probably typed in the drawing's unit."""
    depth, unit = document.depth or 1, document.mesh.unit
    return [
        f"The depth is {depth:g} m, or {depth / max(extent):.0f} times the mesh's size. It is "
        f"always in metres, although the mesh is in {unit}."
    ] * (unit != "m" and depth > max(1, 20 * max(extent)))
