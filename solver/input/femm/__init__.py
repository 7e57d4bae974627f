"""FEMM's magnetics models, translated into a problem file, a drawing and tables.

Nothing here needs DOLFINx or MPI.
"""

from pathlib import Path

from solver.runtime.errors import InputError

_OTHERS = {".fee": "a model of electrostatics", ".feh": "a model of heat flow"}
_OTHERS |= {".fec": "a model of current flow", ".ans": "a solution"}


def is_model(path: Path) -> bool:
    """Refuses FEMM's other files by name."""
    if kind := _OTHERS.get(suffix := path.suffix.lower()):
        raise InputError(f"This is {kind} by FEMM. Only a magnetics model, a .fem file, is read.")
    return suffix == ".fem"
