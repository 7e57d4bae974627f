"""What Gmsh's process makes of a request: it runs the drawing, meshes it, and checks the mesh."""

import re
from pathlib import Path
from typing import Any

import gmsh
import numpy as np

from meshes.drawings import cad
from meshes.drawings.contacts import check_contacts, widest_gap
from meshes.drawings.model import opened
from meshes.drawings.periodic import meshed_alike
from meshes.drawings.process import Request
from meshes.drawings.straight import TARGET
from meshes.initial.data import MeshError
from meshes.simplex.geometry import edge_lengths
from meshes.slips import Remark, Slip

# OpenCASCADE's names for the units that it can convert to.
_CAD_UNITS = {unit: unit.upper() for unit in ("m", "cm", "mm", "um", "km", "mil", "ft")}
_CAD_UNITS |= {"in": "INCH"}
_WITH_UNIT = (".step", ".stp", ".iges", ".igs")
_STEP_PREFIXES = {b"$": "m", b".CENTI.": "cm", b".MILLI.": "mm", b".MICRO.": "um"}


def answer(request: Request) -> dict[str, Any]:
    """Arrays and facts, as `reading` takes them."""
    imported = sorted(path for path in Path().iterdir() if path.suffix in _WITH_UNIT)
    if imported and request.unit not in _CAD_UNITS:
        text = f"Gmsh cannot convert {imported[0]} to {request.unit}."
        raise MeshError(f"{text} Use one of: {', '.join(_CAD_UNITS)}.")
    gmsh.option.setString("Geometry.OCCTargetUnit", _CAD_UNITS[request.unit] if imported else "")
    model = opened(request)
    d, scaling = model.dimension, gmsh.option.getNumber("Mesh.ScalingFactor")
    # A drawing may shrink its mesh to metres. With any other unit, it is not clear what is meant.
    scale = scaling if request.unit == "m" and 0 < scaling < 1 else 1
    size, declared = request.size and request.size / scale, cad.copies(d - 1)
    gap, gap_place, closed, slips = widest_gap(model, bool(imported))
    meshed = meshed_alike(model, request._replace(size=size))
    mesh, curves, deviation = meshed.mesh, meshed.curves, meshed.deviation + gap

    warnings = [*slips, *model.warnings]
    if size and (length := edge_lengths(mesh.corners).max()) > size:
        warnings.append(f"Gmsh left edges of length {length:.3g}, though size is {size:g}.")
    warnings += check_contacts(mesh, curves)
    if deviation > mesh.tolerance:
        point = gap_place if gap > meshed.deviation else meshed.farthest
        warnings.append(
            f"The mesh follows the drawing only to {deviation / mesh.extent:.1e} of its size, not "
            f"{TARGET[d]:g}; it is farthest near {cad.place(point[:d], mesh.extent)}. "
            "Splines, tips of cones, curves that touch tangentially and curves that miss their "
            "end points cause this."
        )
    unit, remarks = _conversion(imported, request.unit, scale) if imported else ("", [])
    reply = {"points": scale * mesh.points, "deviation": scale * deviation, "unit": unit}
    reply["closed_gap"] = scale * closed
    reply |= {"scaling": scaling / scale, "warnings": warnings + remarks, "sharing": mesh.sharing}
    for kind, k in (("cells", d), ("facets", d - 1)):
        reply[kind], reply[f"entities of {kind}"] = mesh.elements[k]
        reply[f"groups of {kind}"] = [(g.name, g.tag, g.members.tolist()) for g in model.groups[k]]
    if ties := [rows for tag, rows in mesh.ties.items() if tag in declared]:
        reply["periodic"] = np.vstack(ties)
    if curves:
        reply |= {"curved": curves.cells, "bulges": scale * curves.bulges}
    return reply


def _conversion(imported: list[Path], unit: str, scale: float) -> tuple[str, list[Remark]]:
    """The unit that these CAD files have in the mesh, if it is known; and what is to be said."""
    target = gmsh.option.getString("Geometry.OCCTargetUnit").upper()
    scale *= gmsh.option.getNumber("Geometry.OCCScaling")
    if target != _CAD_UNITS[unit]:  # the drawing has asked for a unit of its own
        unit = next((name for name in _CAD_UNITS if _CAD_UNITS[name] == target), "mm")
        return unit if scale == 1 else "", []
    if scale != 1:
        text = (
            f"{imported[0]} is converted to {unit}, and then scaled by {scale:g} as well. "
            "Remove Geometry.OCCScaling and Mesh.ScalingFactor, so that it keeps its true size."
        )
        return "", [Slip("unit", text)]
    return unit, [
        f"{path} is in {written}, and was converted to {unit}. The drawing's own lengths must be "
        f'in {unit} too. If they are in {written}, give unit = "{written}" under [mesh].'
        for path in imported
        if (written := _step_unit(path.read_bytes())) not in (None, unit)
    ]


def _step_unit(data: bytes) -> str | None:
    if re.search(rb"CONVERSION_BASED_UNIT\s*\(\s*'INCH", data, flags=re.I):
        return "in"
    match = re.search(rb"SI_UNIT\s*\(\s*([$.A-Z]+)\s*,\s*\.METRE\.", data)
    return _STEP_PREFIXES.get(match[1]) if match else None
