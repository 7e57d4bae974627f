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
from meshes.slips import Remark, Slip, prefixed
from solver.input.description import Description
from solver.input.formulas.evaluation import to_ufl
from solver.input.sections.replaced import regions_named, replaced_keys
from solver.input.sections.selection import Regions, no_match
from solver.input.values import at, formula, heading
from solver.physics.bh_table import BHTable
from solver.physics.keys import LawMaker, Magnet
from solver.physics.lamination import filled, on_edge
from solver.problem.coils import Coil
from solver.problem.model import Material
from solver.problem.spelling import chosen
from solver.runtime.errors import InputError

_UNWEAKENED = Slip(
    "fill_with_coercivity",
    "fill does not weaken a magnet that is given by coercivity. Give its remanence instead, which "
    "is mu0 * relative_permeability * coercivity, or fill = 1 if the magnet is solid.",
)


@dataclass(frozen=True, eq=False)
class ValueReader:
    """The `Reader` of a problem file's values."""

    description: Description
    geometry: Cartesian
    given_table: BHTable | None = None

    @property
    def dimension(self) -> int:
        return self.geometry.dimension

    def number(self, value: object) -> float:
        return self.description.number(value)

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
        if not chosen(value, ["exact"]) or str(value).strip() in self.description.parameters:
            return self.formula(value)
        if self.description.exact is None:
            raise InputError('"exact" needs the solution, as u in a table [exact].')
        return None

    def law(self, value: object, **numbers: float) -> Expr:
        return self._expression(value, {"t": symbols(self.dimension).t}, numbers)

    @property
    def table(self) -> BHTable:
        assert self.given_table, "it is read with the file, if the key says that it names one"
        return self.given_table

    def _expression(self, value: object, more: dict[str, Expr], numbers: dict[str, float]) -> Expr:
        x, known = symbols(self.dimension).x, self.description.parameters | numbers
        variables = {"xyz"[i]: x[i] for i in range(self.dimension)} | more
        return to_ufl(formula(value, known), variables, known, self.dimension)


def materials_of(
    description: Description,
    regions: Regions,
    tables: Mapping[str, BHTable],
    geometry: Cartesian,
    exact: Expr | None,
    coils: Mapping[str, Coil],
    sources: Sequence[tuple[np.ndarray, Expr]],
) -> tuple[tuple[Material, ...], list[Remark]]:
    """The materials by cell label, and remarks.

    Labels with the same entries share one material. `sources` are added on the given labels.
    """
    entries: list[dict[str, object]] = [{} for _ in regions.measures]
    for name, table in description.regions.items():
        if not (groups := regions_named(name, regions)):
            with at(heading("region", name)):
                raise no_match(name, regions.groups, "region")
        reader = ValueReader(description, geometry, tables.get(name))
        for key in map(description.physics.key, table):
            with at(f"{heading('region', name)} {key.name}"):
                entry = key.read(table[key.name], reader)
            for group in groups:
                share = entry
                if key.total:
                    share = reader.constant(cast(float, entry) / regions.measure(group))
                for label in group.members:
                    entries[label][key.slot] = share

    wound = sum((coil.current * coil.densities for coil in coils.values()), 0 * regions.measures)
    for label in np.flatnonzero(wound):
        entries[label]["wound"] = float(wound[label])
    added = [(on, Parameter(2, c.current) * f) for c in coils.values() for on, f in c.formulas]
    for members, source in (*added, *sources):
        for label in members:
            entries[label]["added"] = [*cast(list[Expr], entries[label].get("added", [])), source]
    sharing: dict[tuple[tuple[str, int], ...], list[int]] = {}
    for label, entry in enumerate(entries):
        sharing.setdefault(tuple(sorted((k, id(v)) for k, v in entry.items())), []).append(label)
    materials, remarks = {}, replaced_keys(description, regions)
    for labels in sharing.values():
        name = ", ".join(dict.fromkeys(regions.innermost(label).key for label in labels))
        if len(labels) > 1:  # a region that holds just these says it shorter
            name = next((g.key for g in regions.groups if g.members.tolist() == labels), name)
        samples = np.vstack([regions.samples[label] for label in labels])
        material, its_remarks = _material(
            name, entries[labels[0]], description, geometry, exact, samples
        )
        remarks += prefixed(f"Region '{name}': ", its_remarks)
        materials.update(dict.fromkeys(labels, material))
    return tuple(materials[label] for label in range(len(entries))), remarks


def _material(
    name: str,
    entries: Mapping[str, object],
    description: Description,
    geometry: Cartesian,
    exact: Expr | None,
    samples: np.ndarray,
) -> tuple[Material, tuple[Remark, ...]]:
    if "law" not in entries:
        keys = " or ".join(key.name for key in description.physics.keys if key.slot == "law")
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
    source = _sum([source, *cast(list[Expr], entries.get("added", []))])
    if fill < 1 and sizes.coercivity is not None and sizes.coercivity.any():
        return Material(name, law, source), (*made.warnings, _UNWEAKENED)
    return Material(name, law, source), made.warnings


def _sum(terms: list[Expr]) -> Expr:
    """By halves, since a chain of hundreds of line currents would be too deep to compile."""
    half = len(terms) // 2
    return _sum(terms[:half]) + _sum(terms[half:]) if half else terms[0]


def _sizes(vector: Expr, x: np.ndarray) -> np.ndarray:
    """Its lengths at these points, where it has a value."""
    sizes = np.linalg.norm(Program(*trees_of(vector, x.shape[1]))(named("x", x)), axis=0)
    return sizes[np.isfinite(sizes)] if np.isfinite(sizes).any() else np.zeros(1)
