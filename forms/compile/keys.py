"""Telling kernels apart by what they are made from, without making them.

A kernel's source is an expression, or a `partial` that builds one. This package imports no other
of ours, so what its functions build depends only on its files, the libraries, and their arguments.
"""

import hashlib
from dataclasses import is_dataclass
from functools import partial
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
import ufl
from ufl.algorithms.signature import compute_expression_signature
from ufl.corealg.traversal import traverse_unique_terminals

from forms.symbols import Expr, Parameter, symbols

type Source = Expr | partial[Expr]


class Opaque(Exception):
    """A value may hold something that no key would show."""


def files_digest() -> str:
    """Of this package, which may be installed as bytecode alone."""
    files = sorted(Path(__file__).parents[1].rglob(f"[!.]*{Path(__file__).suffix}"))
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()


class Key:
    """Sources with the same `text` differ only in the values of their `parameters`."""

    def __init__(self, source: object, dimension: int) -> None:
        self._symbols = symbols(dimension)
        self.parameters: dict[Parameter, int] = {}  # each with its place
        self.text = repr(self._described(source))

    def _described(self, value: Any) -> object:
        if value is None or type(value) in (bool, int, float, str):
            return value
        if isinstance(value, Parameter):
            return "parameter", self._place(value), value.ufl_shape
        if isinstance(value, ufl.core.expr.Expr):
            return "expression", self._signature(value)
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf":
            return "array", value.dtype.str, value.shape, value.tobytes().hex()
        if isinstance(value, tuple | list):
            return [type(value).__name__, *map(self._described, value)]
        if isinstance(value, partial):
            return "call", self._described((value.func, value.args, *value.keywords.items()))
        if isinstance(value, FunctionType):
            return "function", _name(value)
        if is_dataclass(value):
            fields = [getattr(value, name) for name in value.__dataclass_fields__]
            return "record", _name(type(value)), self._described(fields)
        raise Opaque

    def _place(self, parameter: Parameter) -> int:
        return self.parameters.setdefault(parameter, len(self.parameters))

    def _signature(self, expression: Expr) -> bytes:
        s = self._symbols
        names: dict[object, object] = {s.domain: 0, s.g: "g", s.t: "t", s.segment: "segment"}
        for terminal in traverse_unique_terminals(expression):
            if isinstance(terminal, Parameter):
                names[terminal] = self._place(terminal)
            elif isinstance(terminal, ufl.Coefficient):
                names[terminal] = getattr(terminal, "name", None)
            elif isinstance(terminal, ufl.classes.Label):
                names[terminal] = len(names)
        return compute_expression_signature(expression, names)


def _name(definition: Any) -> str:
    """Of a function or a class that is defined once, in this package."""
    name = f"{definition.__module__}.{definition.__qualname__}"
    if not name.startswith("forms.") or "<" in name:  # as in <lambda> and <locals>
        raise Opaque
    return name


def symbolic(source: Source) -> Source:
    """With each law among its arguments reduced to what a form may read of it."""
    if not isinstance(source, partial):
        return source
    arguments = (getattr(argument, "symbolic", argument) for argument in source.args)
    return partial(source.func, *arguments, **source.keywords)
