"""Adaptive finite elements for -div(mu(x, |grad u|^2) grad u) = f."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from solver.runtime.errors import InputError, SolverError

if TYPE_CHECKING:
    from solver.api import Problem, iterate, load, read, solve

__version__ = "1.1.0"
__all__ = ["InputError", "Problem", "SolverError", "iterate", "load", "read", "solve"]


def __getattr__(name: str) -> Any:
    # Loaded on first use: the command line must set up threads and check for DOLFINx before it.
    if name not in __all__:
        raise AttributeError(f"module 'solver' has no attribute '{name}'")
    import_module("solver.runtime.environment").prepare()
    return getattr(import_module("solver.api"), name)
