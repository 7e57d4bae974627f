"""The methods. A new one is a module beside this, whose name is added to `settings.METHODS`.

The names stand there so that the command line can list them without loading DOLFINx.
"""

from importlib import import_module

from solver.nonlinear.methods.method import Method

__all__ = ["Method", "named"]


def named(name: str) -> type[Method]:
    """The class in the module of that name, which it calls `METHOD`."""
    return import_module(f"{__name__}.{name}").METHOD
