"""The text of a drawing, split into words as Gmsh splits it, and the copy that Gmsh gets."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from meshes.initial.data import MeshError

_LONGEST_STRING = 1000  # Gmsh ends a string after 1023 bytes, and reads the rest as commands
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# Most of a large drawing defines points and curves by numbers alone. That part is one sign.
_DEFINED = r"(?:(?<=\bPoint)|(?<=\bLine)|(?<=\bCircle)|(?<=\bCurve Loop))"
_DEFINED += rf"\([0-9]+\) = \{{(?>-?{_NUMBER}, )*+-?(?>{_NUMBER})\}}"
_TOKEN = re.compile(
    r"""(?P<comment>//[^\n]*|/\*.*?\*/)|(?P<string>"[^"]*"|'[^']*')|(?P<open>/\*|["'])"""
    rf"|(?P<number>{_NUMBER})|(?P<name>[A-Za-z_][A-Za-z_0-9]*)"
    rf"|(?P<sign>{_DEFINED}|\.\.\.|\+\+|--|[-+*/=]=|\S)",
    flags=re.S,
)
OPENING, CLOSING = ("(", "[", "{"), (")", "]", "}")
MACRO = ("Macro", "Function")
# The statements that have no semicolon.
_SINGLE = ("Else", "EndIf", "EndFor", "Return")
_BRACED = re.compile(
    r"Boolean\w+|Translate|Rotate|Symmetry|Dilate|Affine|Duplicata|Extrude|Fillet|Chamfer|Delete"
    r"|Recursive|Color|Hide|Show|Ruled|ThruSections"
)


class Token(NamedTuple):
    """`kind` is string, number, name or sign, and empty beyond the ends of the text."""

    kind: str
    text: str
    line: int
    space: str  # what stands before it in the copy


class Script:
    """One file.

    Attributes:
        label: What messages put before a line number.
        copy: For each token, the text that Gmsh gets in its place.
    """

    def __init__(self, text: str, label: str) -> None:
        self.label, self.tokens = label, list(self._scan(text, label))
        self.copy = [token.text for token in self.tokens]
        self._closing, opened = {}, []
        for i, word in enumerate(self.copy):
            if word in OPENING:
                opened.append(i)
                self._closing[i] = len(self.copy) - 1
            elif word in CLOSING and opened:
                self._closing[opened.pop()] = i

    @staticmethod
    def _scan(text: str, label: str) -> Iterator[Token]:
        line, start, end = 1, 0, 0
        for match in _TOKEN.finditer(text):
            kind, word, fault = match.lastgroup or "", match[0], ""
            if kind == "comment":
                continue
            line, gap = line + text.count("\n", start, match.start()), text[end : match.start()]
            start, end = match.span()
            if kind == "open":
                fault = f"a {'comment' if word == '/*' else 'string'} starts here and never ends."
            elif kind == "string" and len(word.encode()) > _LONGEST_STRING:
                fault = "this string is too long. Is a quote missing?"
            elif kind == "sign" and not " " < word[0] <= "~":
                advice = "Use straight quotes." if word in "“”‘’„" else "Retype or remove it."
                fault = f"Gmsh cannot read the character {word!r}. {advice}"
            if fault:
                raise MeshError(f"{label}line {line}: {fault}")
            yield Token(kind, word, line, "\n" if "\n" in gap else gap and " ")

    def __getitem__(self, i: int) -> Token:
        return self.tokens[i] if 0 <= i < len(self.tokens) else Token("", "", 0, "")

    def error(self, i: int, message: str) -> MeshError:
        return MeshError(f"{self.label}line {self[i].line}: {message}")

    def past_brackets(self, i: int) -> int:
        """The token after the brackets that open at `i`, or `i` itself if none do."""
        return self._closing.get(i, i - 1) + 1

    def replace_command(self, i: int, text: str = "") -> None:
        """From this token up to and with the next semicolon."""
        end = i
        while self[end].text not in (";", "", *CLOSING):
            end = max(end + 1, self.past_brackets(end))
        if self[end].text != ";":
            raise self.error(i, "this command does not end. Add a semicolon.")
        self.copy[i : end + 1] = [text, *[""] * (end - i)]

    def header_end(self, i: int) -> int | None:
        """If a word of control such as For stands at `i`, the token after all that it takes."""
        word = self[i].text
        if word in ("If", "ElseIf", "For"):
            return self.past_brackets(i + 3 if self[i + 2].text == "In" else i + 1)
        if word in MACRO:
            return self.past_brackets(i + 2)
        return i + 1 if word in _SINGLE else None

    def statements(self) -> Iterator[range]:
        """Their tokens. Where the end of one is not certain, it is joined with the next."""
        start = i = 0
        while i < len(self.tokens):
            header = self.header_end(i) if i == start else None
            i = min(header or max(i + 1, self.past_brackets(i)), len(self.tokens))
            last, following = self[i - 1].text, self[i]
            braced = last == "}" and _BRACED.fullmatch(self[start].text)
            is_next = following.kind == "name" and following.text != "Using"
            if header or not following.kind or (is_next and (last == ";" or braced)):
                yield range(start, i)
                start = i

    def copied(self) -> tuple[str, list[int]]:
        """The copy, and for each of its lines the line of the original."""
        # Gmsh jumps by whole lines, at For, Call and Include, so each statement must start one.
        for i, token in enumerate(self.tokens):
            if end := i + 1 if token.text == ";" else self.header_end(i):
                self.copy[min(end, len(self.copy)) - 1] += "\n"
        parts, lines = [], [1]
        for token, text in zip(self.tokens, self.copy, strict=True):
            parts.append(token.space + text)
            lines += [token.line] * parts[-1].count("\n")
        return "".join(parts) + "\n", lines
