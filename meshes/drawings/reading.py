"""From a drawing to a checked mesh with curved cells."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from meshes.drawings.process import Request, ask_gmsh
from meshes.drawings.staging import CheckedDrawing, load_drawing
from meshes.files.assembly import assemble
from meshes.files.cracks import is_crack
from meshes.files.raw import Block, Label, RawMesh
from meshes.initial.data import Group, MeshData, MeshError
from meshes.simplex.curves import Curves
from meshes.slips import Slip

# From the corners of facets and their unit: for some boundaries, which of those facets they have.
type Choice = Callable[[np.ndarray, str], dict[str, np.ndarray]]


class Drawing(NamedTuple):
    """A drawing's mesh, in its own unit.

    Attributes:
        parameters: Those of the given ones that it uses, and the others that it declares.
        loose: The groups that are left out, since they do not lie on the facets of the mesh.
        scaling: A Mesh.ScalingFactor that has not been applied, or 1.
    """

    mesh: MeshData
    parameters: frozenset[str]
    loose: list[Group]
    scaling: float


def read_drawing(
    source: Path | CheckedDrawing,
    parameters: Mapping[str, float] | None = None,
    size: float | None = None,
    unit: str = "mm",
    periodic: Sequence[tuple[str, str]] = (),
    choice: Choice | None = None,
) -> Drawing:
    """Meshes a .geo file. Prints nothing.

    Args:
        parameters: Values for its DefineConstant.
        size: The longest edge allowed.
        unit: That of the drawing, to which STEP and IGES files are converted. Gmsh's default is mm.
        periodic: Pairs of boundaries to mesh alike, by name, tag or glob. A pair is ignored if a
            name matches nothing, or if no motion takes one side onto the other.
        choice: For those of them that are chosen by their position.

    Raises:
        MeshError: With the file, the cause and the remedy.
    """
    drawing = source if isinstance(source, CheckedDrawing) else load_drawing(Path(source))
    request = request_for(drawing, given := parameters or {}, size, unit, [])
    try:
        sides = _chosen(ask_gmsh(drawing.files, request), choice) if choice else {}
        reply = ask_gmsh(drawing.files, request._replace(periodic=list(periodic), sides=sides))
        cells, facets = _block(reply, "cells"), _block(reply, "facets")
        loose = [label for label, rows in facets.groups.items() if 0 in reply["sharing"][rows]]
        for label in loose:
            del facets.groups[label]
        with np.errstate(all="ignore"):
            mesh = assemble(
                RawMesh(reply["points"], [cells, facets], periodic=reply.get("periodic"))
            )
    except MeshError as error:
        raise MeshError(f"{drawing.name}: {drawing.translated(str(error))}") from None

    left_out = [Group(*label, reply["facets"][:0]) for label in loose]
    remarks = reply["warnings"] + [
        f"The group '{group.key}' is left out, since it does not lie on the mesh's facets."
        for group in left_out
    ]
    # Cracks were looked for on the curved cells, which is the better test.
    warnings = [remark for remark in mesh.warnings if not is_crack(remark)] + [
        drawing.translated(r) if isinstance(r, str) else Slip(r[0], drawing.translated(r[1]))
        for r in remarks
    ]
    curves = Curves(reply["curved"], reply["bulges"]) if "curved" in reply else None
    mesh = replace(
        mesh, curves=curves, **{k: reply[k] for k in ("deviation", "closed_gap", "unit")}
    )
    used = frozenset(filter(drawing.reads, given)) | (drawing.constants - given.keys())
    return Drawing(replace(mesh, warnings=tuple(warnings)), used, left_out, reply["scaling"])


def request_for(
    drawing: CheckedDrawing,
    parameters: Mapping[str, float],
    size: float | None,
    unit: str,
    periodic: Sequence[tuple[str, str]],
) -> Request:
    """Without the parameters that the drawing never names, so that a reply may serve again."""
    given = {name: float(value) for name, value in parameters.items() if drawing.mentions(name)}
    transfinite, size = "Transfinite" in drawing.words, size and float(size)
    return Request(drawing.unknown, transfinite, given, size, unit, list(periodic), sides={})


def _chosen(reply: dict[str, Any], choice: Choice) -> dict[str, list[int]]:
    """For each boundary, the outer curves or surfaces of which it has all facets."""
    corners = reply["points"][reply["facets"], : reply["facets"].shape[1]]
    tags = np.where(reply["sharing"] == 1, reply["entities of facets"], 0)
    chosen = choice(corners, reply["unit"]).items()
    return {name: np.setdiff1d(tags[rows], [0, *tags[~rows]]).tolist() for name, rows in chosen}


def _block(reply: dict[str, Any], kind: str) -> Block:
    groups = {
        Label(name, tag): np.flatnonzero(np.isin(reply[f"entities of {kind}"], members))
        for name, tag, members in reply[f"groups of {kind}"]
    }
    return Block(reply[kind].shape[1] - 1, reply[kind], groups)
