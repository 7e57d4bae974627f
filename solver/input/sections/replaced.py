"""Keys that later ones undo, so that the problem is not the one that was written."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from meshes.initial.data import Group
from meshes.slips import Remark, Slip
from solver.input.description import Description
from solver.input.sections.selection import Regions, matching, overlapping
from solver.input.values import heading


@dataclass(frozen=True, eq=False)
class _Entry:
    """`places` has, for each group that it matches, what a later entry could take from it."""

    title: str
    key: str
    value: object
    places: list[list[Hashable]]
    is_default: bool
    is_total: bool = False


def replaced_keys(description: Description, regions: Regions) -> list[Remark]:
    entries, remarks = list(_coil_entries(description, regions)), list[Remark]()
    for name, table in description.regions.items():
        groups = regions_named(name, regions)
        for key in map(description.physics.key, table):
            title, value = f"{heading('region', name)} {key.name}", table[key.name]
            is_total = key.total and description.number(value) != 0
            places: list[list[Hashable]] = [[(key.slot, k) for k in g.members] for g in groups]
            entries.append(_Entry(title, key.name, value, places, name == "*", is_total))
            if is_total and (pair := overlapping(groups)):
                text = (
                    f"{title} is given to both '{pair[0]}' and '{pair[1]}', which overlap, so the "
                    "total of the first differs. Name the regions that you mean."
                )
                remarks.append(Slip("partial_current", text))
    last = {place: entry for entry in entries for group in entry.places for place in group}
    for entry in entries:
        winners = [[last[place] for place in group] for group in entry.places]
        if not (others := [w for group in winners for w in group if w is not entry]):
            continue
        if len(others) == sum(map(len, winners)) and (entry.is_total or not entry.is_default):
            text = (
                f"{entry.title} has no effect: later keys, such as {others[0].title}, replace it "
                "everywhere. Remove it, or put the more general one first."
            )
            is_repeated = all((w.key, w.value) == (entry.key, entry.value) for w in others)
            remarks.append(text if is_repeated and not entry.is_total else Slip("overridden", text))
        elif entry.is_total and any(entry in group and len(set(group)) > 1 for group in winners):
            text = (
                f"{entry.title} is spread over the whole region, but {others[0].title} replaces it "
                f"in a part, so the total differs. Give each part its own {entry.key}."
            )
            remarks.append(Slip("partial_current", text))
    return remarks


def _coil_entries(description: Description, regions: Regions) -> Iterator[_Entry]:
    """Turns are replaced only for the very same group, but a density wherever groups overlap."""
    for name, table in description.coils.items():
        for key in ("turns", "density"):
            for pattern, value in table.get(key, {}).items():
                places: list[list[Hashable]] = [
                    [(name, key, k) for k in ([group.key] if key == "turns" else group.members)]
                    for group in matching(pattern, regions.groups)
                ]
                title = f"{heading('coil', name)} {key} '{pattern}'"
                yield _Entry(title, key, value, places, is_default=pattern == "*")


def regions_named(name: str, regions: Regions) -> list[Group]:
    """Those that a region's table applies to. "*" is the whole mesh as one."""
    if name == "*":
        return [Group("*", None, np.arange(len(regions.measures)))]
    return matching(name, regions.groups)
