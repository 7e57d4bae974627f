"""Lets Gmsh work while DOLFINx loads.

Checking a problem needs DOLFINx, so its request is guessed from the bare tables. The reply is used
only if the true request is the same, and any fault is left for the command to meet again.
"""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

from meshes.drawings import is_drawing
from solver import examples
from solver.cli.arguments import parameters_of
from solver.input import toml
from solver.input.femm import is_model
from solver.input.text import read_text
from solver.input.units import length_unit


def mesh_ahead(arguments: Namespace) -> None:
    with suppress(Exception):
        path = Path(arguments.problem)
        path = path if path.is_file() else examples.path(str(path))
        if is_model(path):
            _begin(path, None, parameters_of(arguments))
        elif ".geo" in (text := read_text(path, 1)).lower():
            _begin(path, toml.parsed(text), parameters_of(arguments))


def _begin(path: Path, tables: dict[str, Any] | None, overrides: dict[str, str]) -> None:
    if tables and not is_drawing(tables["mesh"]["file"]):
        return
    from meshes.drawings.process import ask_gmsh, worker

    worker.start()
    from meshes.drawings.reading import request_for
    from meshes.drawings.staging import load_drawing

    if tables:
        drawing = load_drawing(path.parent / tables["mesh"]["file"])
    else:
        from solver.input.femm.translation import translate

        tables, drawing = (model := translate(path)).problem, model.drawing
    mesh, boundaries = tables["mesh"], tables.get("boundary", {})
    keys = "periodic", "antiperiodic"
    pairs = [(name, table[k]) for name, table in boundaries.items() for k in keys if k in table]
    if any("where" in boundaries.get(name, {}) for pair in pairs for name in pair):
        pairs = []
    parameters, unit = tables.get("parameters", {}) | overrides, length_unit(mesh.get("unit", "m"))
    request = request_for(drawing, parameters, mesh.get("size"), unit or "m", pairs)
    ask_gmsh(drawing.files, request, wait=False)
