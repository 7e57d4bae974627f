"""The boundary tables of a problem file: their conditions, their facets, and what they join."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from forms.geometry import Inverted
from forms.laws.law import Law
from forms.symbols import Parameter
from meshes.distributed.seams import Pairing
from meshes.initial.axis import on_axis
from meshes.initial.data import MeshData, matching
from meshes.initial.sides import side_with, size_of
from meshes.records import frozen
from meshes.slips import Remark, Slip, prefixed
from solver.input.description import Description
from solver.input.formulas.where import Where, select
from solver.input.sections.materials import ValueReader
from solver.input.sections.selection import no_match
from solver.input.values import at, heading
from solver.problem.conditions import Condition, Dirichlet, Open, Periodic, kind_with
from solver.problem.model import Material, Outside
from solver.runtime.errors import InputError


class Plan:
    """The conditions by label, from 1. Checkpoints store labels, so the order must never change.

    The file's tables come first. Then come the partner of each periodic one, the axis, and the two
    sides of an open sector's image.

    Attributes:
        tables: By label, the names of those that give a condition.
        partners: By the label of a periodic table, the label of its other side.
        names: The boundaries that are named by tables, or as their partners.
    """

    def __init__(self, reader: ValueReader) -> None:
        given = reader.description.boundaries
        self.tables = dict(enumerate((k for k in given if given[k].keys() - {"where"}), 1))
        self.conditions = conditions = [_condition(name, reader) for name in self.tables.values()]
        self.partners, self.axis = dict[int, int](), 0
        for label, name in self.tables.items():
            if isinstance(condition := conditions[label - 1], Periodic):
                conditions.append(type(condition)(given[name][condition.keys[0]], {}))
                self.partners[label] = len(conditions)
        self.names = [condition.name for condition in conditions if condition.name != "*"]
        if reader.geometry.radial:
            conditions.append(Dirichlet("axis", {"dirichlet": Parameter(2, 0.0)}))
            self.axis = len(conditions)
        self.rims = [label for label in self.tables if isinstance(conditions[label - 1], Open)]
        self.image_sides = len(conditions) + 1, len(conditions) + 2
        if self.partners and self.rims:
            conditions += [Periodic("outside", {})] * 2

    def name(self, label: int) -> str:
        return self.conditions[label - 1].name


def _condition(name: str, reader: ValueReader) -> Condition:
    table, values = reader.description.boundaries[name], {}
    with at(title := heading("boundary", name)):
        kind = kind_with(keys := [key for key in table if key != "where"])
    for key in [] if kind.joins else keys:
        with at(f"{title} {key}"):
            values[key] = reader.data(table[key])
    with at(title):
        return kind(name, values)


@frozen()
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


def layout_of(
    description: Description, plan: Plan, mesh: MeshData, exterior: np.ndarray
) -> tuple[Layout, list[Remark]]:
    """Without the axis. For the rank that holds the whole mesh."""
    labels, remarks, absent = np.zeros(mesh.cells.shape, np.int32), list[Remark](), []
    for label, name in plan.tables.items():
        sides = {k: plan.name(k) for k in (label, plan.partners.get(label, label))}
        if description.boundaries[name].get("optional") and not any(
            "where" in description.boundaries.get(side, {}) or matching(side, mesh.boundaries)
            for side in sides.values()
        ):
            absent.append(label)
            continue
        with at(heading("boundary", name)):
            for number, side in sides.items():
                facets, slips = _facets(description, side, mesh, exterior)
                labels[*facets.T] = number
                remarks += prefixed(f"{heading('boundary', side)} ", slips)
            if len(sides) > 1 and label not in labels:
                raise InputError("It is paired with its own facets. Name the opposite side.")
    remarks += [
        Slip(
            "overridden",
            f"{heading('boundary', name)} has no effect: later tables replace it on every facet. "
            "Remove it, or put the more general table first.",
        )
        for label, name in plan.tables.items()
        if name != "*" and label not in labels and label not in absent  # "*" is only a default
    ]
    return Layout(plan, mesh, labels, exterior), remarks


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
        slack = 1e-10 * min(1.0, size_of(mesh))  # of a mesher's coordinates
        among = f"facet of '{name}'" if groups else "boundary facet"
        return select(Where(where, description.parameters, slack), mesh, side, among)


@frozen()
class Joins:
    """What the mesh's geometry adds to a plan."""

    pairings: tuple[Pairing, ...] = ()
    outside: Outside | None = None
    rims: tuple[str, ...] = ()  # the open tables that no later one has replaced


def joined(layout: Layout, image_label: int) -> tuple[MeshData, np.ndarray, Joins]:
    """Pair the periodic sides, and add the image of open space, whose cells will get this label.

    The facets' labels that are returned have rows for the image's cells too.
    """
    plan, mesh, labels = layout.plan, layout.mesh, layout.labels.copy()
    if not (plan.rims or plan.partners):
        return mesh, labels, Joins()
    from meshes.initial.outside import with_image  # these are slow to import
    from meshes.periodic.pairing import paired

    sides = list(layout.sides.values())
    names = [(plan.name(a), plan.name(b)) for a, b in layout.sides]
    for pair, (first, second) in zip(names, sides, strict=True):
        if not (len(first) and len(second)):
            raise InputError(
                f"A later table{', or the axis,' if plan.axis else ''} replaces one of the paired "
                f"boundaries {' and '.join(pair)}."
            )
    mesh, motions = paired(mesh, sides, names)
    pairings = []
    for (a, b), motion in zip(layout.sides, motions, strict=True):
        if plan.axis and (motion.angle or abs(motion.shift[0]) > 1e-9 * abs(mesh.points).max()):
            raise InputError(
                f"The boundaries {plan.name(a)} and {plan.name(b)} lie at different radii. A body "
                "of revolution can repeat only by a shift along its axis."
            )
        sign = getattr(plan.conditions[a - 1], "sign", 1)
        pairings.append(Pairing((a, b), motion.matrix, motion.shift, sign))
    if not len(rim := np.argwhere(np.isin(labels, plan.rims))):
        return mesh, labels, Joins(tuple(pairings))
    rims = tuple(plan.name(label) for label in plan.rims if label in labels)
    cuts = [(*side, motion) for side, motion in zip(sides, motions, strict=True)]
    with at(heading("boundary", plan.name(labels[*rim[0]]))):
        image = with_image(mesh, rim, bool(plan.axis), cuts)
    labels[*rim.T] = 0
    labels = np.pad(labels, [(0, len(image.mesh.cells) - len(labels)), (0, 0)])
    if image.sides and image.cut is not None:
        for label, side in zip(plan.image_sides, image.sides, strict=True):
            labels[*side.T] = label
        pairings.append(replace(pairings[image.cut], labels=plan.image_sides))
    if plan.axis:
        labels[*on_axis(image.mesh)[1].T] = plan.axis
    outside = Outside(image_label, image.centre, image.radius)
    return (
        replace(image.mesh, warnings=mesh.warnings),
        labels,
        Joins(tuple(pairings), outside, rims),
    )


def open_space(reader: ValueReader, plan: Plan, joins: Joins, outside: Outside) -> Material:
    """Kelvin's inversion keeps the law in the plane. With axisymmetry it changes the weight.

    An applied field is that of a current sheet on the rim, as a magnet of twice its size has.
    """
    description, shift = reader.description, None
    for name in (name for name in joins.rims if "applied" in description.boundaries[name]):
        with at(f"{heading('boundary', name)} applied"):
            field = reader.turned(description.boundaries[name]["applied"])
            if plan.axis or shift is not None or not isinstance(field, Parameter):
                raise InputError("This is one uniform field, in a planar problem.")
            for pairing in (p for p in joins.pairings if p.labels == plan.image_sides):
                change = pairing.matrix @ field.value - pairing.sign * field.value
                if abs(change).max() > 1e-9 * abs(field.value).max():
                    raise InputError(
                        "A uniform field does not repeat from this sector to the next. Model the "
                        "whole device, or a half of it with antiperiodic sides."
                    )
        shift = Parameter(2, 2 * field.value)
    law = Law(2, Parameter(2, description.physics.vacuum or 0), shift=shift)
    geometry = Inverted(2, tuple(outside.centre), outside.radius) if plan.axis else None
    return Material("open space", law, Parameter(2, 0.0), geometry)
