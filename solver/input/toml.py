"""Reading and writing the text of a problem file."""

import re
import textwrap
import tomllib
from collections.abc import Mapping
from numbers import Real
from os import PathLike, fspath
from typing import Any

import numpy as np
import tomli_w

from solver.runtime.errors import InputError

MAX_DEPTH = 20  # tomllib's memory grows with the square of a key's depth
MAX_WORD = 1000  # characters of a number, or of a key without quotes
# Each may lack its end, so that nothing is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'(?s)"""(?:\\.|[^\\"]|"(?!""))*+"*|"(?:\\.|[^"\\\n])*+"?'
    r"|'''(?:[^']|'(?!''))*+'*|'[^'\n]*'?|#[^\n]*"
)
# For a line that is not valid. The first match counts.
_HINTS = {
    r"[“”‘’„]": "Use straight quotes.",
    r"\\": "Write paths with /.",
    r"=\s*-?\d+,\d": "Decimals take a point.",
    r"^\[\w+\.[^\"']*[^\w.\"'\]-]": 'Put the name in quotes, as in [region."*"].',
    r"^[^\"']*[=,\[]\s*-?[\d.]+\s*[a-df-zA-Zµ°%]": "Numbers are plain and in SI units. Only a "
    'length may have a unit, in quotes: "25 mm".',
    r"=\s*[^\"'\[{\s]": "Put formulas and names in quotes.",
}


def parsed(text: str) -> dict[str, Any]:
    # Text that was copied from a web page is often indented and spaced with these.
    text = text.replace("\xa0", " ").replace("\u202f", " ").replace("\u200b", "")
    # TOML knows these words only in small letters.
    words = r"^([ \t]*+[\w.]++[ \t]*=[ \t]*+[-+]?)(true|false|nan|inf)(?=[ \t]*(#|$))"
    text = re.sub(words, lambda m: m[1] + m[2].lower(), text, flags=re.I | re.M)
    bare = _STRING_OR_COMMENT.sub("s", text)
    if re.search(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_DEPTH}}}", bare):
        raise InputError(f"A key is nested too deeply: the limit is {MAX_DEPTH} dotted parts.")
    if re.search(rf"\b\w{{{MAX_WORD + 1}}}", bare):
        raise InputError(f"A number or a key is longer than the limit of {MAX_WORD} characters.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("This is not valid TOML: its values are nested too deeply.") from None
    except ValueError as error:
        message = f"This is not valid TOML: {error!s:.200}."
        # At the end of the text, tomllib gives no number.
        number = re.search(r"at line (\d+), column \d+\)$", str(error))
        line = text.split("\n")[int(number[1]) - 1 if number else -1].strip()[:MAX_WORD]
        if line:
            message += f" The line is {line!r:.100}."
        if "overwrite" not in str(error):
            message += next((f" {h}" for form, h in _HINTS.items() if re.search(form, line)), "")
        raise InputError(message) from None


def comment(text: str) -> str:
    printable = "".join(c if c.isprintable() else " " for c in text)
    return "".join(f"# {line}\n" for line in textwrap.wrap(printable, 98))


def document(content: Mapping[str, object]) -> str:
    """What `parsed` reads as this, where arrays and tuples are lists, and paths text."""
    return tomli_w.dumps(_built_in(content, ()))


def _built_in(value: object, keys: tuple[str, ...]) -> Any:
    """In the types that TOML has. `keys` lead to the value."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if len(keys) < MAX_DEPTH:
        if isinstance(value, Mapping):
            given = {str(key): part for key, part in value.items() if part is not None}
            return {key: _built_in(part, (*keys, key)) for key, part in given.items()}
        if isinstance(value, list | tuple):
            return [_built_in(part, (*keys, str(k))) for k, part in enumerate(value)]
        if isinstance(value, Real):
            return value if isinstance(value, int) else float(value)
        if isinstance(value, str | PathLike):
            return fspath(value)
    raise InputError(
        f"{'.'.join(keys):.100} holds a {type(value).__name__}. Give numbers, text, lists and "
        'dicts; a formula is text, such as "1 + t".'
    )
