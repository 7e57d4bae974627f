"""The materials that the region tables of a problem file describe."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from forms.laws.law import Law, tabulated_mu
from forms.symbols import Expr, Parameter, symbols
from forms.terms import manufactured_source
from meshes.data import Group
from solver.errors import InputError
from solver.input.document import LAWS, SOURCES, Document, at, formula, heading
from solver.input.evaluation import to_ufl
from solver.input.selection import Regions, matching, no_match
from solver.input.tables.reading import BHTable
from solver.physics.curve import MU0
from solver.physics.magnets import curve_of
from solver.problem.model import Material
from solver.problem.spelling import chosen


@dataclass(frozen=True, eq=False)
class _Given:
    """A key of a region table, what it sets, and where."""

    table: str
    key: str
    slot: str
    groups: list[Group]


def expression(document: Document, value: Any, dimension: int, law: bool = False) -> Expr:
    """A formula in x, y and z, and in t if it is a law."""
    s = symbols(dimension)
    variables = {"xyz"[i]: s.x[i] for i in range(dimension)} | ({"t": s.t} if law else {})
    return to_ufl(formula(value, document.parameters), variables, document.parameters, dimension)


def means_exact(document: Document, value: Any) -> bool:
    meant = bool(chosen(value, ["exact"])) and value.strip() not in document.parameters
    if meant and document.exact is None:
        raise InputError('"exact" needs the solution, as u in a table [exact].')
    return meant


def materials_of(
    document: Document, regions: Regions, tables: Mapping[str, BHTable], dimension: int, exact: Expr
) -> tuple[tuple[Material, ...], list[str]]:
    """The materials by cell label, and warnings.

    Labels with the same entries share one material, and so its kernels.
    """
    given: list[_Given] = []
    entries: list[dict[str, Any]] = [{} for _ in regions.measures]
    for name, table in document.regions.items():
        everything = [Group("*", None, np.arange(len(entries)))]
        groups = everything if name == "*" else matching(name, regions.groups)
        if not groups:
            with at(heading("region", name)):
                raise no_match(name, regions.groups, "region")
        for key, value in table.items():
            with at(f"{heading('region', name)} {key}"):
                slot, entry = _entry(document, key, value, tables.get(name), dimension)
            given.append(_Given(name, key, slot, groups))
            for group in groups:
                own = (
                    Parameter(dimension, entry / regions.measure(group))
                    if key == "current"
                    else entry
                )
                for label in group.members:
                    entries[label][slot] = own

    sharing: dict[tuple[Any, ...], list[int]] = {}
    for label, entry in enumerate(entries):
        sharing.setdefault(tuple(sorted((k, id(v)) for k, v in entry.items())), []).append(label)
    materials, warnings = {}, _overridden(document, given)
    for labels in sharing.values():
        name = ", ".join(dict.fromkeys(regions.innermost(label).key for label in labels))
        material, doubts = _material(name, entries[labels[0]], document, dimension, exact)
        warnings += [f"Region '{name}': {doubt}" for doubt in doubts]
        materials.update(dict.fromkeys(labels, material))
    return tuple(materials[label] for label in range(len(entries))), warnings


def _overridden(document: Document, given: list[_Given]) -> list[str]:
    """Warnings of keys that later tables undo. Under "*", all but a current are just defaults."""
    last = {(g.slot, label): g for g in given for group in g.groups for label in group.members}
    warnings = []
    for entry in given:
        winners = [[last[entry.slot, label] for label in group.members] for group in entry.groups]
        others = [winner for group in winners for winner in group if winner is not entry]
        if not others:
            continue
        who = f"{heading('region', entry.table)} {entry.key}"
        by = f"{heading('region', others[0].table)} {others[0].key}"
        flows = entry.key == "current" and document.number(document.regions[entry.table]["current"])
        if len(others) == sum(map(len, winners)) and (entry.table != "*" or flows):
            warnings.append(
                f"{who} has no effect: later keys, such as {by}, replace it everywhere. Remove "
                "it, or put the more general table first."
            )
        elif flows and any(entry in group and len(set(group)) > 1 for group in winners):
            warnings.append(
                f"{who} is spread over the whole region, but {by} replaces it in a part, so the "
                "total differs. Give each part its own current."
            )
    return warnings


def _entry(
    document: Document, key: str, value: Any, table: BHTable | None, dimension: int
) -> tuple[str, Any]:
    """What a key sets, and to what. Alternatives set the same thing."""
    if key == "bh_curve" and table:
        return "law", {"mu": tabulated_mu(dimension), "table": table}
    if key in ("mu", "reluctivity"):
        return "law", {"mu": expression(document, value, dimension, law=True)}
    if key == "current":
        return "source", document.number(value)
    if key in SOURCES[document.magnetic]:
        manufactured = means_exact(document, value)
        return "source", None if manufactured else expression(document, value, dimension)
    if key == "remanence":
        if not isinstance(value, list) or len(value) != 2:
            raise InputError("This needs the two components [Bx, By], in T.")
        bx, by = map(document.number, value)
        return "shift", Parameter(dimension, [-by, bx])  # as B = (du/dy, -du/dx)
    if (number := document.number(value)) <= 0:
        raise InputError(f"This must be positive, not {number:g}.")
    if key == "relative_permeability":
        return "law", {"mu": Parameter(dimension, 1 / (MU0 * number))}
    return key, number


def _material(
    name: str, entries: dict[str, Any], document: Document, dimension: int, exact: Expr
) -> tuple[Material, list[str]]:
    if "law" not in entries:
        keys = " or ".join(LAWS[document.magnetic])
        raise InputError(f"Region '{name}' has no law. Give {keys} in its table or [region.\"*\"].")
    more: dict[str, Any] = {key: entries.get(key) for key in ("shift", "alpha", "lipschitz")}
    curve = None
    warnings: list[str] = []
    if table := entries["law"].get("table"):
        remanence = float(np.hypot(*entries["shift"].value)) if "shift" in entries else None
        with at(f"Region '{name}'"):
            curve, warnings = curve_of(table, remanence)
    law = Law(dimension, entries["law"]["mu"], table=curve, **more)
    source = entries.get("source", Parameter(dimension, 0.0))
    if source is None and law.table:
        raise InputError(f"Region '{name}': \"exact\" data cannot be derived from a B-H table.")
    source = manufactured_source(law, exact) if source is None else source
    return Material(name, law, source), warnings
