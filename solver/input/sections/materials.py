"""What the tables of regions and coils put into the cells, and which of their keys are undone."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import ufl

from forms.geometry import Cartesian
from forms.symbols import Expr, Parameter, symbols
from forms.terms import manufactured_source
from meshes.initial.data import Group
from meshes.records import frozen
from meshes.slips import Remark, Slip, prefixed
from solver.input.description import Description
from solver.input.formulas.evaluation import check_size, to_ufl
from solver.input.sections.selection import Regions, overlapping
from solver.input.values import Check, Table, at, formula, heading
from solver.physics.bh_table import BHTable
from solver.problem.coils import Coil
from solver.problem.model import Material
from solver.problem.spelling import chosen
from solver.runtime.errors import InputError


@frozen(kw_only=True)
class ValueReader(Check):
    """The `Reader` of a problem file's formulas, on a mesh with this geometry."""

    description: Description
    geometry: Cartesian
    is_stored: bool

    @cached_property
    def exact(self) -> Expr | None:
        with at("[exact] u"):
            return self.description.exact and self.field(self.description.exact)

    def field(self, value: object, numbers: Table | None = None, **variables: Expr) -> Expr:
        """A formula in x, y and z, and in these further names."""
        d, known = self.geometry.dimension, {**self.parameters, **(numbers or {})}
        variables = {"xyz"[i]: symbols(d).x[i] for i in range(d)} | variables
        node = formula(value, known)
        if not self.is_stored:
            check_size(node, variables)
        return to_ufl(node, variables, known, d)

    def law(self, value: object, **numbers: float) -> Expr:
        return self.field(value, numbers, t=symbols(self.geometry.dimension).t)

    def turned(self, value: object) -> Expr:
        if not isinstance(value, list) or len(value) != 2:
            raise InputError("This needs the two components, as in [0, 1].")
        x, y = map(self.field, value)
        sense = self.geometry.sense
        if isinstance(x, Parameter) and isinstance(y, Parameter):
            return Parameter(2, sense * np.array([-y.value, x.value]))
        return ufl.as_vector([-sense * y, sense * x])

    def data(self, value: object) -> Expr | None:
        if not chosen(str(value), ["exact"]) or str(value).strip() in self.parameters:
            return self.field(value)
        if self.exact is None:
            raise InputError('"exact" needs the solution, as u in a table [exact].')
        return None


@frozen()
class _Entry:
    """A key of a region's table, or a pattern in a coil's, with the groups that it matches."""

    title: str
    key: str
    slot: str
    value: object
    groups: list[Group]
    is_default: bool
    is_total: bool = False

    @cached_property
    def places(self) -> list[list[Hashable]]:
        """For each group, what a later entry could take from it. Turns go only by whole groups."""
        parts = ([g.key] if self.key == "turns" else g.members for g in self.groups)
        return [[(self.slot, part) for part in of_group] for of_group in parts]


def _undone(entries: Sequence[_Entry]) -> Iterator[Remark]:
    """Where later entries undo one, the problem is not the one that was written."""
    last = {place: entry for entry in entries for group in entry.places for place in group}
    for entry in entries:
        if entry.is_total and (pair := overlapping(entry.groups)):
            yield Slip(
                "partial_current",
                f"{entry.title} is given to both '{pair[0]}' and '{pair[1]}', which overlap, so "
                "the total of the first differs. Name the regions that you mean.",
            )
        winners = [[last[place] for place in group] for group in entry.places]
        if not (others := [w for group in winners for w in group if w is not entry]):
            continue
        if len(others) == sum(map(len, winners)) and (entry.is_total or not entry.is_default):
            text = (
                f"{entry.title} has no effect: later keys, such as {others[0].title}, replace it "
                "everywhere. Remove it, or put the more general one first."
            )
            is_repeated = all((w.key, w.value) == (entry.key, entry.value) for w in others)
            yield text if is_repeated and not entry.is_total else Slip("overridden", text)
        elif entry.is_total and any(entry in group and len(set(group)) > 1 for group in winners):
            yield Slip(
                "partial_current",
                f"{entry.title} is spread over the whole region, but {others[0].title} replaces it "
                f"in a part, so the total differs. Give each part its own {entry.key}.",
            )


def coil_of(reader: ValueReader, regions: Regions, name: str) -> tuple[Coil, list[Remark]]:
    table, title, entries = reader.description.coils[name], heading("coil", name), []

    def groups_of(key: str, pattern: str, value: object) -> list[Group]:
        groups = regions.named(pattern)
        entries.append(
            _Entry(f"{title} {key} '{pattern}'", key, key, value, groups, pattern == "*")
        )
        return groups

    counts, formulas = dict[str, tuple[Group, float]](), dict[int, Expr]()
    with at(f"{title} turns"):
        for pattern, count in table.turns.items():
            if pair := overlapping(groups := groups_of("turns", pattern, count)):
                raise InputError(
                    f"'{pattern:.60}' matches both '{pair[0]}' and '{pair[1]}', which overlap, so "
                    "its turns would count twice. Name the regions that you mean."
                )
            counts |= {group.key: (group, count) for group in groups}
    with at(f"{title} density"):
        for pattern, density in table.density.items():
            for group in groups_of("density", pattern, density):
                formulas |= dict.fromkeys(group.members.tolist(), reader.field(density))
    densities = np.zeros(len(regions.measures))
    for group, count in counts.values():
        densities[group.members] += count / regions.measure(group)
    if not (densities.any() or formulas):
        raise InputError(f"{title}: It has no turns. Give them as in turns = {{ slot = 20 }}.")
    for label in [k for k, density in formulas.items() if isinstance(density, Parameter)]:
        densities[label] += formulas.pop(label).value  # a constant is as good as turns
    shared = _sharing({label: id(formulas[label]) for label in sorted(formulas)})
    varying = tuple((np.array(labels), formulas[labels[0]]) for labels in shared)
    turns = densities * regions.measures
    cancels = abs(turns.sum()) <= 1e-9 * abs(turns).sum()
    return Coil(densities, table.current, varying, cancels), list(_undone(entries))


def _sharing(contents: Mapping[int, Hashable]) -> list[list[int]]:
    """The labels, gathered by their content."""
    labels = defaultdict(list)
    for label, content in contents.items():
        labels[content].append(label)
    return list(labels.values())


def materials_of(
    reader: ValueReader,
    regions: Regions,
    tables: Mapping[str, BHTable],
    coils: Mapping[str, Coil],
    sources: Sequence[tuple[np.ndarray, Expr]],
) -> tuple[tuple[Material, ...], list[Remark]]:
    """The materials by cell label, and remarks.

    Labels with the same values share one material. `sources` are added on the given labels.
    """
    d, entries = reader.geometry.dimension, []
    slots: list[dict[str, tuple[str, Any]]] = [{} for _ in regions.measures]  # a key and its value
    everything = [Group("*", None, np.arange(len(slots)))]
    for name, table in reader.description.regions.items():
        with at(heading("region", name)):
            groups = everything if name == "*" else regions.named(name)
        for key in map(reader.description.physics.key, table):
            given = table[key.name]
            with at(title := f"{heading('region', name)} {key.name}"):
                with_file = {**given, "table": tables[name]} if key.kind == "file" else given
                value: Any = key.read(with_file, reader)
            for group in groups:
                share = Parameter(d, value / regions.measure(group)) if key.total else value
                for label in group.members:
                    slots[label][key.slot] = key.name, share
            is_total = key.total and value != 0
            entries.append(_Entry(title, key.name, key.slot, given, groups, name == "*", is_total))

    wound = sum((coil.current * coil.densities for coil in coils.values()), 0 * regions.measures)
    added: list[list[Expr]] = [[] for _ in slots]
    varying = [(on, Parameter(d, c.current) * f) for c in coils.values() for on, f in c.formulas]
    for members, source in (*varying, *sources):
        for label in members:
            added[label].append(source)
    contents: dict[int, Hashable] = {
        k: k if wound[k] or added[k] else frozenset((slot, id(v)) for slot, (_, v) in s.items())
        for k, s in enumerate(slots)
    }
    materials, remarks = {}, list(_undone(entries))
    for labels in _sharing(contents):
        first, name = labels[0], regions.name_of(labels)
        samples = np.vstack([regions.samples[label] for label in labels])
        material, its_remarks = _material(
            reader, name, slots[first], float(wound[first]), added[first], samples
        )
        remarks += prefixed(f"Region '{name}': ", its_remarks)
        materials.update(dict.fromkeys(labels, material))
    return tuple(materials[label] for label in range(len(slots))), remarks


def _material(
    reader: ValueReader,
    name: str,
    slots: Mapping[str, tuple[str, Any]],
    wound: float,
    added: list[Expr],
    samples: np.ndarray,
) -> tuple[Material, list[Remark]]:
    physics, d = reader.description.physics, reader.geometry.dimension
    if "law" not in slots:
        keys = " or ".join(key.name for key in physics.keys if key.slot == "law")
        raise InputError(f"Region '{name}' has no law. Give {keys} in its table or [region.\"*\"].")
    with at(f"Region '{name}'"):
        law, remarks = physics.law(slots["law"][1], dict(slots.values()), samples)
        source = slots["source"][1] if "source" in slots else Parameter(d, 0.0)
        if source is None and law.lookup(law.symbols.g):
            raise InputError('"exact" data cannot be derived from a B-H table.')
    source = manufactured_source(law, reader.geometry, reader.exact) if source is None else source
    if wound:
        constant = isinstance(source, Parameter)
        source = Parameter(d, source.value + wound) if constant else source + Parameter(d, wound)
    return Material(name, law, _sum([source, *added])), remarks


def _sum(terms: list[Expr]) -> Expr:
    """By halves, since a chain of hundreds of line currents would be too deep to compile."""
    half = len(terms) // 2
    return _sum(terms[:half]) + _sum(terms[half:]) if half else terms[0]
