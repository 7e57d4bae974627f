"""What the levels so far have shown of the quantities."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import field
from typing import Any, Self

import numpy as np

from meshes.records import frozen
from solver.adapt.level import Level
from solver.quantities.entries import entries

type Entries = dict[str, dict[str, Any]]  # as the summary has them, by name


@frozen()
class History:
    """It is plain data, so that checkpoints can hold it.

    Attributes:
        rows: Of intervals.csv.
        best: For each quantity, the narrowest guaranteed interval; or if none is, the narrowest.
    """

    rows: tuple[list, ...] = ()
    best: Entries = field(default_factory=dict)

    def after(self, level: Level) -> Self:
        """With a level's answers, in place of any that it gave before."""
        new = entries_of(level)
        dofs = level.solution.space.dof_map.size_global
        rows = {(row[0], row[2]): row for row in (*self.rows, *_rows(level.number, dofs, new))}
        best = dict(self.best)
        for name, entry in new.items():
            if name not in best or _rank(entry) <= _rank(best[name]):
                best[name] = entry | {"level": level.number}
        return type(self)(tuple(rows.values()), best)

    def values_before(self, number: int, names: Iterable[str]) -> dict[str, list[float]]:
        """Each one's components on the latest earlier level that has them."""
        latest = {row[2]: row[3] or 0.0 for row in self.rows if row[0] < number}
        titles = {name: [name] if name in latest else [f"{name}.x", f"{name}.y"] for name in names}
        return {
            name: [latest[t] for t in parts] for name, parts in titles.items() if parts[0] in latest
        }

    def reported(self, last: Level, names: Iterable[str], converged: bool) -> Entries:
        """The last level's answers, unless an earlier level has better ones."""
        final, reported = entries_of(last, goals=False), {}
        for name in (name for name in names if name in self.best):
            entry = dict(self.best[name])
            # A tolerance may have been met by an estimate, which then stands.
            if name in final and (
                not entry["guaranteed"] or (converged and not final[name]["guaranteed"])
            ):
                entry = final[name]
            if entry.get("level") == last.number:
                del entry["level"]
            reported[name] = entry
        return reported


def entries_of(level: Level, goals: bool = True) -> Entries:
    """Of its certificate; and with `goals`, of the estimates for what that lacks."""
    estimates = level.goals.answers if goals and level.goals else {}
    final = level.answers.quantities if level.answers else {}
    return entries({**estimates, **final}, level.solution.space.model)


def _rank(entry: Mapping[str, Any]) -> tuple[bool, float]:
    widths = np.ptp(np.array(entry["interval"], float), axis=-1)
    return not entry["guaranteed"], float(np.nan_to_num(widths, nan=np.inf, posinf=np.inf).max())


def _rows(number: int, dofs: int, new: Entries) -> Iterator[list]:
    for name, entry in new.items():
        parts = [(name, entry["value"], entry["interval"])]
        if isinstance(entry["value"], list):
            titles = f"{name}.x", f"{name}.y"
            parts = list(zip(titles, entry["value"], entry["interval"], strict=True))
        for title, value, ends in parts:
            numbers = [x if np.isfinite(x) else None for x in (value, *ends)]
            yield [number, dofs, title, *numbers, entry["unit"], entry["guaranteed"]]
