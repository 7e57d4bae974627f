"""HTML from the templates beside this file. Every value is escaped, so users' text stays text."""

import base64
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from forms.compile import cache_folder
from solver import __version__
from solver.output import digits, verdict
from solver.output.options import shown
from solver.physics import PHYSICS
from solver.storage import formats


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)


@cache
def _environment() -> Any:
    import jinja2  # slow to import

    class Cache(jinja2.FileSystemBytecodeCache):
        """Compiling the templates would add 5 % to a small run. It may be damaged or read-only."""

        def load_bytecode(self, bucket: Any) -> None:
            with suppress(Exception):
                super().load_bytecode(bucket)

        def dump_bytecode(self, bucket: Any) -> None:
            with suppress(OSError):
                super().dump_bytecode(bucket)

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        bytecode_cache=Cache(str(cache_folder()), f"%s-{__version__}-{jinja2.__version__}.jinja"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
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
