"""The earlier name of `LockedFolder`. Delete this once nothing imports it."""

from solver.output.locked_folder import LockedFolder as claimed

__all__ = ["claimed"]
