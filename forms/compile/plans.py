"""Finding a compiled kernel by its `Key`, since building and signing a form costs more than most
levels spend in it. A plan that is missing or damaged is made again."""

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import ufl
from ufl.algorithms import extract_coefficients

from forms.compile import cache_folder, jit
from forms.compile.keys import Key, Opaque, Source, files_digest, symbolic
from forms.compile.lowering import Lowered
from forms.symbols import Parameter, pinned

_FILES = files_digest()  # as they were imported
_UNREAD: Any = "a form must not read the value of a parameter"
_VARIABLES = "XDG_CACHE_HOME", "CC", "CFLAGS"


class Plan(NamedTuple):
    """How to call a kernel.

    Attributes:
        library: Its folder in the cache; empty for a form that vanishes.
        shapes: That of an expression's value, or those of a form's constants.
        coefficients: The name and the width of each, before the compiler drops any.
        parameters: Each is a place among the key's, or else the values of one that the form made.
    """

    library: str
    shapes: list[list[int]]
    coefficients: list[tuple[str, int]]
    parameters: list[int | list[float]]


type Request = Callable[[], jit.Compiled] | None

_known: dict[object, tuple[Plan, Request]] = {}


def planned(
    lower: Callable[..., Lowered], source: Source, dimension: int, *options: object
) -> tuple[Plan, Request, list[Parameter]]:
    """The plan of `lower(expression, dimension, *options)`, what waits for its library, and its
    parameters."""
    source = symbolic(source)
    try:
        key = Key((lower, source, dimension, options), dimension)
    except Opaque:  # a function of the user's must be run to see what it builds
        source = source()
        key = Key((lower, source, dimension, options), dimension)
    if (name := (key.text, *map(os.environ.get, _VARIABLES))) not in _known:
        digest = _digest(key.text, _FILES, ufl.__version__, jit.toolchain())
        file = cache_folder() / "plans" / digest
        try:
            _known[name] = _read(file)
        except (OSError, ValueError):
            with pinned(dict.fromkeys(key.parameters, _UNREAD)):
                expression = source() if isinstance(source, partial) else source
                _known[name] = _made(*lower(expression, dimension, *options), key)
            _write(file, _known[name][0])
    (plan, request), given = _known[name], list(key.parameters)
    values = [given[p] if isinstance(p, int) else Parameter(dimension, p) for p in plan.parameters]
    return plan, request, values


def _made(source: jit.Compilable, parameters: list[Parameter], key: Key) -> tuple[Plan, Request]:
    if isinstance(source, ufl.Form):
        if not source.arguments():  # UFL drops the argument of a form that vanishes
            return Plan("", [], [], []), None
        shapes, coefficients = [c.ufl_shape for c in source.constants()], source.coefficients()
    else:
        shapes, coefficients = [source[0].ufl_shape], extract_coefficients(source[0])
    request = jit.requested(source)
    widths = [(c.name, int(c.ufl_element().dim)) for c in coefficients]
    places = [
        key.parameters[p] if p in key.parameters else p.value.ravel().tolist() for p in parameters
    ]
    return Plan(request.folder.name, shapes, widths, places), request.__call__


def _digest(*texts: str) -> str:
    return hashlib.sha256(repr(texts).encode()).hexdigest()


def _read(file: Path) -> tuple[Plan, Request]:
    check, text = file.read_text().split("\n")
    if check != _digest(file.name, text):
        raise ValueError
    if not (plan := Plan(*json.loads(text))).library:
        return plan, None
    compiled = jit.loaded(cache_folder().absolute() / plan.library)
    return plan, lambda: compiled


def _write(file: Path, plan: Plan) -> None:
    """Whoever reads it half written finds it damaged."""
    text = json.dumps(plan)
    with suppress(OSError):  # a cache may be read-only, and yet have the library
        if files_digest() == _FILES:  # or else the plan may stem from either version
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(f"{_digest(file.name, text)}\n{text}")
