"""TOML's text and single values, with messages that say where a fault lies."""

import datetime
import re
import sys
import tomllib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from solver.input.formulas.formula import MAX_LENGTH, Node, parse
from solver.input.units import refuse_unit
from solver.physics import Physics
from solver.problem.settings import FLAG
from solver.runtime.errors import InputError, suggestion

type Table = dict[str, Any]  # of TOML, whose values may be of any type


@contextmanager
def at(where: str) -> Iterator[None]:
    """Put a file's name or a key in front of the messages raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def heading(kind: str, name: str) -> str:
    return f"[{kind}.{name}]" if re.fullmatch(r"[\w-]+", name) else f'[{kind}."{name}"]'


def formula(value: object, parameters: Collection[str] = (), unit: str = "") -> Node:
    """`parameters` are the names that the file defines, and `unit` is that of the value."""
    if isinstance(value, datetime.date | datetime.time):
        raise InputError(f"{value} is a date or a time. Give a number, or a formula in quotes.")
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise InputError(f"This needs a number or a formula in quotes, not {value!r:.60}.")
    if isinstance(value, str):
        refuse_unit(value[:MAX_LENGTH], parameters, unit)
        word = value.strip().lstrip("+-")
        if word in parameters or word.lower() not in ("nan", "inf", "infinity"):
            return parse(value, parameters)
    elif abs(value) <= sys.float_info.max:
        return Node("number", value=float(value))
    raise InputError(f"The value {value!s:.20} is not finite. Give a finite number.")


def flag(value: object, name: str) -> bool:
    try:
        return bool(FLAG.convert(value))
    except ValueError:
        raise InputError(f"{name} must be true or false, not {value!r:.60}.") from None


def parsed(text: str) -> Table:
    # Text that was copied from a web page is often indented and spaced with these.
    text = text.replace("\xa0", " ").replace("\u202f", " ").replace("\u200b", "")
    # TOML knows these words only in small letters.
    words = r"^([ \t]*[\w.]+[ \t]*=[ \t]*[-+]?)(true|false|nan|inf)(?=[ \t]*(#|$))"
    text = re.sub(words, lambda m: m[1] + m[2].lower(), text, flags=re.I | re.M)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("This is not valid TOML: its values are nested too deeply.") from None
    except ValueError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        hints = {
            r"[“”‘’„]": "Use straight quotes.",
            r"\\": "Write paths with /.",
            r"=\s*-?\d+,\d": "Decimals take a point.",
            r"^\[\w+\.[^\"']*[^\w.\"'\]-]": 'Put the name in quotes, as in [region."*"].',
            r"=\s*[^\"'\[{\s]": "Put formulas and names in quotes.",
        }
        hint = next((hint for pattern, hint in hints.items() if re.search(pattern, line)), "")
        hint *= "overwrite" not in str(error)
        try:
            refuse_unit(re.sub(r"#.*|\".*?\"|'.*?'", "", line[:MAX_LENGTH]).partition("=")[2], ())
        except InputError as unit:
            hint = str(unit)
        shown = f" The line is {line!r:.100}." * bool(line)
        raise InputError(f"This is not valid TOML: {error!s:.200}.{shown} {hint}".strip()) from None


def table_of(value: object, keys: Collection[str] | None = None) -> Table:
    if not isinstance(value, dict):
        raise InputError(f"This must be a table of keys, not {value!r:.60}.")
    for key in value:
        if keys is not None and key not in keys:
            raise InputError(f"There is no key '{key:.60}'. {suggestion(key, keys)}")
    return value


def tables_of(top: Table, kind: str) -> dict[str, Table]:
    tables = top.get(kind, {})
    if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
        raise InputError(f'[{kind}] needs a name, as in [{kind}.NAME], or [{kind}."*"] for all.')
    return dict(sorted(tables.items(), key=lambda item: item[0] != "*"))


def needs_magnetostatics(what: str, physics: Physics, advice: str = "") -> None:
    if physics.vacuum is None:
        raise InputError(f'{what} needs physics = "magnetostatics" at the top of the file.{advice}')
