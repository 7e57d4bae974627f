"""HTML from the templates beside this file. Every value is escaped, so users' text stays text."""

import base64
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from solver.output import digits, verdict
from solver.output.options import shown
from solver.physics import PHYSICS
from solver.storage import formats

if TYPE_CHECKING:
    from jinja2 import Environment


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)


@cache
def _environment() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined  # slow to import

    environment = Environment(
        loader=PackageLoader("solver.output"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_printable,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"verdict": verdict, "formats": formats, "PHYSICS": PHYSICS}
    environment.filters |= {"amount": digits.amount, "standing": digits.standing, "shown": shown}
    environment.filters["base64"] = lambda path: base64.b64encode(Path(path).read_bytes()).decode()
    return environment


def _printable(value: object) -> object:
    if type(value) is not str or value.isprintable():  # a macro's markup is a subclass
        return value
    return "".join(c if c.isprintable() or c in "\n\t" else " " for c in value)
