"""Runs a drawing in Gmsh, and checks the geometry and the groups that it leaves."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import gmsh
import numpy as np

from meshes.drawings.exchange import Request
from meshes.initial.data import MeshError

NOUNS = ("point", "curve", "surface", "volume")


class PhysicalGroup(NamedTuple):
    dimension: int
    name: str | None
    tag: int | None
    entities: list[int]


@dataclass(frozen=True)
class Model:
    """The geometry that Gmsh holds. `extent` is the longest side of its bounding box, roughly."""

    dimension: int
    extent: float
    groups: list[PhysicalGroup]
    warnings: list[str]
    cad_unit: str


def logged(action: Callable[[], object]) -> tuple[list[str], list[str]]:
    """Gmsh's errors and warnings during an action."""
    for name, value in (("Terminal", 0), ("AbortOnError", 0), ("Verbosity", 2), ("NoPopup", 1)):
        gmsh.option.setNumber(f"General.{name}", value)
    gmsh.logger.start()
    try:
        action()
    finally:
        lines = gmsh.logger.get()
        gmsh.logger.stop()
    errors, warnings = (
        [line.partition(":")[2].strip()[:300] for line in lines if line.startswith(level)]
        for level in ("Error", "Warning")
    )
    return errors, warnings


def tags_of(dimension: int) -> list[int]:
    return [tag for _, tag in gmsh.model.getEntities(dimension)]


def copies(dimension: int) -> dict[int, int]:
    """The original of each curve or surface that is a periodic copy."""
    tags = tags_of(dimension)
    originals = map(int, gmsh.model.mesh.getPeriodic(dimension, tags))
    return {tag: abs(of) for tag, of in zip(tags, originals, strict=True) if abs(of) != tag}


def place(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in point) + ")"


def opened(request: Request) -> Model:
    gmsh.option.setString("Geometry.OCCTargetUnit", request.cad_unit)
    for name, value in request.parameters.items():
        gmsh.parser.setNumber(name, [value])
    errors, remarks = logged(lambda: gmsh.merge(request.script))  # `open` forgets the parameters
    if errors:
        raise MeshError(_complaint(errors))
    dimension = 3 if tags_of(3) else 2
    if not tags_of(dimension):
        raise MeshError(
            "the drawing has no surface or volume to mesh. Add one, such as a Disk, a Rectangle "
            "or a Plane Surface."
        )
    _refuse_lost_members(remarks)
    warnings = [f"Gmsh warns: {remark}" for remark in list(dict.fromkeys(remarks))[:3]]
    boxes = np.array([gmsh.model.getBoundingBox(dimension, tag) for tag in tags_of(dimension)])
    return Model(
        dimension,
        float((boxes[:, 3:].max(axis=0) - boxes[:, :3].min(axis=0)).max()),
        _groups(dimension),
        warnings + _overwritten(request.parameters),
        gmsh.option.getString("Geometry.OCCTargetUnit"),
    )


def _complaint(errors: list[str]) -> str:
    """The cause often comes first, and the line only with the failure that follows from it."""
    for k, error in enumerate(errors):
        if found := re.match(r"('.*?', line \d+) ?: (.*)", error, flags=re.S):
            causes = "; ".join([*errors[: min(k, 2)], found[2]])
            return f"{found[1]}: Gmsh says: {causes}."
    return f"Gmsh says: {errors[0]}."


def _refuse_lost_members(remarks: list[str]) -> None:
    pattern = r"unknown (curve|surface|volume) (-?\d+) in physical \w+ (\d+)"
    for found in filter(None, (re.search(pattern, remark, flags=re.I) for remark in remarks)):
        noun, member, tag = found[1].lower(), found[2], int(found[3])
        name = gmsh.model.getPhysicalName(NOUNS.index(noun), tag)
        raise MeshError(
            f"the Physical {noun.capitalize()} {repr(name) if name else tag} lists {noun} "
            f"{member}, which does not exist. A Boolean operation renumbers what it cuts, so "
            "look for parts that overlap. If they are meant to, use the "
            f"list that it returns, or {noun.capitalize()} In BoundingBox."
        )


def _overwritten(parameters: dict[str, float]) -> list[str]:
    warnings = []
    for name, value in parameters.items():
        if (found := list(gmsh.parser.getNumber(name))) != [value]:
            shown = f"{found[0]:.12g}" if len(found) == 1 else "something else"
            warnings.append(
                f"The drawing overwrites the parameter '{name}' = {value:.12g} with {shown}. To "
                f"let the parameter through, write DefineConstant[ {name} = ... ]; in the drawing."
            )
    return warnings


def _groups(dimension: int) -> list[PhysicalGroup]:
    groups = [
        PhysicalGroup(
            d,
            gmsh.model.getPhysicalName(d, tag) or None,
            tag,
            [abs(int(member)) for member in gmsh.model.getEntitiesForPhysicalGroup(d, tag)],
        )
        for d, tag in gmsh.model.getPhysicalGroups()
        if d >= dimension - 1
    ]
    grouped = {tag for group in groups if group.dimension == dimension for tag in group.entities}
    if not grouped:
        return [*groups, PhysicalGroup(dimension, "domain", 1, tags_of(dimension))]
    if left := [tag for tag in tags_of(dimension) if tag not in grouped]:
        box = np.reshape(gmsh.model.getBoundingBox(dimension, left[0]), (2, 3))[:, :dimension]
        # OpenCASCADE pads its boxes.
        low, high = np.round(box, 3 - int(np.log10(np.ptp(box, axis=0).max() or 1))) + 0.0
        noun, more = NOUNS[dimension], f" (and {len(left) - 1} more)" * (len(left) > 1)
        raise MeshError(
            f"{noun} {left[0]}{more}, between {place(low)} and {place(high)}, is in no physical "
            f"group, though others are. Add it to a Physical {noun.capitalize()}, or Delete it if "
            "it is a hole."
        )
    return groups
