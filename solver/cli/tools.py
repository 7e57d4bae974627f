"""The commands that solve nothing, and so need neither DOLFINx nor MPI."""

import json
import shlex
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from solver import examples
from solver.cli.arguments import parameters_of
from solver.cli.console import Console
from solver.input.femm import is_model, translated
from solver.runtime.errors import InputError, place, suggestion
from solver.storage.formats import LEVELS, STUDY

if TYPE_CHECKING:
    from meshes.initial.data import MeshData


def list_or_copy(arguments: Namespace, console: Console) -> None:
    if arguments.name is None:
        for name in examples.names():
            console.say(f"{name:18}{examples.description(name)}")
        return
    if arguments.name not in examples.names():
        advice = suggestion(arguments.name, examples.names())
        raise InputError(f"There is no example '{arguments.name}'. {advice}")
    contents = {file.name: file.read_bytes() for file in examples.files(arguments.name)}
    _write_out(contents, arguments.folder, "the example", console)


def convert(arguments: Namespace, console: Console) -> None:
    from solver.input.femm.translation import translate

    try:
        if not is_model(arguments.model):
            raise InputError("This is no FEMM model. Give a .fem file.")
        translation = translate(arguments.model)
    except InputError as error:
        raise InputError(f"{arguments.model}: {error}") from None
    contents = {name: text.encode() for name, text in translation.files.items()}
    _write_out(contents, arguments.folder, "the translation", console)
    for warning in translation.warnings:
        console.warn(warning)


def _write_out(contents: dict[str, bytes], folder: Path, what: str, console: Console) -> None:
    """The first is the problem file. Nothing is written if that would replace anything."""
    for name, content in contents.items():
        if (copy := folder / name).exists() and (
            not copy.is_file() or copy.read_bytes() != content
        ):
            raise InputError(f"{copy} exists and differs from {what}. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in contents.items():
        (folder / name).write_bytes(content)
        console.say(f"Wrote {folder / name}")
    problem = shlex.quote(str(folder / next(iter(contents))))
    console.say(f"Solve it with: python -m solver run {problem}")


def _mesh_of(path: Path) -> "MeshData":
    from meshes.drawings import is_drawing
    from meshes.drawings.reading import read_drawing
    from meshes.files import read_mesh, shaped
    from meshes.initial.data import MeshError

    try:
        mesh = read_drawing(path).mesh if is_drawing(path) else read_mesh(path)
    except MeshError as error:
        raise InputError(str(error)) from None
    try:
        return shaped(mesh, True, is_drawing(path))
    except MeshError as error:  # with curved = false, it can still be used
        return replace(mesh, warnings=(*mesh.warnings, f"A run would refuse it, because {error}"))


def _mesh_of_model(path: Path) -> "MeshData":
    from meshes.files.cracks import is_crack
    from solver.input.femm.translation import DRAWING

    try:
        with translated(path) as (problem, warnings):
            mesh = _mesh_of(problem.with_name(DRAWING))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    # The only cracks are those of air gaps, which the problem file pairs.
    return replace(mesh, warnings=(*warnings, *(w for w in mesh.warnings if not is_crack(w))))


def _draw_groups(mesh: "MeshData", title: str, path: Path) -> None:
    from solver.output.pictures import charts, groups

    charts.write(groups.draw(mesh, title), path)


def inspect(arguments: Namespace, console: Console) -> None:
    from meshes.files import describe

    if (path := arguments.picture) and path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--picture needs a name that ends in .png, .pdf or .svg, not {path}.")
    if arguments.mesh.suffix.lower() == ".toml":
        from solver.input.files import drawn_mesh

        mesh = drawn_mesh(arguments.mesh, {**parameters_of(arguments)})
    elif arguments.set:
        raise InputError("--set needs a problem file, which hands its parameters to the drawing.")
    else:
        mesh = (_mesh_of_model if is_model(arguments.mesh) else _mesh_of)(arguments.mesh)
    facts = describe(mesh)
    if arguments.picture:
        _draw_groups(mesh, arguments.mesh.name, arguments.picture)
    if arguments.json:
        console.say(json.dumps(facts, indent=2, allow_nan=False))
        return
    shape = "triangles" if facts["dimension"] == 2 else "tetrahedra"
    low, high = map(place, facts["bounds"])
    console.say(f"{arguments.mesh}: {facts['cells']} {shape}, {facts['vertices']} vertices")
    console.say(f"Measure {facts['measure']:.10g}, from {low} to {high}, in the file's unit")
    console.say(f"Holes: {facts['holes']}")
    if facts["curved_cells"]:
        off = (
            ""
            if facts["deviation"] is None
            else f". Follows the drawing to {facts['deviation']:.1e}"
        )
        console.say(f"Curved: {facts['curved_cells']} cells of order {facts['order']}{off}")
    console.say(
        "Quality: worst {worst:.3f}, mean {mean:.3f}; 1 is regular".format(**facts["quality"])
    )
    width = max(map(len, [*facts["regions"], *facts["boundaries"], "boundary"])) + 2
    regions = [(n, g["tag"], g["cells"], g["measure"], 0) for n, g in facts["regions"].items()]
    boundaries = [
        (n, g["tag"], g["facets"], g["measure"], g["interior_facets"])
        for n, g in facts["boundaries"].items()
    ]
    for kind, counted, rows, untagged in (
        ("region", "cells", regions, facts["untagged_cells"]),
        ("boundary", "facets", boundaries, facts["untagged_boundary_facets"]),
    ):
        console.say(f"\n{kind:{width}}{'tag':>6}{counted:>9}{'measure':>18}")
        for name, tag, count, measure, interior in rows:
            shown, inside = "" if tag is None else tag, f"  ({interior} inside)" * bool(interior)
            console.say(f"{name:{width}}{shown:>6}{count:9}{measure:18.10g}{inside}")
        if untagged:
            console.say(f"{'(untagged)':{width}}{'':6}{untagged:9}")
    for warning in facts["warnings"]:
        console.warn(warning)


def plot(arguments: Namespace, console: Console) -> None:
    from solver.output import presentation
    from solver.studies.report import report

    folder = arguments.folder
    if (folder / STUDY).exists():
        report(folder, plots=True)
    elif (folder / LEVELS).exists():
        for warning in presentation.draw(folder):
            console.warn(warning)
        presentation.report(folder)
    else:
        raise InputError(f"{folder} holds neither a run (levels.csv) nor a study ({STUDY}).")
    console.say(f"The pictures are in {folder}")


COMMANDS: dict[str, Callable[[Namespace, Console], None]] = {
    "convert": convert,
    "examples": list_or_copy,
    "inspect": inspect,
    "plot": plot,
}
