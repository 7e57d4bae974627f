"""The ways in which a run goes wrong or is stopped. All are raised on all ranks."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

OUT_OF_MEMORY = 55  # the `ierr` of a PETSc.Error that stands for a MemoryError


class InputError(ValueError):
    """The problem or a setting is at fault. The message names the cause and the remedy."""


class SolverError(RuntimeError):
    """The iteration stalled or diverged, or met a law or data that it cannot go on with."""


class Stopped(Exception):
    """A signal or the time limit asks to leave the present work. Only a run catches it."""


@contextmanager
def refusing_deep_formulas() -> Iterator[None]:
    """UFL and FFCx walk a formula's derivatives recursively."""
    try:
        yield
    except RecursionError:
        raise InputError("A formula is nested too deeply to be compiled. Simplify it.") from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence with the nearest known word, or else the choices."""
    names = list(known)
    lowered = {name.lower(): name for name in names}
    if nearest := get_close_matches(word.lower()[:200], lowered, n=1):
        return f"Did you mean '{lowered[nearest[0]]}'?"
    if not names:
        return "There are none."
    return f"Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."


def place(point: Iterable[float]) -> str:
    return f"({', '.join(f'{value:.6g}' for value in point)})"
