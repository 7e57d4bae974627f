"""The boundary tables of a problem file: their conditions, their facets, and what they join."""

from dataclasses import dataclass, field, replace

import numpy as np

from forms.symbols import Parameter
from meshes.distributed.domain import Domain
from meshes.distributed.seams import Pairing
from meshes.initial.data import MeshData
from meshes.simplex.geometry import edge_lengths
from solver.input.document import Document
from solver.input.formulas.evaluation import check_names
from solver.input.formulas.where import Where
from solver.input.sections.boundary_tables import kind_of
from solver.input.sections.materials import ValueReader
from solver.input.sections.meshing import refusing
from solver.input.sections.selection import facets_of, matching, no_match
from solver.input.sections.where_facets import Candidates, select
from solver.input.values import at, flag, formula, heading
from solver.problem.conditions import Condition
from solver.problem.conditions.dirichlet import Dirichlet
from solver.problem.conditions.joined import Open, Periodic
from solver.problem.model import Outside
from solver.runtime.errors import InputError


@dataclass(frozen=True)
class Plan:
    """The conditions by label, from 1. Checkpoints store labels, so the order must never change.

    The file's tables come first. Then come the partner of each periodic one, the axis, and the two
    sides of an open sector's image.

    Attributes:
        tables: The names of those that give a condition.
        partners: By the label of a periodic table, the label of its other side.
    """

    conditions: tuple[Condition, ...]
    tables: tuple[str, ...]
    partners: dict[int, int]
    axis: int | None
    image_sides: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Joins:
    """What the mesh's geometry adds to a plan."""

    pairings: tuple[Pairing, ...] = ()
    outside: Outside | None = None
    warnings: list[str] = field(default_factory=list)
    withdrawn: list[str] = field(default_factory=list)  # warnings of cracks that are all paired
    rims: tuple[str, ...] = ()  # the open tables that no later one has replaced
    moved: float = 0  # the most that a vertex was moved, to make the sides match


def plan_of(document: Document, reader: ValueReader) -> Plan:
    tables = tuple(name for name, table in document.boundaries.items() if table.keys() - {"where"})
    conditions = [_condition(name, reader) for name in tables]
    partners = {}
    for label, condition in enumerate(conditions[:], 1):
        if isinstance(condition, Periodic):
            conditions.append(type(condition)(str(condition.values[condition.keys[0]]), {}))
            partners[label] = len(conditions)
    axis = None
    if reader.geometry.radial:
        conditions.append(Dirichlet("axis", {"dirichlet": Parameter(2, 0.0)}))
        axis = len(conditions)
    sides = len(conditions) + 1, len(conditions) + 2
    if partners and any(isinstance(condition, Open) for condition in conditions):
        conditions += [Periodic("outside", {})] * 2
    return Plan(tuple(conditions), tables, partners, axis, sides)


def _condition(name: str, reader: ValueReader) -> Condition:
    table, values = reader.document.boundaries[name], {}
    kind = kind_of(table)
    for key in (key for key in table if key != "where"):
        with at(f"{heading('boundary', name)} {key}"):
            values[key] = table[key] if kind.joins else reader.data(table[key])
    with at(heading("boundary", name)):
        return kind(name, values)


def facet_labels(
    document: Document, plan: Plan, mesh: MeshData, domain: Domain, outside: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """[cell of `domain`, local facet], and warnings. For the rank that holds the whole mesh."""
    labels, warnings, absent = np.zeros_like(domain.facet_labels), [], []
    for label, name in enumerate(plan.tables, 1):
        sides = [(label, name)]
        if partner := plan.partners.get(label):
            sides.append((partner, plan.conditions[partner - 1].name))
        with at(heading("boundary", name)):
            optional = flag(document.boundaries[name].get("optional", False), "optional")
            if optional and not any(_is_given(document, side, mesh) for _, side in sides):
                absent.append(label)
                continue
            for own, side in sides:
                pairs, remarks = _facets(document, side, mesh, domain, outside)
                labels[*pairs.T] = own
                warnings += [f"{heading('boundary', side)} {remark}" for remark in remarks]
            if partner and label not in labels:
                raise InputError("It is paired with its own facets. Name the opposite side.")
    warnings += [
        f"{heading('boundary', name)} has no effect: later tables replace it on every facet. "
        "Remove it, or put the more general table first."
        for label, name in enumerate(plan.tables, 1)
        if name != "*" and label not in labels and label not in absent  # "*" is only a default
    ]
    return labels, warnings


def _is_given(document: Document, name: str, mesh: MeshData) -> bool:
    return "where" in document.boundaries.get(name, {}) or bool(matching(name, mesh.boundaries))


def with_axis(document: Document, plan: Plan, labels: np.ndarray, axis: np.ndarray) -> list[str]:
    """Give the axis its own label. Returns warnings of the tables that this undoes."""
    before = set(np.unique(labels).tolist())
    labels[*axis.T] = plan.axis
    return [
        f"{heading('boundary', name)} has no effect: it lies on the axis, where u is always 0."
        for label, name in enumerate(plan.tables, 1)
        if label in before
        and label not in labels
        and document.boundaries[name].get("dirichlet") != 0
    ]


def _facets(
    document: Document, name: str, mesh: MeshData, domain: Domain, outside: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Rows of (cell, local facet) that a boundary's name means, and warnings."""
    where = document.boundaries.get(name, {}).get("where")
    groups = [] if name == "*" else matching(name, mesh.boundaries)
    if not groups and name != "*" and where is None:
        raise no_match(name, mesh.boundaries, "boundary")
    pairs = facets_of(domain, groups) if groups else outside
    if where is None:
        return pairs, []
    with at("where"):
        test = formula(where, document.parameters)
        check_names(test, document.parameters | dict.fromkeys("xyz"[: mesh.dimension]))
        extent = np.ptp(mesh.points, axis=0)
        slack = 1e-10 * min(1.0, extent.max())  # of a mesher's coordinates
        # However coarse the rounding, it must not confuse a vertex with its neighbours.
        shortest = edge_lengths(domain.corners(pairs[:, 0])).min(axis=1)
        errors = np.minimum(mesh.rounding, 0.02 * shortest)
        nodes, corners = domain.facet_nodes(pairs), domain.facet_corners(pairs)
        facets = Candidates(nodes, corners, domain.normals(pairs), errors, extent)
        among = f"facet of '{name}'" if groups else "boundary facet"
        chosen, warnings = select(Where(test, document.parameters, slack), facets, among)
    return pairs[chosen], warnings


def joined(
    plan: Plan, mesh: MeshData, labels: np.ndarray, image_label: int
) -> tuple[MeshData, np.ndarray, Joins]:
    """Pair the periodic sides, and add the image of open space.

    Args:
        labels: [cell of the mesh, local facet]. The result has rows for the image's cells too.
        image_label: The cell label that those will get.
    """
    rims = [label for label, kind in enumerate(plan.conditions, 1) if isinstance(kind, Open)]
    if not (rims or plan.partners or mesh.periodic is not None):
        return mesh, labels, Joins()
    from meshes.files import simplices
    from meshes.files.cracks import crack_warnings, is_crack  # these are slow to import
    from meshes.initial.outside import with_image
    from meshes.initial.sides import vertices_of
    from meshes.periodic.pairing import paired, unused_pairs

    pairs = [pair for pair in plan.partners.items() if np.isin(pair, labels).any()]
    sides = [(np.argwhere(labels == a), np.argwhere(labels == b)) for a, b in pairs]
    names = [(plan.conditions[a - 1].name, plan.conditions[b - 1].name) for a, b in pairs]
    signs = [getattr(plan.conditions[a - 1], "sign", 1) for a, _ in pairs]
    for pair, (first, second) in zip(names, sides, strict=True):
        if not (len(first) and len(second)):
            raise InputError(
                f"A later table{', or the axis,' * bool(plan.axis)} replaces one of the paired "
                f"boundaries {' and '.join(pair)}."
            )
    rim, outside, warnings = np.argwhere(np.isin(labels, rims)), None, unused_pairs(mesh, sides)
    with refusing():
        said, before = len(mesh.warnings), mesh.points
        mesh, motions = paired(mesh, sides, names) if sides else (mesh, [])
        warnings += mesh.warnings[said:]
    moved = float(np.linalg.norm(mesh.points - before, axis=1).max())
    for pair, motion in zip(names, motions, strict=True) if plan.axis else ():
        if motion.angle or abs(motion.shift[0]) > 1e-9 * abs(mesh.points).max():
            raise InputError(
                f"The boundaries {' and '.join(pair)} lie at different radii. A body of revolution "
                "can repeat only by a shift along its axis."
            )
    open_tables = tuple(plan.tables[label - 1] for label in rims if label in labels)
    cracks = list(filter(is_crack, mesh.warnings)) if sides else []
    if cracks:
        vertices = np.vstack([vertices_of(mesh, side) for pair in sides for side in pair])
        cracks *= not crack_warnings(mesh, simplices.facets_of(mesh.cells), vertices)
    pairings = [
        Pairing(pair, motion.matrix, motion.shift, sign)
        for pair, motion, sign in zip(pairs, motions, signs, strict=True)
    ]
    if len(rim):
        cuts = [(*side, motion) for side, motion in zip(sides, motions, strict=True)]
        with at(heading("boundary", plan.conditions[labels[*rim[0]] - 1].name)), refusing():
            image = with_image(mesh, rim, plan.axis is not None, cuts)
        mesh, outside = image.mesh, Outside(image_label, image.centre, image.radius)
        labels[*rim.T] = 0
        labels = np.pad(labels, [(0, len(mesh.cells) - len(labels)), (0, 0)])
        if image.sides and image.cut is not None:
            for label, side in zip(plan.image_sides, image.sides, strict=True):
                labels[*side.T] = label
            pairings.append(replace(pairings[image.cut], labels=plan.image_sides))
    return mesh, labels, Joins(tuple(pairings), outside, warnings, cracks, open_tables, moved)
