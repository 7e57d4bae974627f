"""The earlier place of `copy_run`. Delete this once nothing imports it."""

from solver.output.presentation import copy_run

__all__ = ["copy_run"]
