"""From a drawing to a checked mesh with curved cells."""

import re
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from meshes.drawings.exchange import Request, read_reply
from meshes.drawings.process import run_worker
from meshes.drawings.staging import Stage, staged
from meshes.files.assembly import assemble
from meshes.files.cracks import is_crack
from meshes.files.raw import Block, Label, RawMesh
from meshes.initial.data import MeshData, MeshError
from meshes.simplex.curves import Curves

# OpenCASCADE's names for the units that it can convert to.
_CAD_UNITS = {unit: unit.upper() for unit in ("m", "cm", "mm", "um", "km", "mil", "ft")}
_CAD_UNITS |= {"in": "INCH"}
_WITH_UNIT = (".step", ".stp", ".iges", ".igs")
_STEP_PREFIXES = {b"$": "m", b".CENTI.": "cm", b".MILLI.": "mm", b".MICRO.": "um"}


class Drawing(NamedTuple):
    """A drawing's mesh, in its own unit, and which of the given parameters it uses."""

    mesh: MeshData
    parameters: frozenset[str]


def read_drawing(
    path: Path,
    parameters: Mapping[str, float] | None = None,
    size: float | None = None,
    unit: str = "mm",
    periodic: Sequence[tuple[str, str]] = (),
) -> Drawing:
    """Meshes a .geo file. Prints nothing.

    Args:
        parameters: Values for its DefineConstant.
        size: The longest edge allowed.
        unit: That of the drawing, to which STEP and IGES files are converted. Gmsh's default is mm.
        periodic: Pairs of boundaries to mesh alike, by name, tag or glob. A pair is ignored if a
            name matches nothing, or if no motion takes one side onto the other.

    Raises:
        MeshError: With the file, the cause and the remedy.
    """
    path, given = Path(path), {name: float(value) for name, value in (parameters or {}).items()}
    try:
        if not path.is_file():
            found = "this is not a file" if path.exists() else "there is no such file"
            raise MeshError(f"{found}. Check the path.")
        with tempfile.TemporaryDirectory(prefix="picard-afem-drawing-") as folder:
            stage = staged(path, Path(folder).resolve())
            mesh = _meshed(stage, given, size, unit, list(periodic))
    except MeshError as error:
        raise MeshError(f"{path}: {error}") from error
    except OSError as error:
        raise MeshError(f"{path}: {error.strerror or error}: {error.filename or path}") from error
    return Drawing(mesh, frozenset(filter(stage.reads, given)))


def _meshed(
    stage: Stage,
    parameters: dict[str, float],
    size: float | None,
    unit: str,
    periodic: list[tuple[str, str]],
) -> MeshData:
    models = [path for path in stage.copies if path.suffix.lower() in _WITH_UNIT]
    if models and unit not in _CAD_UNITS:
        raise MeshError(
            f"Gmsh cannot convert {models[0].name} to {unit}. Use one of: {', '.join(_CAD_UNITS)}."
        )
    script, cad_unit = next(iter(stage.copies.values())), _CAD_UNITS[unit] if models else ""
    transfinite = "Transfinite" in stage.words
    Request(script, parameters, size, cad_unit, transfinite, periodic).write(stage.folder)
    try:
        run_worker(stage.folder)
        facts, arrays = read_reply(stage.folder)
    except MeshError as error:
        raise MeshError(stage.translated(str(error))) from None

    with np.errstate(all="ignore"):
        mesh = assemble(_raw(facts, arrays))
    # Cracks were looked for on the curved cells, which is the better test.
    warnings = [w for w in mesh.warnings if not is_crack(w)]
    warnings += map(stage.translated, facts["warnings"])
    # The drawing may have asked for a unit of its own, which is then the unit of the mesh.
    taken = next((u for u, name in _CAD_UNITS.items() if name == facts["cad_unit"].upper()), "mm")
    warnings += [
        f"{path.name} is in {own}, and was converted to {unit}. The drawing's own lengths must be "
        f'in {unit} too. If they are in {own}, give unit = "{own}" under [mesh].'
        for path in models
        if taken == unit and (own := _step_unit(path)) not in (unit, None)
    ]
    return replace(
        mesh,
        warnings=tuple(warnings),
        unit=taken if models else "",
        curves=Curves(arrays["curved"], arrays["bulges"]) if "curved" in arrays else None,
        deviation=facts["deviation"],
    )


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


def _step_unit(path: Path) -> str | None:
    text = path.read_bytes()
    if re.search(rb"CONVERSION_BASED_UNIT\s*\(\s*'INCH", text, flags=re.I):
        return "in"
    found = re.search(rb"SI_UNIT\s*\(\s*([$.A-Z]+)\s*,\s*\.METRE\.", text)
    return _STEP_PREFIXES.get(found[1]) if found else None
