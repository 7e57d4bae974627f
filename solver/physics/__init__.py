"""What u stands for: the keys, laws, fields, units and words of each physics.

A new physics is a module beside this, and an entry in `PHYSICS`. Importing it must not load
DOLFINx, since `plot` uses it too.
"""

from collections.abc import Container

from solver.physics.magnetostatics import Magnetostatics
from solver.physics.physics import Feature, Physics
from solver.runtime.errors import InputError

GENERAL = Physics()
PHYSICS = {physics.name: physics for physics in (GENERAL, Magnetostatics())}


def physics_with(fields: Container[str]) -> Physics:
    """The one that has written a probe, or a level's arrays, with these names."""
    return next((p for p in PHYSICS.values() if p.name and p.vector in fields), GENERAL)


def require(physics: Physics, feature: Feature, what: str, advice: str = "") -> None:
    if feature not in physics.features:
        names = " or ".join(f'"{p.name}"' for p in PHYSICS.values() if feature in p.features)
        raise InputError(f"{what} needs physics = {names} at the top of the file.{advice}")
