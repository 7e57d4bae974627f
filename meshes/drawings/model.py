"""Runs a drawing in Gmsh, and checks the geometry and the groups that it leaves."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import gmsh
import numpy as np

from meshes.drawings import tracing
from meshes.drawings.cad import NOUNS, bounds_of, place, tags_of
from meshes.drawings.process import Request
from meshes.drawings.screening import NOT_ALLOWED
from meshes.initial.data import Group, MeshError
from meshes.slips import Remark, Slip

type Entity = tuple[int, int]  # a dimension and a tag


class Model(NamedTuple):
    """The geometry that Gmsh holds. `extent` is the longest side of its bounding box, roughly.

    `groups` has the regions and the boundaries by their dimension. Members are entities' tags.
    """

    dimension: int
    extent: float
    groups: dict[int, list[Group]]
    warnings: list[Remark]


def logged(action: Callable[[], object], stop: bool = False) -> tuple[list[str], list[str]]:
    """Gmsh's errors during an action, and all its messages. With `stop`, an error ends it."""
    options = {"Terminal": 0, "AbortOnError": 2 if stop else 0, "Verbosity": 2, "NoPopup": 1}
    for name, value in options.items():
        gmsh.option.setNumber(f"General.{name}", value)
    gmsh.logger.start()
    try:
        action()
    except Exception:  # Gmsh raises nothing narrower
        if not stop or not _of_level("Error", gmsh.logger.get()):
            raise
    finally:
        log = gmsh.logger.get()
        gmsh.logger.stop()
        gmsh.option.setNumber("General.AbortOnError", 0)
    return _of_level("Error", log), log


def _of_level(level: str, log: list[str]) -> list[str]:
    return [line.partition(":")[2].strip()[:300] for line in log if line.startswith(level)]


def opened(request: Request) -> Model:
    _screen(request.unknown)
    Path(tracing.PARAMETERS).write_text(tracing.assignments(request.parameters), encoding="utf-8")
    # The last marker keeps the faults of the whole geometry from being blamed on a line.
    end = tracing.marker(0, 0)
    errors, log = _run(f'Include "{tracing.PARAMETERS}";\nInclude "copy-000.geo";\n{end}')
    if errors:
        raise MeshError(_complaint(errors[0]))
    d = 3 if tags_of(3) else 2
    if not tags_of(d):
        raise MeshError(
            "the drawing has no surface or volume to mesh. Add one, such as a Disk, a Rectangle "
            "or a Plane Surface."
        )
    remarks = [text for text in _of_level("Warning", log) if not text.startswith("afem ")]
    _refuse_lost_members(remarks)
    groups = {d: _regions(d), d - 1: _groups(d - 1)}
    warnings: list[Remark] = [f"Gmsh warns: {text}" for text in list(dict.fromkeys(remarks))[:3]]
    warnings += [*_overwritten(request.parameters), *islice(_renumbered(log, d, groups[d]), 1)]
    extent = np.ptp(bounds_of(gmsh.model.getEntities(d)), axis=0).max()
    return Model(d, float(extent), groups, warnings)


def _run(text: str) -> tuple[list[str], list[str]]:
    Path("start.geo").write_text(text + "\n", encoding="utf-8")
    return logged(lambda: gmsh.merge("start.geo"), stop=True)


def _line(file: float, line: float) -> str:
    return f"copy-{file:03.0f}.geo, line {line:.0f}"


def _screen(unknown: dict[str, tuple[int, int]]) -> None:
    """Refuses the options among these that hold text, and the names that are not variables."""
    for option in (word for word in unknown if "." in word):
        if not logged(partial(gmsh.option.getString, option))[0]:
            raise MeshError(f"{_line(*unknown[option])}: The option {option} {NOT_ALLOWED}")
    names = [word for word in unknown if "." not in word]
    tests = (f"{tracing.PLACE} = {k}; afem_name = Exists({name});" for k, name in enumerate(names))
    if _run("\n".join(tests))[0]:
        name = names[round(gmsh.parser.getNumber(tracing.PLACE)[0])]
        raise MeshError(f"{_line(*unknown[name])}: {name} {NOT_ALLOWED}")


def _complaint(error: str) -> str:
    where, (file, line) = "", [*gmsh.parser.getNumber(tracing.PLACE), 0, 0][:2]
    if match := re.match(r"('copy-.*?', line \d+) ?: (.*)", error, flags=re.S):
        where, error = f"{match[1]}: ", match[2]
    elif line:
        where = f"{_line(file, line)}: "
    if "Cannot bind multiple" in error:
        error += ". The result is in several pieces, which cannot share one number. Take them as a "
        error += "list, as in pieces() = BooleanDifference{ ... }{ ... }"
    return f"{where}Gmsh says: {error}."


def _refuse_lost_members(remarks: list[str]) -> None:
    pattern = r"unknown (curve|surface|volume) (-?\d+) in physical \w+ (\d+)"
    for match in filter(None, (re.search(pattern, remark, flags=re.I) for remark in remarks)):
        noun, member, tag = match[1].lower(), match[2], int(match[3])
        name = gmsh.model.getPhysicalName(NOUNS.index(noun), tag)
        raise MeshError(
            f"the Physical {noun.capitalize()} {repr(name) if name else tag} lists {noun} "
            f"{member}, which does not exist. A Boolean operation renumbers what it cuts, so "
            "look for parts that overlap. If they are meant to, use the "
            f"list that it returns, or {noun.capitalize()} In BoundingBox."
        )


def _overwritten(parameters: dict[str, float]) -> Iterator[Slip]:
    for name, given in parameters.items():
        value, *line = [*gmsh.parser.getNumber(tracing.SET + name)] or [given]
        if value != given:
            text = (
                f"The drawing overwrites the parameter '{name}' = {given:.12g} with "
                f"{value:.12g} ({_line(*line)}). To let the parameter through, write "
                f"DefineConstant[ {name} = ... ]; there. If they are two things, rename one."
            )
            yield Slip("unused_parameter", text)


def _groups(dimension: int) -> list[Group]:
    groups = []
    for _, tag in gmsh.model.getPhysicalGroups(dimension):
        members = np.abs(gmsh.model.getEntitiesForPhysicalGroup(dimension, tag))
        groups.append(Group(gmsh.model.getPhysicalName(dimension, tag) or None, tag, members))
    return groups


def _regions(dimension: int) -> list[Group]:
    groups = _groups(dimension)
    if not (grouped := {tag for group in groups for tag in group.members}):
        return [*groups, Group("domain", 1, np.array(tags_of(dimension)))]
    if left := [tag for tag in tags_of(dimension) if tag not in grouped]:
        box = bounds_of([(dimension, left[0])])[:, :dimension]
        low, high = (place(corner, np.ptp(box, axis=0).max()) for corner in box)
        noun, more = NOUNS[dimension], f" (and {len(left) - 1} more)" if left[1:] else ""
        raise MeshError(
            f"{noun} {left[0]}{more}, between {low} and {high}, is in no physical group, though "
            f"others are. Add it to a Physical {noun.capitalize()}, or Delete it if it is a hole."
        )
    return groups


class _Operation(NamedTuple):
    """`pieces` has, for each part, what it has become, less the parts that lie within it."""

    statement: int
    line: str
    pieces: dict[Entity, set[Entity]]


def _renumbered(log: list[str], dimension: int, regions: list[Group]) -> Iterator[Slip]:
    """Numbers that BooleanFragments has moved to other parts, by the log that `tracing` causes."""
    operations: list[_Operation] = []
    pieces: dict[Entity, set[Entity]] = {}
    ages: dict[Entity, int] = {}  # of the numbers that groups list
    operands: list[tuple[_Operation, set[Entity]]] = []
    for line in log:
        if " BOOL in (" in line:
            part, *became = ((int(d), int(tag)) for d, tag in re.findall(r"(\d),(\d+)", line))
            pieces[part] = set(became)
        elif match := re.search(r"afem fragments (\d+) (.*)", line):
            outer = {part: _less_inner(of, pieces.values()) for part, of in pieces.items()}
            operations.append(_Operation(int(match[1]), match[2], outer))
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


def _less_inner(pieces: set[Entity], parts: Iterable[set[Entity]]) -> set[Entity]:
    return pieces.difference(*(of for of in parts if of < pieces)) if len(pieces) > 1 else pieces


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
