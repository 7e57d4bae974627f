"""The boundary tables of a problem file: their conditions, their facets, and what they join."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from forms.symbols import Parameter
from meshes.distributed.seams import Pairing
from meshes.initial.data import MeshData
from meshes.initial.sides import side_with, size_of
from meshes.slips import Remark, Slip, prefixed
from solver.input.description import Description
from solver.input.formulas.evaluation import check_names
from solver.input.formulas.where import Where
from solver.input.sections.boundary_tables import kind_of
from solver.input.sections.materials import ValueReader
from solver.input.sections.meshing import refusing
from solver.input.sections.selection import matching, no_match
from solver.input.sections.where_facets import select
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

    @property
    def names(self) -> list[str]:
        """The boundaries that are named by tables, or as their partners."""
        partners = [self.conditions[label - 1].name for label in self.partners.values()]
        return [name for name in (*self.tables, *partners) if name != "*"]


@dataclass(frozen=True, eq=False)
class Layout:
    """A plan on the first mesh. `labels` and `exterior` are indexed by [cell, local facet]."""

    plan: Plan
    mesh: MeshData
    labels: np.ndarray
    exterior: np.ndarray

    @property
    def named(self) -> np.ndarray:
        """Which facets have a condition, and not just that of "*"."""
        return np.array([False, *(c.name != "*" for c in self.plan.conditions)])[self.labels]

    @cached_property
    def sides(self) -> dict[tuple[int, int], tuple[np.ndarray, np.ndarray]]:
        """Those of each periodic pair that the mesh has, by their labels."""
        pairs = [pair for pair in self.plan.partners.items() if np.isin(pair, self.labels).any()]
        return {
            (a, b): (np.argwhere(self.labels == a), np.argwhere(self.labels == b)) for a, b in pairs
        }


@dataclass(frozen=True, eq=False)
class Joins:
    """What the mesh's geometry adds to a plan."""

    pairings: tuple[Pairing, ...] = ()
    outside: Outside | None = None
    warnings: tuple[Remark, ...] = ()
    rims: tuple[str, ...] = ()  # the open tables that no later one has replaced


def plan_of(description: Description, reader: ValueReader) -> Plan:
    tables = tuple(
        name for name, table in description.boundaries.items() if table.keys() - {"where"}
    )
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
    table, values = reader.description.boundaries[name], {}
    kind = kind_of(table)
    for key in (key for key in table if key != "where"):
        with at(f"{heading('boundary', name)} {key}"):
            values[key] = table[key] if kind.joins else reader.data(table[key])
    with at(heading("boundary", name)):
        return kind(name, values)


def layout_of(
    description: Description, plan: Plan, mesh: MeshData, exterior: np.ndarray
) -> tuple[Layout, list[Remark]]:
    """Without the axis. For the rank that holds the whole mesh."""
    labels, remarks, absent = np.zeros(mesh.cells.shape, np.int32), list[Remark](), []
    for label, name in enumerate(plan.tables, 1):
        sides = {label: name}
        if partner := plan.partners.get(label):
            sides[partner] = plan.conditions[partner - 1].name
        with at(heading("boundary", name)):
            optional = flag(description.boundaries[name].get("optional", False), "optional")
            if optional and not any(_is_given(description, side, mesh) for side in sides.values()):
                absent.append(label)
                continue
            for number, side in sides.items():
                facets, slips = _facets(description, side, mesh, exterior)
                labels[*facets.T] = number
                remarks += prefixed(f"{heading('boundary', side)} ", slips)
            if partner and label not in labels:
                raise InputError("It is paired with its own facets. Name the opposite side.")
    remarks += [
        Slip(
            "overridden",
            f"{heading('boundary', name)} has no effect: later tables replace it on every facet. "
            "Remove it, or put the more general table first.",
        )
        for label, name in enumerate(plan.tables, 1)
        if name != "*" and label not in labels and label not in absent  # "*" is only a default
    ]
    return Layout(plan, mesh, labels, exterior), remarks


def _is_given(description: Description, name: str, mesh: MeshData) -> bool:
    return "where" in description.boundaries.get(name, {}) or bool(matching(name, mesh.boundaries))


def _facets(
    description: Description, name: str, mesh: MeshData, exterior: np.ndarray
) -> tuple[np.ndarray, list[Slip]]:
    """Rows of (cell, local facet) that a boundary's name means, and the slips of its `where`."""
    where = description.boundaries.get(name, {}).get("where")
    groups = [] if name == "*" else matching(name, mesh.boundaries)
    if not groups and name != "*" and where is None:
        raise no_match(name, mesh.boundaries, "boundary")
    members = [group.members for group in groups]
    side = side_with(mesh, np.vstack(members)) if groups else np.argwhere(exterior)
    if where is None:
        return side, []
    with at("where"):
        test = formula(where, description.parameters)
        check_names(test, description.parameters | dict.fromkeys("xyz"[: mesh.dimension]))
        slack = 1e-10 * min(1.0, size_of(mesh))  # of a mesher's coordinates
        among = f"facet of '{name}'" if groups else "boundary facet"
        return select(Where(test, description.parameters, slack), mesh, side, among)


def joined(layout: Layout, image_label: int) -> tuple[MeshData, np.ndarray, Joins]:
    """Pair the periodic sides, and add the image of open space, whose cells will get this label.

    The facets' labels that are returned have rows for the image's cells too.
    """
    plan, mesh, labels = layout.plan, layout.mesh, layout.labels.copy()
    rims = [label for label, kind in enumerate(plan.conditions, 1) if isinstance(kind, Open)]
    if not (rims or plan.partners):
        return mesh, labels, Joins()
    from meshes.initial.outside import with_image  # these are slow to import
    from meshes.periodic.pairing import paired

    pairs, sides = list(layout.sides), list(layout.sides.values())
    names = [(plan.conditions[a - 1].name, plan.conditions[b - 1].name) for a, b in pairs]
    signs = [getattr(plan.conditions[a - 1], "sign", 1) for a, _ in pairs]
    for pair, (first, second) in zip(names, sides, strict=True):
        if not (len(first) and len(second)):
            raise InputError(
                f"A later table{', or the axis,' if plan.axis else ''} replaces one of the paired "
                f"boundaries {' and '.join(pair)}."
            )
    rim, outside = np.argwhere(np.isin(labels, rims)), None
    with refusing():
        mesh, motions = paired(mesh, sides, names)
    warnings = mesh.warnings[len(layout.mesh.warnings) :]
    for pair, motion in zip(names, motions, strict=True) if plan.axis else ():
        if motion.angle or abs(motion.shift[0]) > 1e-9 * abs(mesh.points).max():
            raise InputError(
                f"The boundaries {' and '.join(pair)} lie at different radii. A body of revolution "
                "can repeat only by a shift along its axis."
            )
    open_tables = tuple(plan.tables[label - 1] for label in rims if label in labels)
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
    return mesh, labels, Joins(tuple(pairings), outside, warnings, open_tables)
