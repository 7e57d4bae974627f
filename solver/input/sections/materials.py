"""The materials that the region tables of a problem file describe."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import ufl
from numpy.typing import ArrayLike

from forms.geometry import Cartesian
from forms.intervals.conversion import trees_of
from forms.intervals.tree import Program, named
from forms.laws.law import Law, tabulated_mu
from forms.symbols import Expr, Parameter, symbols
from forms.terms import manufactured_source
from meshes.initial.data import Group
from solver.input.document import Document
from solver.input.formulas.evaluation import to_ufl
from solver.input.sections.selection import Regions, matching, no_match, overlapping
from solver.input.values import at, formula, heading
from solver.physics.bh_table import BHTable
from solver.physics.keys import LawMaker, Magnet, RegionKey
from solver.physics.lamination import filled, on_edge
from solver.problem.coils import Coil
from solver.problem.model import Material
from solver.problem.spelling import chosen
from solver.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class ValueReader:
    """The `Reader` of a problem file's values."""

    document: Document
    geometry: Cartesian
    given_table: BHTable | None = None

    @property
    def dimension(self) -> int:
        return self.geometry.dimension

    def number(self, value: object) -> float:
        return self.document.number(value)

    def constant(self, value: ArrayLike) -> Expr:
        return Parameter(self.dimension, value)

    def formula(self, value: object) -> Expr:
        """In x, y and z."""
        return self._expression(value, {}, {})

    def turned(self, value: object, names: str, unit: str) -> Expr:
        if not isinstance(value, list) or len(value) != 2:
            raise InputError(f"This needs the two components {names}, in {unit}.")
        x, y = map(self.formula, value)
        if isinstance(x, Parameter) and isinstance(y, Parameter):
            return self.constant(self.geometry.sense * np.array([-y.value, x.value]))
        return self.geometry.sense * ufl.as_vector([-y, x])

    def data(self, value: object) -> Expr | None:
        if not chosen(value, ["exact"]) or str(value).strip() in self.document.parameters:
            return self.formula(value)
        if self.document.exact is None:
            raise InputError('"exact" needs the solution, as u in a table [exact].')
        return None

    def law(self, value: object, **numbers: float) -> Expr:
        return self._expression(value, {"t": symbols(self.dimension).t}, numbers)

    @property
    def table(self) -> BHTable:
        assert self.given_table, "it is read with the file, if the key says that it names one"
        return self.given_table

    def _expression(self, value: object, more: dict[str, Expr], numbers: dict[str, float]) -> Expr:
        x, known = symbols(self.dimension).x, self.document.parameters | numbers
        variables = {"xyz"[i]: x[i] for i in range(self.dimension)} | more
        return to_ufl(formula(value, known), variables, known, self.dimension)


@dataclass(frozen=True, eq=False)
class _Given:
    """A key of a region's table, what was read from it, and where it applies."""

    table: str
    key: RegionKey
    entry: object
    groups: list[Group]


def materials_of(
    document: Document,
    regions: Regions,
    tables: Mapping[str, BHTable],
    geometry: Cartesian,
    exact: Expr | None,
    coils: Mapping[str, Coil],
    sources: Sequence[tuple[np.ndarray, Expr]],
) -> tuple[tuple[Material, ...], list[str]]:
    """The materials by cell label, and warnings.

    Labels with the same entries share one material. `sources` are added on the given labels.
    """
    given: list[_Given] = []
    entries: list[dict[str, object]] = [{} for _ in regions.measures]
    for name, table in document.regions.items():
        everything = [Group("*", None, np.arange(len(entries)))]
        groups = everything if name == "*" else matching(name, regions.groups)
        if not groups:
            with at(heading("region", name)):
                raise no_match(name, regions.groups, "region")
        reader = ValueReader(document, geometry, tables.get(name))
        for key in map(document.physics.key, table):
            with at(f"{heading('region', name)} {key.name}"):
                entry = key.read(table[key.name], reader)
            given.append(_Given(name, key, entry, groups))
            for group in groups:
                own = (
                    reader.constant(cast(float, entry) / regions.measure(group))
                    if key.total
                    else entry
                )
                for label in group.members:
                    entries[label][key.slot] = own

    wound = sum((coil.current * coil.densities for coil in coils.values()), 0 * regions.measures)
    for label in np.flatnonzero(wound):
        entries[label]["wound"] = float(wound[label])
    added = [(own, Parameter(2, c.current) * f) for c in coils.values() for own, f in c.formulas]
    for members, source in (*added, *sources):
        for label in members:
            entries[label]["added"] = [*cast(list[Expr], entries[label].get("added", [])), source]
    sharing: dict[tuple[tuple[str, int], ...], list[int]] = {}
    for label, entry in enumerate(entries):
        sharing.setdefault(tuple(sorted((k, id(v)) for k, v in entry.items())), []).append(label)
    materials, warnings = {}, _overridden(given)
    for labels in sharing.values():
        name = ", ".join(dict.fromkeys(regions.innermost(label).key for label in labels))
        if len(labels) > 1:  # a region that holds just these says it shorter
            name = next((g.key for g in regions.groups if g.members.tolist() == labels), name)
        samples = np.vstack([regions.samples[label] for label in labels])
        material, doubts = _material(name, entries[labels[0]], document, geometry, exact, samples)
        warnings += [f"Region '{name}': {doubt}" for doubt in doubts]
        materials.update(dict.fromkeys(labels, material))
    return tuple(materials[label] for label in range(len(entries))), warnings


def _overridden(given: list[_Given]) -> list[str]:
    """Warnings of keys that later tables undo. Under "*", all but a total are just defaults."""
    last = {(g.key.slot, label): g for g in given for group in g.groups for label in group.members}
    warnings = []
    for entry in given:
        winners = [
            [last[entry.key.slot, label] for label in group.members] for group in entry.groups
        ]
        others = [winner for group in winners for winner in group if winner is not entry]
        who = f"{heading('region', entry.table)} {entry.key.name}"
        flows = entry.key.total and entry.entry
        if flows and (pair := overlapping(entry.groups)):
            warnings.append(
                f"{who} is given to both '{pair[0]}' and '{pair[1]}', which overlap, so the total "
                "of the first differs. Name the regions that you mean."
            )
        if not others:
            continue
        by = f"{heading('region', others[0].table)} {others[0].key.name}"
        if len(others) == sum(map(len, winners)) and (entry.table != "*" or flows):
            warnings.append(
                f"{who} has no effect: later keys, such as {by}, replace it everywhere. Remove "
                "it, or put the more general table first."
            )
        elif flows and any(entry in group and len(set(group)) > 1 for group in winners):
            warnings.append(
                f"{who} is spread over the whole region, but {by} replaces it in a part, so the "
                f"total differs. Give each part its own {entry.key.name}."
            )
    return warnings


def _material(
    name: str,
    entries: Mapping[str, object],
    document: Document,
    geometry: Cartesian,
    exact: Expr | None,
    samples: np.ndarray,
) -> tuple[Material, tuple[str, ...]]:
    if "law" not in entries:
        keys = " or ".join(document.physics.names("law"))
        raise InputError(f"Region '{name}' has no law. Give {keys} in its table or [region.\"*\"].")
    d, (shift, offset) = geometry.dimension, cast(Magnet[Expr], entries.get("magnet", Magnet()))
    sizes = Magnet(*(None if v is None else _sizes(v, samples) for v in (shift, offset)))
    alpha, lipschitz = (cast(float | None, entries.get(key)) for key in ("alpha", "lipschitz"))
    with at(f"Region '{name}'"):
        made = cast(LawMaker, entries["law"])(sizes)
        mu = tabulated_mu(d) if made.table else made.mu
        law = Law(d, mu, None, shift, offset, made.table, alpha, lipschitz)
        fill, axis = cast(float, entries.get("fill", 1)), cast(int | None, entries.get("sheets"))
        if made.diagonal:
            parts = [filled(replace(law, mu=mu), fill) for mu in made.diagonal]
            flux = ufl.as_vector([part.mu * law.symbols.g[k] for k, part in enumerate(parts)])
            law = replace(parts[0], mu=None, general=flux)
        if fill < 1 and axis is not None:
            law = on_edge(law, fill, axis)
        elif fill < 1 and not made.diagonal:
            law = filled(law, fill)
    source: Expr = entries.get("source", Parameter(d, 0.0))
    if source is None and law.table:
        raise InputError(f"Region '{name}': \"exact\" data cannot be derived from a B-H table.")
    source = manufactured_source(law, geometry, exact) if source is None else source
    if wound := cast(float, entries.get("wound")):
        constant = isinstance(source, Parameter)
        source = Parameter(d, source.value + wound) if constant else source + Parameter(d, wound)
    source = sum(cast(list[Expr], entries.get("added", [])), source)
    return Material(name, law, source), made.warnings


def _sizes(vector: Expr, x: np.ndarray) -> np.ndarray:
    """Its lengths at these points, where it has a value."""
    sizes = np.linalg.norm(Program(*trees_of(vector, x.shape[1]))(named("x", x)), axis=0)
    return sizes[np.isfinite(sizes)] if np.isfinite(sizes).any() else np.zeros(1)
