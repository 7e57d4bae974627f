"""Checked copies of a drawing and of all that it loads.

Gmsh sees only the copies. So it runs exactly the text that was checked, and not the option files
that it would find beside the originals.
"""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from meshes.drawings import screening
from meshes.drawings.script import MACRO, Script
from meshes.drawings.tracing import PARAMETERS, Tracer, marker
from meshes.initial.data import MeshError
from meshes.text import decode

MAX_MEGABYTES = 20  # of one script or list
_MAX_FILES = 100
_SCRIPTS = (".geo", ".geo_unrolled", ".pos", ".opt")
_SHAPES = (".step", ".stp", ".brep", ".iges", ".igs")
_LOADING_FUNCTIONS = ("ShapeFromFile", "ListFromFile")
_DATA = {"ListFromFile": ".txt", "FileName": ".dat"}  # the endings of their copies
_NUMBER = re.compile(r"[-+]?(\d++\.?\d*+|\.\d++)([eE][-+]?\d++)?", flags=re.A)
# What is left out. The solver meshes and saves by itself, and makes cells that it can curve and
# refine. The options of windows and messages could silence Gmsh.
_MESHING_COMMANDS = ("Mesh", "SetOrder", "OptimizeMesh", "PartitionMesh", "Save")
_MESHING = re.compile(
    r"Recombine|(Recombine|Refine|Adapt)Mesh|Compound|Layers|ScaleLastLayer|Quad[tT]ri\w+[vV]erts"
    r"|Homology|Cohomology|Betti"
)
_UNQUOTED = "this is faulty or not allowed. To be told why, give the file the ending .geo."
_WINDOWS = ("General", "View", "PostProcessing", "Print", "Solver")


@dataclass
class CheckedDrawing:
    """A drawing that no longer depends on the disk.

    Attributes:
        files: The copies, by names that hold their numbers. Number 0 is the drawing itself.
        names: Of the originals, without their folders.
        lines: For each line of a script's copy, the line of the original.
        words: The names that the scripts read. One that takes an index ends in "~".
        constants: Those that DefineConstant declares.
        unknown: The names and options that Gmsh must be asked about, each with a file and a line.
    """

    files: dict[str, bytes] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    lines: dict[int, list[int]] = field(default_factory=dict)
    words: set[str] = field(default_factory=set)
    constants: set[str] = field(default_factory=set)
    unknown: dict[str, tuple[int, int]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.names[0]

    def reads(self, name: str) -> bool:
        """Whether the drawing uses a variable. To Gmsh, r~{1} is r_1."""
        spellings = name, *(f"{stem}~" for stem in _stems(name)), *screening.COMPUTED_NAMES
        return not self.words.isdisjoint(spellings)

    def mentions(self, name: str) -> bool:
        """Whether it reads or sets a variable."""
        return self.reads(name) or not self.unknown.keys().isdisjoint([name, *_stems(name)])

    def translated(self, message: str) -> str:
        """A message of Gmsh's, in terms of the originals and safe to print."""

        def original(match: re.Match[str]) -> str:
            if (k := int(match["file"])) >= len(self.names):
                return match[0]
            if not (line := match["line"]):
                return match["quote"] + self.names[k] + match["end"]
            if match["quote"] and (lines := self.lines.get(k)):  # Gmsh counts those of the copy
                line = lines[min(int(line), len(lines)) - 1]
            return f"{self.names[k]}, line {line}" if k else f"line {line}"

        copy = r"(?P<quote>'?)(\./)?copy-(?P<file>\d{3})\.\w+(?P<end>'?)(, line (?P<line>\d+))?"
        message = re.sub(copy, original, message)
        # A drawing may include any file at all, so only those that are named as scripts are quoted.
        for name in (name for name in self.names if not name.lower().endswith((*_SCRIPTS, ".pro"))):
            message = re.sub(rf"(?s)({re.escape(name)}, line \d+: ).*", rf"\1{_UNQUOTED}", message)
        return "".join(c if c.isprintable() else repr(c)[1:-1] for c in message)


def _stems(name: str) -> list[str]:
    """What may stand before the indices: r and r_1, for r_1_2."""
    return [name[: index.start()] for index in re.finditer(r"(?=(_\d+)+$)", name)]


_latest: dict[tuple[str, str], CheckedDrawing] = {}  # if it depends on its name and text alone


def load_drawing(path: Path, text: str | None = None) -> CheckedDrawing:
    """Reads a .geo file, unless its text is given, and all that it loads. Screens them all."""
    loader = _Loader()
    try:
        if text is None and not path.is_file():
            raise MeshError("there is no such file. Check the path.")
        if known := _latest.get(key := (path.name, _text(path) if text is None else text)):
            return known
        loader.script(path, (), key[1])
    except MeshError as error:
        raise MeshError(f"{path}: {loader.drawing.translated(str(error))}") from None
    except OSError as error:
        raise MeshError(f"{path}: {error.strerror or error}: {error.filename or path}") from error
    if len(loader.drawing.names) == 1 and "FileExists" not in loader.drawing.words:
        _latest.clear()
        _latest[key] = loader.drawing
    return loader.drawing


class _Loader:
    def __init__(self) -> None:
        self.drawing, self.tracer = CheckedDrawing(), Tracer()
        self.copies: dict[tuple[Path, str], str] = {}
        self.counters: set[str] = set()  # of loops: they hide a parameter of the same name
        self.has_saved = False

    def script(self, path: Path, callers: tuple[Path, ...], text: str | None = None) -> None:
        if path.resolve() in callers:
            raise MeshError(f"{path.name} includes itself. Remove that Include or Merge.")
        if (path, ".geo") in self.copies:
            return
        k, copy = len(self.copies), self._copy_of(path, ".geo")
        script = Script(_text(path) if text is None else text, f"{path.name}, " if callers else "")
        screening.split_strings(script)
        for statement in script.statements():
            head = script[statement.start]
            if head.text in _WINDOWS and screening.option_at(script, statement.start):
                self._note(script, statement.start, k)
                script.replace_command(statement.start)
            elif head.text == "DefineConstant":
                names = (script[i] for i in statement if script[i + 1].text == "=")
                self.drawing.constants |= {name.text for name in names if name.kind == "name"}
            for i in statement:
                if script[i].kind == "name" and script.copy[i] == script[i].text:
                    self._name(script, i, k, (*callers, path))
            if script.copy[statement.start]:
                self.tracer.trace(script, statement, k)
                script.copy[statement.start] = marker(k, head.line) + script.copy[statement.start]
        text, self.drawing.lines[k] = script.copied()
        self.drawing.files[copy] = text.encode()

    def _name(self, script: Script, i: int, k: int, paths: tuple[Path, ...]) -> None:
        """Rewrites, leaves out or screens what a name does. The last of `paths` is its file."""
        word, before, following = script[i].text, script[i - 1].text, script[i + 1]
        is_command = screening.is_command(script, i)
        if word == "FileName" and script[i - 2].text == "]" and following.text == "=":
            script.copy[i + 2] = self._loaded(script, i, i + 2, paths)  # of a Structured field
        elif before == ".":
            return
        elif (word in screening.LOADING and is_command) or word in _LOADING_FUNCTIONS:
            at = i + 1 if is_command else i + 2
            script.copy[at] = self._loaded(script, i, at, paths)
        elif word == "FileExists":
            exists = os.path.exists(_named(script, i, i + 2, paths[-1]))
            script.copy[i], script.copy[i + 2] = " ", f"{exists:d}"
        elif word in ("CurrentDirectory", "CurrentDir"):
            script.copy[i] = '""'
        elif word in ("Exit", "Abort"):
            # Before the end, both would look like success with part of the geometry missing.
            is_last = k == 0 and i + 3 >= len(script.tokens)
            script.replace_command(i, "" if is_last else f'Error("the drawing stops at {word}");')
        elif word == "Delete" and following.text in ("All", "Variables"):
            script.replace_command(i, f'Delete {following.text}; Include "{PARAMETERS}";')
        elif (word in _MESHING_COMMANDS and is_command) or (
            _MESHING.fullmatch(word) and following.text not in ("Spline", "BSpline")
        ):
            script.replace_command(i)
            self.has_saved |= word == "Save"
        else:
            screening.screen(script, i)
            self._note(script, i, k)
        if before == "For" and word not in self.drawing.words:
            self.counters.add(word)
        if following.text != "=" and before not in MACRO and word not in self.counters:
            self.drawing.words.add(f"{word}~" if following.text == "~" else word)

    def _note(self, script: Script, i: int, k: int) -> None:
        for word in filter(None, (script[i].text, screening.option_at(script, i))):
            if word not in screening.RESERVED and not screening.is_allowed_text(word):
                self.drawing.unknown.setdefault(word, (k, script[i].line))

    def _loaded(self, script: Script, i: int, at: int, paths: tuple[Path, ...]) -> str:
        """Copies the file that token `at` names for token `i`, and returns the copy's string."""
        word, file = script[i].text, _named(script, i, at, paths[-1])
        suffix, name = file.suffix.lower(), script[at].text[1:-1]
        if not os.path.isfile(file):
            if "FileExists" not in self.drawing.words:  # or else Gmsh may never get here
                raise script.error(i, f"there is no file {name!r}. Paths start at this file.")
            suffix = ".geo"
        elif word == "Include" or (word in screening.LOADING and suffix in _SCRIPTS):
            self.script(file, tuple(path.resolve() for path in paths))
            suffix = ".geo"
        elif (suffix := _DATA.get(word, suffix)) not in _SHAPES and word not in _DATA:
            raise script.error(
                i,
                f"{name!r} is not a STEP, BREP, IGES or .geo file, and a drawing may load only "
                "those. If it is a mesh, name it under [mesh] in place of the drawing.",
            )
        elif suffix in _SHAPES and self.has_saved:
            raise script.error(i, f"{name!r} may be out of date, since Save is skipped. Remove it.")
        elif (file, suffix) not in self.copies:
            data = _numbers(script, i, file) if suffix == ".txt" else file.read_bytes()
            self.drawing.files[self._copy_of(file, suffix)] = data
        return f'"{self._copy_of(file, suffix)}"'

    def _copy_of(self, path: Path, suffix: str) -> str:
        if (path, suffix) not in self.copies:
            if len(self.copies) >= _MAX_FILES:
                raise MeshError(f"it loads more than {_MAX_FILES} files. Join some of them.")
            self.copies[path, suffix] = f"copy-{len(self.copies):03}{suffix}"
            self.drawing.names.append(path.name)
        return self.copies[path, suffix]


def _named(script: Script, i: int, at: int, origin: Path) -> Path:
    if script[at].kind != "string":
        raise script.error(
            i,
            f"the file of this {script[i].text} is only known when the drawing runs, so it cannot "
            "be checked. Write its path in quotes, relative to this file.",
        )
    return in_any_case(origin.parent / script[at].text[1:-1].replace("\\", "/"))


def _text(path: Path) -> str:
    if path.stat().st_size > MAX_MEGABYTES * 2**20:
        raise MeshError(f"{path.name} is larger than the limit of {MAX_MEGABYTES} MB.")
    try:
        return decode(path.read_bytes())
    except UnicodeError as error:
        raise MeshError(f"{path.name}: {error}") from None


def _numbers(script: Script, i: int, file: Path) -> bytes:
    """Gmsh would read 1,5 as 1, and quote the words that it skips."""
    rows = [line.split() for line in _text(file).split("\n")]
    for line, row in enumerate(rows, 1):
        if not all(map(_NUMBER.fullmatch, row)):
            raise script.error(
                i,
                f"line {line} of {file.name} holds something other than numbers. ListFromFile "
                "needs decimal points, and only spaces or line breaks between the numbers.",
            )
    return "\n".join(map(" ".join, rows)).encode()


def in_any_case(path: Path) -> Path:
    """If the path does not exist, the only one that differs from it just in letter case."""
    if os.path.exists(path) or path == path.parent or len(path.parts) > 100:
        return path
    with suppress(OSError):
        folder = in_any_case(path.parent)
        alike = [p for p in folder.iterdir() if p.name.casefold() == path.name.casefold()]
        return alike[0] if len(alike) == 1 else folder / path.name
    return path
