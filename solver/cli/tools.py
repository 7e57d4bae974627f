"""The commands that solve nothing. Only `inspect` of a problem file needs DOLFINx and MPI.

Each imports what it needs itself, so that the others start quickly.
"""

import json
import shlex
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from meshes.slips import is_slip, text_of
from solver import examples
from solver.cli.arguments import parameters_of
from solver.cli.console import Console
from solver.input.femm import is_model
from solver.runtime import environment
from solver.runtime.errors import InputError, place, suggestion
from solver.storage.folder import replacing
from solver.storage.formats import LEVELS, STUDY
from solver.storage.tables import Json

if TYPE_CHECKING:
    from meshes.files.summary import MeshFacts
    from meshes.initial.data import MeshData
    from solver.input.femm.translation import Translation


def run(arguments: Namespace, console: Console) -> int:
    """All ranks come here, since MPI starts only when all do. The first does the work."""
    if arguments.command == "inspect" and arguments.mesh.suffix.lower() == ".toml":
        environment.prepare()
    if console.root:
        environment.provide_home()
        commands = {"convert": convert, "examples": list_or_copy, "inspect": inspect, "plot": plot}
        commands[arguments.command](arguments, console)
    if console.write_error:
        raise console.write_error
    return 0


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
    if not is_model(arguments.model):
        raise InputError(f"{arguments.model}: This is no FEMM model. Give a .fem file.")
    translation = _translation(arguments.model)
    contents = {name: text.encode() for name, text in translation.files.items()}
    _write_out(contents, arguments.folder, "the translation", console)
    for warning in translation.warnings:
        console.warn(text_of(warning))


def _translation(model: Path) -> "Translation":
    from solver.input.femm.translation import translate

    try:
        return translate(model)
    except InputError as error:
        raise InputError(f"{model}: {error}") from None


def _write_out(contents: dict[str, bytes], folder: Path, what: str, console: Console) -> None:
    """All files or none, and none that would replace another. The first is the problem file."""
    for name, content in contents.items():
        copy = folder / name
        if copy.exists() and not (copy.is_file() and copy.read_bytes() == content):
            raise InputError(f"{copy} exists and differs from {what}. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        for name, content in contents.items():
            stack.enter_context(replacing(folder / name)).write_bytes(content)
    for name in contents:
        console.say(f"Wrote {folder / name}")
    problem = shlex.quote(str(folder / next(iter(contents))))
    console.say(f"Solve it with: python -m solver run {problem}")


def _mesh_of(path: Path) -> "MeshData":
    """That of a mesh file, a drawing or a FEMM model."""
    from meshes.drawings import is_drawing
    from meshes.drawings.reading import read_drawing
    from meshes.files import read_mesh, shaped
    from meshes.initial.data import MeshError

    model = _translation(path) if is_model(path) else None
    drawn = bool(model) or is_drawing(path)
    try:
        mesh = read_drawing(model.drawing if model else path).mesh if drawn else read_mesh(path)
    except MeshError as error:
        raise InputError(f"{path}: {error}" if model else str(error)) from None
    if model:  # its only cracks are those of air gaps, which the problem file pairs
        others = (warning for warning in mesh.warnings if not is_slip(warning, "crack"))
        mesh = replace(mesh, warnings=(*model.warnings, *others))
    try:
        return shaped(mesh, True, drawn)
    except MeshError as error:  # with curved = false, it can still be used
        return replace(mesh, warnings=(*mesh.warnings, f"A run would refuse it, because {error}"))


def inspect(arguments: Namespace, console: Console) -> None:
    from meshes.files import describe

    path, picture = arguments.mesh, arguments.picture
    if picture and picture.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--picture needs a name that ends in .png, .pdf or .svg, not {picture}.")
    if path.suffix.lower() == ".toml":
        from solver.input.files import drawn_mesh

        mesh = drawn_mesh(path, {**parameters_of(arguments)})
    elif arguments.set:
        raise InputError("--set needs a problem file, which hands its parameters to the drawing.")
    else:
        mesh = _mesh_of(path)
    facts = describe(mesh)
    facts["warnings"] = [text_of(warning) for warning in facts["warnings"]]
    if picture:
        from solver.output.pictures import charts, fonts, groups

        facts["warnings"] += fonts.warnings(charts.write(groups.draw(mesh, path.name), picture))
    if arguments.json:
        console.say(json.dumps(facts, indent=2, allow_nan=False))
        return
    console.say("\n".join(_lines(path, facts)))
    for warning in facts["warnings"]:
        console.warn(warning)


def _lines(path: Path, facts: "MeshFacts") -> Iterator[str]:
    shape = "triangles" if facts["dimension"] == 2 else "tetrahedra"
    low, high = map(place, facts["bounds"])
    yield f"{path}: {facts['cells']} {shape}, {facts['vertices']} vertices"
    yield f"Measure {facts['measure']:.10g}, from {low} to {high}, in the file's unit"
    yield f"Holes: {facts['holes']}"
    if facts["curved_cells"]:
        deviation = facts["deviation"]
        follows = "" if deviation is None else f". Follows the drawing to {deviation:.1e}"
        yield f"Curved: {facts['curved_cells']} cells of order {facts['order']}{follows}"
    yield "Quality: worst {worst:.3f}, mean {mean:.3f}; 1 is regular".format(**facts["quality"])
    width = max(map(len, [*facts["regions"], *facts["boundaries"], "(untagged)"])) + 2
    tables: list[tuple[str, str, Json, int]] = [
        ("region", "cells", facts["regions"], facts["untagged_cells"]),
        ("boundary", "facets", facts["boundaries"], facts["untagged_boundary_facets"]),
    ]
    for kind, counted, groups, untagged in tables:
        yield f"\n{kind:{width}}{'tag':>6}{counted:>9}{'measure':>18}"
        for name, group in groups.items():
            tag, interior = group["tag"], group.get("interior_facets")
            numbers = f"{'' if tag is None else tag:>6}{group[counted]:9}{group['measure']:18.10g}"
            yield f"{name:{width}}{numbers}{f'  ({interior} inside)' if interior else ''}"
        if untagged:
            yield f"{'(untagged)':{width}}{'':6}{untagged:9}"


def plot(arguments: Namespace, console: Console) -> None:
    from solver.output import presentation

    folder = arguments.folder
    if (folder / STUDY).exists():
        from solver.studies.report import report

        warnings = report(folder, plots=True)
    elif (folder / LEVELS).exists():
        warnings = presentation.draw(folder)
        presentation.report(folder)
    else:
        raise InputError(f"{folder} holds neither a run (levels.csv) nor a study ({STUDY}).")
    for warning in warnings:
        console.warn(warning)
    console.say(f"The pictures are in {folder}")
