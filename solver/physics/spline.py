"""Until the FEMM reader imports this from `curve`."""

from solver.physics.curve import smoothed

__all__ = ["smoothed"]
