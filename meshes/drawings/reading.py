"""From a drawing to a checked mesh with curved cells."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from meshes.drawings.exchange import Request
from meshes.drawings.process import ask_gmsh
from meshes.drawings.staging import CheckedDrawing, load_drawing
from meshes.files.assembly import assemble
from meshes.files.cracks import is_crack
from meshes.files.raw import Block, Label, RawMesh
from meshes.initial.data import Group, MeshData, MeshError
from meshes.simplex.curves import Curves
from meshes.slips import Remark, Slip

# OpenCASCADE's names for the units that it can convert to.
_CAD_UNITS = {unit: unit.upper() for unit in ("m", "cm", "mm", "um", "km", "mil", "ft")}
_CAD_UNITS |= {"in": "INCH"}
_WITH_UNIT = (".step", ".stp", ".iges", ".igs")
_STEP_PREFIXES = {b"$": "m", b".CENTI.": "cm", b".MILLI.": "mm", b".MICRO.": "um"}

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
    given = {name: float(value) for name, value in (parameters or {}).items()}
    models = [copy for copy in drawing.files if copy.endswith(_WITH_UNIT)]
    request = Request(
        script=next(iter(drawing.files)),
        unknown=drawing.unknown,
        parameters=given,
        size=size,
        in_metres=unit == "m",
        cad_unit=_CAD_UNITS.get(unit, "") if models else "",
        transfinite="Transfinite" in drawing.words,
        periodic=list(periodic),
    )
    try:
        if models and not request.cad_unit:
            choices = ", ".join(_CAD_UNITS)
            raise MeshError(f"Gmsh cannot convert {models[0]} to {unit}. Use one of: {choices}.")
        if choice:
            facts, arrays = ask_gmsh(drawing.files, replace(request, periodic=[]))
            corners = arrays["points"][arrays["facets"], : arrays["facets"].shape[1]]
            tags = arrays["outline"]
            sides = {
                name: np.setdiff1d(tags[rows], [0, *tags[~rows]]).tolist()
                for name, rows in choice(corners, _declared_unit(request, facts)).items()
            }
            request = replace(request, sides=sides)
        facts, arrays = ask_gmsh(drawing.files, request)
        with np.errstate(all="ignore"):
            mesh = assemble(_raw(facts, arrays))
    except MeshError as error:
        raise MeshError(f"{drawing.name}: {drawing.translated(str(error))}") from None

    loose = [Group(name, tag, arrays["facets"][:0]) for name, tag in facts["loose"]]
    remarks = facts["warnings"] + [
        f"The group '{group.key}' is left out, since it does not lie on the mesh's facets."
        for group in loose
    ]
    if facts["cad_unit"] == request.cad_unit:  # or else the drawing has asked for a unit of its own
        remarks += [r for copy in models for r in _conversion(copy, drawing, unit, facts)]
    # Cracks were looked for on the curved cells, which is the better test.
    warnings = [remark for remark in mesh.warnings if not is_crack(remark)] + [
        drawing.translated(r) if isinstance(r, str) else Slip(r[0], drawing.translated(r[1]))
        for r in remarks
    ]
    mesh = replace(
        mesh,
        warnings=tuple(warnings),
        unit=_declared_unit(request, facts),
        curves=Curves(arrays["curved"], arrays["bulges"]) if "curved" in arrays else None,
        deviation=facts["deviation"],
    )
    used = frozenset(filter(drawing.reads, given)) | (drawing.constants - given.keys())
    return Drawing(mesh, used, loose, facts["scaling"])


def _declared_unit(request: Request, facts: dict[str, Any]) -> str:
    """That to which CAD files were converted, if there are any."""
    units = {name: unit for unit, name in _CAD_UNITS.items()}
    is_known = request.cad_unit and facts["cad_scaling"] == 1
    return units.get(facts["cad_unit"], "mm") if is_known else ""


def _raw(facts: dict[str, Any], arrays: dict[str, np.ndarray]) -> RawMesh:
    blocks = []
    for elements in (arrays["cells"], arrays["facets"]):
        groups = {
            Label(name, tag): arrays[f"group {k}"]
            for k, (dimension, name, tag) in enumerate(facts["groups"])
            if dimension == elements.shape[1] - 1
        }
        blocks.append(Block(elements.shape[1] - 1, elements, groups))
    return RawMesh(arrays["points"], blocks, periodic=arrays.get("periodic"))


def _conversion(
    copy: str, drawing: CheckedDrawing, unit: str, facts: dict[str, Any]
) -> list[Remark]:
    if facts["cad_scaling"] != 1:
        text = (
            f"{copy} is converted to {unit}, and then scaled by {facts['cad_scaling']:g} as well. "
            "Remove Geometry.OCCScaling and Mesh.ScalingFactor, so that it keeps its true size."
        )
        return [Slip("unit", text)]
    match = re.search(rb"SI_UNIT\s*\(\s*([$.A-Z]+)\s*,\s*\.METRE\.", drawing.files[copy])
    written = _STEP_PREFIXES.get(match[1], unit) if match else unit
    if re.search(rb"CONVERSION_BASED_UNIT\s*\(\s*'INCH", drawing.files[copy], flags=re.I):
        written = "in"
    text = (
        f"{copy} is in {written}, and was converted to {unit}. The drawing's own lengths must be "
        f'in {unit} too. If they are in {written}, give unit = "{written}" under [mesh].'
    )
    return [] if written == unit else [text]
