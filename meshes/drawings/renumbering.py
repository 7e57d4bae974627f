"""Numbers that BooleanFragments has moved to other parts, because it renumbers what it cuts."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import gmsh
import numpy as np

from meshes.drawings.cad import NOUNS, bounds_of, place
from meshes.initial.data import Group
from meshes.slips import Slip

type Entity = tuple[int, int]  # a dimension and a tag


class _Operation(NamedTuple):
    """`pieces` has, for each part, what it has become, less the parts that lie within it."""

    statement: int
    line: str
    pieces: dict[Entity, set[Entity]]


def renumbered(log: list[str], dimension: int, regions: list[Group]) -> Iterator[Slip]:
    """From the log of a drawing that `tracing` has prepared, and its regions' final members."""
    operations: list[_Operation] = []
    pieces: dict[Entity, set[Entity]] = {}
    ages: dict[Entity, int] = {}  # of the numbers that groups list
    operands: list[tuple[_Operation, set[Entity]]] = []
    for line in log:
        if " BOOL in (" in line:
            part, *became = ((int(d), int(tag)) for d, tag in re.findall(r"(\d),(\d+)", line))
            pieces[part] = set(became)
        elif match := re.search(r"afem fragments (\d+) (.*)", line):
            operations.append(_Operation(int(match[1]), match[2], _without_inner_parts(pieces)))
            pieces = {}
        elif match := re.search(r"afem (group|operand) (\d+) (\d)", line):
            age, d = int(match[2]), int(match[3])
            listed = {(d, int(tag)) for tag in re.findall(r"\]-?(\d+)", line)}
            if match[1] == "group":
                ages |= dict.fromkeys(listed, age)
            else:
                operands += [(done, listed) for done in operations if age < done.statement]
    for done, listed in operands:
        yield from _misplaced(done, "A later operation", listed, listed)
    for done in operations:
        stale = {part for part, age in ages.items() if age < done.statement}
        chosen = stale - done.pieces.keys()  # whoever lists a new number has seen the result
        for region in regions:
            members = {(dimension, tag) for tag in region.members.tolist()}
            yield from _misplaced(done, f"Region '{region.key}'", stale & members, members | chosen)


def _without_inner_parts(pieces: dict[Entity, set[Entity]]) -> dict[Entity, set[Entity]]:
    return {
        part: of.difference(*(inner for inner in pieces.values() if inner < of))
        if len(of) > 1
        else of
        for part, of in pieces.items()
    }


def _misplaced(done: _Operation, who: str, listed: set[Entity], taken: set[Entity]) -> list[Slip]:
    """A slip if a listed number means another part, or if a listed part is not taken whole."""
    if not (listed := listed & done.pieces.keys()):
        return []
    listed &= set().union(*done.pieces.values())
    meant = set().union(*(done.pieces[part] for part in listed))
    shared = set().union(*(done.pieces[part] for part in done.pieces.keys() - listed))
    # What an inner part fences off, as the window of a core, may well belong to another group.
    lost = {piece for piece in meant - taken if piece in shared or _sticks_out(piece, listed)}
    if not (wrong := listed - meant or lost):
        return []
    piece = min(wrong)
    d, tag = piece if piece in listed else min(p for p in listed if piece in done.pieces[p])
    near = ""
    if piece in gmsh.model.getEntities(d):
        box = bounds_of([piece])[:, :d]
        near = f" near {place(box.mean(axis=0), np.ptp(box, axis=0).max())}"
    text = (
        f"{who} may have the wrong part. It lists {NOUNS[d]} {tag}, but parts overlap{near}, and "
        f"joining them ({done.line}) has cut and renumbered them. Move them apart, cut one out of "
        f"the other with BooleanDifference, or choose them afterwards with "
        f"{NOUNS[d].capitalize()} In BoundingBox. To see the regions: inspect --picture"
    )
    return [Slip("overlap", text)]


def _sticks_out(piece: Entity, others: set[Entity]) -> bool:
    if not {piece, *others} <= set(gmsh.model.getEntities(piece[0])):
        return False
    box = bounds_of(others)
    return bool(abs(bounds_of({piece, *others}) - box).max() > 1e-4 * np.ptp(box, axis=0).max())
