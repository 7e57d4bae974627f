"""The text of a drawing, split into words as Gmsh splits it."""

import codecs
import re
from typing import NamedTuple

from meshes.initial.data import MeshError

_LONGEST_STRING = 1000  # Gmsh ends a string after 1023 bytes, and reads the rest as commands
_TOKEN = re.compile(
    r"""(?P<comment>//[^\n]*|/\*.*?\*/)|(?P<string>"[^"]*"|'[^']*')|(?P<open>/\*|["'])"""
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[A-Za-z_][A-Za-z_0-9]*)|(?P<sign>==|\S)",
    flags=re.S,
)


class Token(NamedTuple):
    """`kind` is string, number, name or sign, and empty beyond the ends of the text."""

    kind: str
    text: str
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.text)


class Script:
    """One file. `label` is what messages put before a line number."""

    def __init__(self, data: bytes, label: str) -> None:
        self.label, self.text = label, _decoded(data)
        self.tokens: list[Token] = []
        for match in _TOKEN.finditer(self.text):
            token = Token(match.lastgroup or "", match[0], match.start())
            if token.kind == "open":
                what = "comment" if token.text == "/*" else "string"
                raise self.error(token, f"a {what} starts here and never ends. Close it.")
            if token.kind == "string" and len(token.text.encode()) > _LONGEST_STRING:
                raise self.error(token, "this string is too long. Is a quote missing?")
            if token.kind == "sign" and not " " < token.text <= "~":
                advice = "Use straight quotes." if token.text in "“”‘’„" else "Retype or remove it."
                raise self.error(token, f"Gmsh cannot read the character {token.text!r}. {advice}")
            if token.kind != "comment":
                self.tokens.append(token)

    def __getitem__(self, i: int) -> Token:
        return self.tokens[i] if 0 <= i < len(self.tokens) else Token("", "", len(self.text))

    def place(self, token: Token) -> str:
        line = self.text.count("\n", 0, token.start) + 1
        return f"{self.label}line {line}"

    def error(self, token: Token, message: str) -> MeshError:
        return MeshError(f"{self.place(token)}: {message}")

    def after_brackets(self, i: int) -> int:
        """The token after the bracket that closes the one at `i`."""
        depth = 0
        for j in range(i, len(self.tokens)):
            text = self.tokens[j].text
            depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
            if depth <= 0:
                return j + 1
        return len(self.tokens)

    def statement_end(self, i: int) -> int:
        """The next semicolon."""
        return next((j for j in range(i, len(self.tokens)) if self[j].text == ";"), i)

    def rewritten(self, changes: dict[int, str]) -> str:
        """The text without comments and with some tokens replaced, on the same lines."""
        parts, at = [], 0
        for i, token in enumerate(self.tokens):
            gap = self.text[at : token.start]
            parts += [gap and "\n" * gap.count("\n") + " ", changes.get(i, token.text)]
            at = token.end
        return "".join(parts) + "\n"


def _decoded(data: bytes) -> str:
    """Text in whichever encoding and line ending it was saved."""
    encodings = ["utf-8", "cp1252", "latin-1"]
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif data.count(0) > len(data) / 4:  # UTF-16 without its mark
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        text = re.sub(r"\r+\n|\r", "\n", re.sub("[\ufeff\u200b]", "", text)).rstrip("\x1a\0")
        if "\0" not in text:
            return text
    raise MeshError("this is not a text file, or it is truncated. Save the drawing as plain text.")
