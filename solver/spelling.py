"""Matching a typed word to a list of choices."""

import re
import unicodedata
from collections.abc import Iterable


def chosen(word: object, choices: Iterable[str]) -> str | None:
    """The choice that the word spells, whatever its letter case, accents, spaces and hyphens."""
    if not isinstance(word, str):
        return None
    wanted = _plain(word)
    return next((choice for choice in choices if _plain(choice) == wanted), None)


def _plain(word: str) -> str:
    letters = unicodedata.normalize("NFKD", word).casefold()
    letters = "".join(c for c in letters if not unicodedata.combining(c))
    # A leading hyphen stays: "-exact" is not "exact".
    return re.sub(r"(?<=\w)[\s_-](?=\w)", "", letters.strip())
