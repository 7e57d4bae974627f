"""FEMM's magnetics models, translated into a problem file, a drawing and tables.

Nothing here needs DOLFINx or MPI.
"""

import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from solver.runtime.errors import InputError

_OTHERS = {".fee": "a model of electrostatics", ".feh": "a model of heat flow"}
_OTHERS |= {".fec": "a model of current flow", ".ans": "a solution"}


def is_model(path: Path) -> bool:
    """Refuses FEMM's other files by name."""
    if kind := _OTHERS.get(suffix := path.suffix.lower()):
        raise InputError(f"This is {kind} by FEMM. Only a magnetics model, a .fem file, is read.")
    return suffix == ".fem"


@contextmanager
def translated(model: Path | bytes) -> Iterator[tuple[Path, list[str]]]:
    """The model's problem file, in a temporary folder with all that it needs; and warnings."""
    from solver.input.femm.translation import PROBLEM, translate  # SciPy is slow to import

    translation = translate(model)
    with ExitStack() as stack:
        try:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="picard-afem-femm-"))
            translation.write(Path(folder))
        except OSError as error:
            raise InputError(
                f"Cannot write to the temporary folder {tempfile.tempdir or ''}: {error.strerror}. "
                "Make room there, or set TMPDIR to another folder."
            ) from None
        with without_file_names():
            yield Path(folder, PROBLEM), translation.warnings


@contextmanager
def without_file_names() -> Iterator[None]:
    """In messages, since whoever runs a model has not seen the files of its translation."""
    try:
        yield
    except InputError as error:
        raise InputError(re.sub(r"^(\[mesh\]: )?(.*/)?drawing\.geo: ", "", str(error))) from None
