"""FEMM's magnetics models, translated into a problem file, a drawing and tables.

Nothing here needs DOLFINx or MPI.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from solver.runtime.errors import InputError

_OTHERS = {".fee": "electrostatics", ".feh": "heat flow", ".fec": "current flow"}


def is_model(path: Path) -> bool:
    """Refuses FEMM's other files by name."""
    suffix = path.suffix.lower()
    if suffix in _OTHERS:
        raise InputError(
            f"This is a FEMM model of {_OTHERS[suffix]}. Only magnetics, a .fem file, is read."
        )
    if suffix == ".ans":
        raise InputError("This is a solution by FEMM. Give the model, its .fem file.")
    return suffix == ".fem"


@contextmanager
def translated(path: Path) -> Iterator[tuple[Path, list[str]]]:
    """The model's problem file, in a temporary folder with all that it needs; and warnings."""
    from solver.input.femm.translation import PROBLEM, translate  # SciPy is slow to import

    translation = translate(path)
    with tempfile.TemporaryDirectory(prefix="picard-afem-femm-") as folder:
        translation.write(Path(folder))
        try:
            yield Path(folder, PROBLEM), translation.warnings
        except InputError as error:
            cause = str(error).replace(folder + os.sep, "")
            raise InputError(f"In its translation, which convert writes out: {cause}") from None
