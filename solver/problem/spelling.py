"""Matching a typed word to a list of choices."""

import re
import unicodedata
from collections.abc import Iterable


def chosen(word: object, choices: Iterable[str]) -> str | None:
    """The choice that the word spells, in any case, with accents, or with _ or a space for -."""
    if not isinstance(word, str):
        return None
    wanted = _folded(word)
    return next((choice for choice in choices if _folded(choice) == wanted), None)


def _folded(word: str) -> str:
    letters = unicodedata.normalize("NFKD", word).casefold()
    letters = "".join(c for c in letters if not unicodedata.combining(c))
    return re.sub(r"[\s_]", "-", letters.strip())
