"""What u stands for: the keys, fields, units and words of each physics.

A new physics is a module beside this, and an entry in `PHYSICS`. Nothing here may load DOLFINx,
since `plot` uses it too.
"""

from collections.abc import Container

from solver.physics.general import GENERAL
from solver.physics.magnetostatics import MAGNETOSTATICS
from solver.physics.physics import Physics

PHYSICS = {physics.name: physics for physics in (GENERAL, MAGNETOSTATICS)}

__all__ = ["GENERAL", "PHYSICS", "Physics", "physics_with"]


def physics_with(fields: Container[str]) -> Physics:
    """The one that has written a probe, or a level's arrays, with these names."""
    return next((p for p in PHYSICS.values() if p.name and p.vector in fields), GENERAL)
