"""Which cells and facets the tables of a problem file mean."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from meshes.initial.data import Group, MeshData, matching, namesakes
from meshes.records import frozen
from solver.runtime.errors import InputError, suggestion


def overlapping(groups: Sequence[Group]) -> tuple[str, str] | None:
    """The names of two of these that share a member."""
    owners: dict[int, str] = {}
    for group in groups:
        for member in group.members.tolist():
            if owners.setdefault(member, group.key) != group.key:
                return owners[member], group.key
    return None


def no_match(pattern: str, groups: Sequence[Group], kind: str) -> InputError:
    if alike := namesakes(pattern, groups):
        choices = " or ".join(f"'{group.key}'" for group in alike)
        return InputError(f"The {kind} '{pattern:.60}' could be {choices}. Write it in their case.")
    names = [group.key for group in groups]
    others = '"*" or where' if kind == "boundary" else '"*"'
    advice = suggestion(pattern, names) if names else f"It has no {kind} tags at all; use {others}."
    return InputError(f"The mesh has no {kind} that matches '{pattern:.60}'. {advice}")


@frozen()
class Regions:
    """A label for each combination of regions that occurs.

    Attributes:
        groups: The mesh's regions, with labels as their members. Cells in none form region 0.
        measures: By label.
        samples: By label, the centres of some of its cells.
    """

    groups: tuple[Group, ...]
    measures: np.ndarray
    samples: list[np.ndarray]

    def measure(self, group: Group) -> float:
        return float(self.measures[group.members].sum())

    def innermost(self, label: int) -> Group:
        return self._innermost[label]

    @cached_property
    def _innermost(self) -> dict[int, Group]:
        """Of groups with equal measures, the first."""
        groups = sorted(self.groups, key=self.measure)[::-1]
        return {label: group for group in groups for label in group.members.tolist()}

    def named(self, pattern: str) -> list[Group]:
        if not (groups := matching(pattern, self.groups)):
            raise no_match(pattern, self.groups, "region")
        return groups

    def labels(self, pattern: str) -> list[int]:
        return [label for group in self.named(pattern) for label in group.members]

    def name_of(self, labels: list[int]) -> str:
        name = ", ".join(dict.fromkeys(self.innermost(label).key for label in labels))
        alike = (group.key for group in self.groups if group.members.tolist() == labels)
        return next(alike, name) if len(labels) > 1 else name


def number_of(group: Group, groups: Sequence[Group]) -> int:
    """The tag, or for a group without one a number after all tags."""
    if group.tag is not None:
        return group.tag
    unnumbered = [g.key for g in groups if g.tag is None]
    return max(g.tag or 0 for g in groups) + 1 + unnumbered.index(group.key)


def label_cells(mesh: MeshData) -> tuple[np.ndarray, Regions]:
    """Checkpoints store these labels, so their order must never change."""
    labels, groups = mesh.labels, list(mesh.regions)
    if len(rest := np.flatnonzero(labels == 0)):
        taken = any(group.key == "0" for group in groups)
        groups.append(Group("untagged", None, rest) if taken else Group(None, 0, rest))
    labels = np.unique(labels, return_inverse=True)[1]
    by_label = tuple(Group(g.name, g.tag, np.unique(labels[g.members])) for g in groups)
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    samples = [
        mesh.points[mesh.cells[rows[:: 1 + len(rows) // 50]]].mean(axis=1) for rows in members
    ]
    return labels, Regions(by_label, np.bincount(labels, mesh.measures), samples)
