"""The coils of a problem file."""

from collections.abc import Callable

import numpy as np

from meshes.initial.data import Group
from solver.input.sections.materials import ValueReader
from solver.input.sections.selection import Regions, matching, no_match, overlapping
from solver.input.values import Table, at, heading
from solver.problem.coils import Coil
from solver.runtime.errors import InputError


def coils_of(reader: ValueReader, regions: Regions) -> dict[str, Coil]:
    coils = {}
    for name, table in reader.description.coils.items():
        densities, title = np.zeros(len(regions.measures)), heading("coil", name)
        with at(f"{title} turns"):
            for pattern in table.get("turns", {}):
                if pair := overlapping(matching(pattern, regions.groups)):
                    raise InputError(
                        f"'{pattern:.60}' matches both '{pair[0]}' and '{pair[1]}', which overlap, "
                        "so its turns would count twice. Name the regions that you mean."
                    )
            counts = _by_group(table.get("turns", {}), regions, reader.number)
            # As with tables, a later entry replaces an earlier one.
            for group, count in {group.key: (group, n) for group, n in counts}.values():
                densities[group.members] += count / regions.measure(group)
        with at(f"{title} density"):
            formulas = _apart(_by_group(table.get("density", {}), regions, reader.formula))
        if not (densities.any() or formulas):
            raise InputError(f"{title}: It has no turns. Give them as in turns = {{ slot = 20 }}.")
        with at(f"{title} current"):
            current = reader.number(table.get("current", 0))
        turns = densities * regions.measures
        coils[name] = Coil(
            densities, current, formulas, abs(turns.sum()) <= 1e-9 * abs(turns).sum()
        )
    return coils


def _apart[T](values: list[tuple[Group, T]]) -> tuple[tuple[np.ndarray, T], ...]:
    """Each value with the labels that no later one has."""
    last = {label: k for k, (group, _) in enumerate(values) for label in group.members.tolist()}
    return tuple(
        (np.array([label for label in sorted(last) if last[label] == k]), values[k][1])
        for k in sorted(set(last.values()))
    )


def _by_group[T](
    table: Table, regions: Regions, read: Callable[[object], T]
) -> list[tuple[Group, T]]:
    values = []
    for pattern, value in table.items():
        if not (groups := matching(pattern, regions.groups)):
            raise no_match(pattern, regions.groups, "region")
        values += [(group, read(value)) for group in groups]
    return values
