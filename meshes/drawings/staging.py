"""Checked copies of a drawing and of all that it loads, in a folder of their own.

Gmsh sees only the copies. So it runs exactly the text that was checked, and not the option files
that it would find beside the originals.
"""

import re
import shutil
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from meshes.drawings.screening import screen
from meshes.drawings.script import Script
from meshes.initial.data import MeshError

MAX_MEGABYTES = 20  # of one script
_MAX_FILES = 100
_SCRIPTS = (".geo", ".geo_unrolled", ".pos", ".opt")
_SHAPES = (".step", ".stp", ".brep", ".iges", ".igs")
_LOADING_COMMANDS = ("Include", "Merge", "MergeWithBoundingBox")
_LOADING_FUNCTIONS = ("ShapeFromFile", "ListFromFile")
_MESHING_WITH_ARGUMENT = ("Mesh", "SetOrder", "OptimizeMesh", "PartitionMesh")
_MESHING = ("Recombine", "RecombineMesh", "RefineMesh", "RecombLaterals", "Compound")
_LAYERED = ("Layers", "ScaleLastLayer", "QuadTriAddVerts", "QuadTriNoNewVerts")


@dataclass
class Stage:
    """The folder, and what was learnt in filling it.

    Attributes:
        copies: The name in the folder of each original. The first is the drawing itself.
        words: The names that the scripts read. One that takes an index ends in "~".
    """

    folder: Path
    copies: dict[Path, str] = field(default_factory=dict)
    words: set[str] = field(default_factory=set)

    def reads(self, name: str) -> bool:
        """Whether the drawing uses a variable. To Gmsh, r~{1} is r_1."""
        return name in self.words or re.sub(r"(_\d+)+$", "~", name) in self.words

    def translated(self, message: str) -> str:
        """A message of Gmsh's, in terms of the originals and safe to print."""
        for k, (path, copy) in enumerate(self.copies.items()):
            name = rf"(?:{re.escape(str(self.folder))}/|\./)?{re.escape(copy)}"
            message = re.sub(rf"'{name}', (?=line)", "" if k == 0 else f"{copy}, ", message)
            message = re.sub(name, path.name.replace("\\", r"\\"), message)
        return "".join(c if c.isprintable() else repr(c)[1:-1] for c in message)


def staged(path: Path, folder: Path) -> Stage:
    stage = Stage(folder)
    _copy_script(stage, path, ())
    return stage


def _copy_script(stage: Stage, path: Path, callers: tuple[Path, ...]) -> str:
    if path.resolve() in callers:
        raise MeshError(f"{path.name} includes itself. Remove that Include or Merge.")
    if path in stage.copies:
        return stage.copies[path]
    copy = _register(stage, path, ".geo")
    if path.stat().st_size > MAX_MEGABYTES * 2**20:
        raise MeshError(f"{path.name} is larger than the limit of {MAX_MEGABYTES} MB.")
    script = Script(path.read_bytes(), f"{path.name}, " if callers else "")
    screen(script)
    changes: dict[int, str] = {}
    for i, token in enumerate(script.tokens):
        if token.kind != "name" or script[i - 1].text in (".", "Macro", "Function"):
            continue
        word, following = token.text, script[i + 1]
        if following.text != "=":
            stage.words.add(word + "~" * (following.text == "~"))
        if word in _LOADING_COMMANDS and following.kind in ("string", "name"):
            changes[i + 1] = _load(stage, script, i, path, callers)
        elif word in _LOADING_FUNCTIONS:
            changes[i + 2] = _load(stage, script, i, path, callers)
        elif word in ("Exit", "Abort") and following.text != "=":
            # Both would look like success, with part of the geometry missing.
            line = script.place(token).rpartition(" ")[2]
            changes |= dict.fromkeys(range(i, script.statement_end(i)), "")
            changes[i] = f"Error(\"'{copy}', line {line}: the drawing stops at {word}\"); Abort"
        elif _is_ours_to_decide(script, i):
            changes |= dict.fromkeys(range(i, script.statement_end(i) + 1), "")
    (stage.folder / copy).write_text(script.rewritten(changes), encoding="utf-8")
    return copy


def _is_ours_to_decide(script: Script, i: int) -> bool:
    """Whether a statement meshes, asks for cells that we cannot curve, or could silence Gmsh."""
    word, following = script[i].text, script[i + 1]
    if word in _MESHING_WITH_ARGUMENT:
        return following.kind in ("number", "name", "string") and following.text != "In"
    if word == "General":
        return following.text == "." and script[i + 3].text == "="
    # Extruded layers could not be made finer where they fold.
    return word in (*_MESHING, *_LAYERED)


def _load(stage: Stage, script: Script, i: int, path: Path, callers: tuple[Path, ...]) -> str:
    """Copy the file that token `i` loads, and return the string that names the copy."""
    token = script[i]
    at = i + 1 + (token.text in _LOADING_FUNCTIONS)
    if script[at].kind != "string":
        raise script.error(
            token,
            f"the file of this {token.text} is only known when the drawing runs, so it cannot be "
            "checked. Write its path in quotes, relative to this file.",
        )
    name = script[at].text[1:-1]
    file = _in_any_case(path.parent / name.replace("\\", "/"))
    if not file.is_file():
        raise script.error(token, f"there is no file {name!r}. Paths are relative to this file.")
    suffix = file.suffix.lower()
    if token.text == "Include" or (token.text in _LOADING_COMMANDS and suffix in _SCRIPTS):
        return f'"{_copy_script(stage, file, (*callers, path.resolve()))}"'
    if token.text != "ListFromFile" and suffix not in _SHAPES:
        raise script.error(
            token,
            f"{name!r} is not a STEP, BREP, IGES or .geo file, and a drawing may load only those. "
            "If it is a mesh, name it under [mesh] in place of the drawing.",
        )
    if file not in stage.copies:
        copy = _register(stage, file, suffix if suffix in _SHAPES else ".txt")
        shutil.copyfile(file, stage.folder / copy)
    return f'"{stage.copies[file]}"'


def _register(stage: Stage, path: Path, suffix: str) -> str:
    if len(stage.copies) >= _MAX_FILES:
        raise MeshError(f"it loads more than {_MAX_FILES} files. Join some of them.")
    stage.copies[path] = f"staged-{len(stage.copies):03}{suffix}"
    return stage.copies[path]


def _in_any_case(path: Path) -> Path:
    """If the path does not exist, the only one that differs from it just in letter case."""
    with suppress(OSError):
        if path.exists() or path == path.parent:
            return path
        folder = _in_any_case(path.parent)
        if (folder / path.name).exists():
            return folder / path.name
        alike = [p for p in folder.iterdir() if p.name.casefold() == path.name.casefold()]
        if len(alike) == 1:
            return alike[0]
    return path
