"""An Abaqus input file as a list of keywords with their options and data."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from meshes.files.raw import damaged
from meshes.files.text import expanded, numbers
from meshes.text import decode

_INCLUDE = re.compile(rb"(?mi)^[ \t]*\*INCLUDE\s*,\s*INPUT[ \t]*=(.*)")


@dataclass(frozen=True)
class Card:
    """A keyword line and the data lines below it.

    Attributes:
        keyword: In capitals and without blanks, since Abaqus ignores both case and blanks.
        in_part: Whether it stands inside *PART or *INSTANCE, which have names of their own.
    """

    keyword: str
    options: dict[str, str]
    body: bytes
    in_part: bool

    def rows(self) -> list[list[str]]:
        rows = (decode(line).split(",") for line in self.body.splitlines() if line.strip())
        return [[word.strip().replace('"', "") for word in row if word.strip()] for row in rows]

    def numbers(self) -> np.ndarray:
        return numbers(self.body.replace(b",", b" "), f"*{self.keyword}")

    def table(self, width: int) -> np.ndarray:
        values = self.numbers()
        if values.size % width:
            raise damaged(f"a line under *{self.keyword} is incomplete")
        return values.reshape(-1, width)


def read_cards(path: Path) -> list[Card]:
    text = expanded(path, _INCLUDE, rb"^[ \t]*\*\*.*\n?")
    parts = re.split(rb"(?m)^[ \t]*\*((?:.*,[ \t\r]*\n(?=[ \t]*[A-Za-z]+[ \t]*=))*.*)", text)
    cards, in_part = [], False
    for line, body in zip(parts[1::2], parts[2::2], strict=True):
        keyword, *words = re.findall(r'(?:"[^"]*"|[^,])+', decode(line)) or [""]
        keyword = "".join(keyword.upper().split())
        pairs = (word.partition("=") for word in words)
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        if keyword in ("PART", "INSTANCE", "ENDPART", "ENDINSTANCE"):
            in_part = not keyword.startswith("END")
        cards.append(Card(keyword, options, body, in_part))
    return cards
