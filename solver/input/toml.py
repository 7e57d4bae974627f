"""The text of a problem file."""

import json
import re
import textwrap
from collections.abc import Mapping
from numbers import Real
from os import PathLike, fspath
from typing import cast

import numpy as np

from solver.runtime.errors import InputError


def comment(text: str) -> str:
    printable = "".join(c if c.isprintable() else " " for c in text)
    return "".join(f"# {line}\n" for line in textwrap.wrap(printable, 98))


def table(keys: Mapping[str, object], *heading: str) -> str:
    title = f"\n[{'.'.join(map(_key, heading))}]\n" * bool(heading)
    return title + "".join(f"{_key(key)} = {_value(value)}\n" for key, value in keys.items())


def document(content: Mapping[str, object]) -> str:
    """What `tomllib` would read as this, where arrays and tuples are lists, and paths text."""
    top = cast(dict[str, object], _plain(content, ()))
    text = table({key: value for key, value in top.items() if not isinstance(value, dict)})
    for kind, own in ((kind, own) for kind, own in top.items() if isinstance(own, dict)):
        if own and all(isinstance(value, dict) for value in own.values()):
            text += "".join(table(keys, kind, name) for name, keys in own.items())
        else:
            text += table(own, kind)
    return text


def _plain(value: object, keys: tuple[str, ...]) -> object:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if len(keys) < 20:
        if isinstance(value, Mapping):
            return {str(k): _plain(v, (*keys, str(k))) for k, v in value.items() if v is not None}
        if isinstance(value, list | tuple):
            return [_plain(part, (*keys, str(k))) for k, part in enumerate(value)]
        if isinstance(value, int):
            return value
        if isinstance(value, Real):
            return float(value)
        if isinstance(value, str | PathLike):
            return fspath(value)
    raise InputError(
        f"{'.'.join(keys):.100} holds a {type(value).__name__}. Give numbers, text, lists and "
        'dicts; a formula is text, such as "1 + t".'
    )


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: object) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(k)} = {_value(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float):
        return repr(value + 0.0).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
