"""The commands and their options."""

import argparse
import math
from dataclasses import fields
from pathlib import Path
from string import ascii_letters
from typing import Any, NoReturn

from solver import __version__, examples
from solver.input.units import UNITS, length_unit
from solver.output.options import option
from solver.problem.settings import FLAG, KINDS, STOP_RULES, Settings
from solver.problem.slips import slip_names
from solver.problem.spelling import chosen
from solver.runtime.errors import InputError, suggestion

DEFAULT_EXAMPLE = "z-shape-singular"
COMMANDS = {
    "run": "Solve a built-in example, a problem file or a FEMM model",
    "resume": "Continue a run from its checkpoint",
    "study": "Run every combination of lists of settings and parameters",
    "plot": "Draw the pictures and write the report of a run or a study again",
    "inspect": "Show what a mesh file, a drawing, a FEMM model or a problem's mesh holds",
    "convert": "Write a FEMM model as a problem file, a drawing and tables",
    "examples": "List the built-in examples, or copy one out to edit",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See --help.")


def parse(words: list[str]) -> argparse.Namespace:
    if not words or (words[0].startswith("-") and words[0] not in ("-h", "--help", "--version")):
        words = ["run", *words]
    words = [chosen(words[0], COMMANDS) or words[0], *words[1:]]
    if not words[0].startswith("-") and words[0] not in COMMANDS:
        advice = suggestion(words[0], COMMANDS)
        raise InputError(f"There is no command '{words[0]}'. {advice} To solve: run PROBLEM")
    top, commands = build()
    arguments, unknown = top.parse_known_args(words)
    if unknown:
        options = commands[arguments.command]._option_string_actions
        word = unknown[0]
        advice = suggestion(word.partition("=")[0], options) if word.startswith("-") else ""
        raise InputError(f"{arguments.command} does not take '{word}'. {advice}".strip())
    return arguments


def build() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    # Abbreviations would stop working whenever an option is added.
    top = _Parser(
        prog="picard-afem",
        allow_abbrev=False,
        description="Solve -div(mu(x, |grad u|^2) grad u) = f by adaptive finite elements. "
        f"Without a command: run {DEFAULT_EXAMPLE}.",
    )
    top.add_argument("--version", action="version", version=f"picard-afem {__version__}")
    subparsers = top.add_subparsers(dest="command", metavar="COMMAND")
    commands: dict[str, argparse.ArgumentParser] = {
        name: subparsers.add_parser(name, help=text, description=text, allow_abbrev=False)
        for name, text in COMMANDS.items()
    }
    commands[
        "study"
    ].epilog = "Each setting and parameter takes a list, as in --theta 0.2,0.5 --set load=1,2"

    def add(takers: str, name: str, text: str | None = None, **options: Any) -> None:
        for taker in takers.split():
            commands[taker].add_argument(name, help=text, **options)

    def repeatable(takers: str, name: str, form: str, text: str) -> None:
        add(takers, name, text, action="append", default=[], metavar=form)

    solvers, problem = "run resume study", "A built-in name, or a .toml or .fem file"
    add("run", "problem", problem, nargs="?", metavar="PROBLEM", default=DEFAULT_EXAMPLE)
    add("study", "problem", problem, nargs="?", metavar="PROBLEM")
    add("study", "--paper", "Reproduce the paper's experiments", action="store_true")
    repeatable("run study inspect", "--set", "NAME=VALUE", "Override an entry of [parameters]")
    repeatable("run study", "--probe", "NAME=X,Y", "Add a probe, in metres or with a unit")
    add("run study", "--output", "Default: under results/", type=Path, metavar="DIR")
    add("run study", "--overwrite", "Replace results in DIR", action="store_true")
    repeatable(solvers, "--accept", "NAME", "Solve although the input has this probable slip")
    add(solvers, "--no-plots", "Draw no pictures", action="store_true")
    add(solvers, "--no-checkpoint", "Write no checkpoints", action="store_true")
    add(solvers, "--quiet", "Print only warnings and errors", action="store_true")
    add("inspect", "mesh", type=Path, metavar="MESH")
    add("inspect", "--json", "Print JSON", action="store_true")
    add("inspect", "--picture", "Draw the groups by name", type=Path, metavar="FILE")
    add("convert", "model", type=Path, metavar="MODEL")
    add("resume plot convert", "folder", type=Path, metavar="DIR")
    add("examples", "name", nargs="?", type=examples.spelt, metavar="NAME")
    add("examples", "folder", nargs="?", type=Path, default=Path(), metavar="DIR")
    _add_settings(commands["run"], list(KINDS))
    _add_settings(commands["study"], list(KINDS))
    _add_settings(commands["resume"], [*STOP_RULES, "bound", "proof"])
    return top, commands


def _add_settings(parser: argparse.ArgumentParser, names: list[str]) -> None:
    group = parser.add_argument_group("settings")
    for field in (field for field in fields(Settings) if field.name in names):
        name, kind, text = field.name, field.metadata["kind"], field.metadata["help"]
        options: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
        if kind is not FLAG:
            default = "" if field.default is None else f"; default {field.default}"
            text = f"{text} ({kind.wanted}{default})".replace("%", "%%")
            options = {"action": "append" if name == "petsc_options" else None, "metavar": "VALUE"}
        group.add_argument(option(name), dest=name, help=text, **options)


def settings_of(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {name: v for name in KINDS if (v := getattr(arguments, name, None)) is not None}
    return {name: " ".join(v) if isinstance(v, list) else v for name, v in given.items()}


def parameters_of(arguments: argparse.Namespace) -> dict[str, str]:
    pairs = [[part.strip() for part in entry.partition("=")] for entry in arguments.set]
    for name, _, value in pairs:
        if not (name and value):
            raise InputError(f"--set needs NAME=VALUE, not '{name}'.")
        if [other for other, _, _ in pairs].count(name) > 1:
            raise InputError(f"--set gives '{name}' twice. In a study, write {name}=1,2.")
    return {name: value for name, _, value in pairs}


def accept_of(arguments: argparse.Namespace) -> frozenset[str]:
    return frozenset[str]().union(*map(slip_names, arguments.accept))


def probes_of(arguments: argparse.Namespace) -> dict[str, list[float]]:
    probes = {}
    for entry in arguments.probe:
        name, _, point = (part.strip() for part in entry.rpartition("="))
        try:
            coordinates = list(map(_metres, point.strip("()[]").replace("−", "-").split(",")))
        except (ValueError, KeyError):
            coordinates = []
        if not name or len(coordinates) not in (2, 3):
            raise InputError(
                f"--probe needs NAME=X,Y in metres, with decimal points, not {entry!r:.60}."
            )
        if name in probes:
            raise InputError(f"--probe gives '{name}' twice.")
        probes[name] = coordinates
    return probes


def _metres(text: str) -> float:
    number = text.rstrip(ascii_letters + "µμ ")
    length = float(number) / UNITS[length_unit(text[len(number) :].strip() or "m") or ""]
    if not math.isfinite(length):
        raise ValueError(text)
    return length
