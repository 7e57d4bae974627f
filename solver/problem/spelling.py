"""Matching a typed word to a list of choices."""

import re
import unicodedata
from collections.abc import Collection, Iterable

from solver.runtime.errors import InputError


def chosen(word: object, choices: Iterable[str]) -> str | None:
    """The choice that the word spells, in any case, with accents, or with _ or a space for -."""
    if not isinstance(word, str):
        return None
    wanted = _folded(word)
    return next((choice for choice in choices if _folded(choice) == wanted), None)


def one_of(word: object, choices: Collection[str], what: str) -> str:
    """As `chosen`, but any other word is refused."""
    if not (choice := chosen(word, choices)):
        listed = " or ".join(f'"{choice}"' for choice in choices)
        raise InputError(f"{what} can only be {listed}, not {word!r:.60}.")
    return choice


def _folded(word: str) -> str:
    letters = unicodedata.normalize("NFKD", word).casefold()
    letters = "".join(c for c in letters if not unicodedata.combining(c))
    return re.sub(r"[\s_]", "-", letters.strip())
