"""Statements that are added to a drawing's copy, so that it tells what it does as it runs.

`model` reads what they leave in Gmsh's variables and in its log.
"""

import re
from collections.abc import Iterator

from meshes.drawings.screening import RESERVED
from meshes.drawings.script import MACRO, Script

PARAMETERS = "parameters.geo"
PLACE = "afem_place"  # the number of the file, and the line, of the statement that runs
GIVEN = "afem_given_"  # before a parameter's name: its value
SET = "afem_set_"  # likewise: the value that the drawing has put in its place, and where
_DIMENSIONS = {"Surface": 2, "Volume": 3}
_QUERIES = {*_DIMENSIONS, "ShapeFromFile", "news", "newv", "newreg"}
_FRAGMENTS = {"BooleanFragments", "BooleanCoherence", "Coherence"}
_USES = re.compile(r"Boolean(Union|Fuse|Intersection|Common|Difference|Cut)|Extrude")
_ARITHMETIC = re.compile(r"[\w.]+|[-+*/:,~#(){}\[\]]")
_ALWAYS = 10**9


def marker(file: int, line: int) -> str:
    return f"{PLACE}() = {{{file}, {line}}}; "


def assignments(parameters: dict[str, float]) -> str:
    """The text of `PARAMETERS`. S2N also takes a name that Gmsh reserves."""
    given = {name: value for name, value in parameters.items() if re.fullmatch(r"\w+", name)}
    return "".join(f'S2N["{p}{name}"] = {given[name]!r};\n' for name in given for p in ("", GIVEN))


class Tracer:
    """Follows the variables through the statements, in the order in which they are written.

    Attributes:
        count: Of the statements so far.
        sources: For each variable, those that it comes from and that the drawing has not set.
        ages: For each variable, the last statement at which its value was taken from the geometry.
    """

    def __init__(self) -> None:
        self.count, self.in_macro, self.has_booleans = 0, False, False
        self.sources: dict[str, set[str]] = {}
        self.ages: dict[str, int] = {}

    def trace(self, script: Script, statement: range, file: int) -> None:
        start, last = statement.start, statement.stop - 1
        words = [script[i].text for i in statement]
        self.count += 1
        self.in_macro = words[0] in MACRO or (self.in_macro and words[0] != "Return")
        self.has_booleans |= words[0] == "SetFactory"
        if self.has_booleans:
            script.copy[start] = self._lists(script, statement) + script.copy[start]
        if script[start].kind == "name" and words[0] not in RESERVED and words[-1] == ";":
            self._assignment(script, statement, file)
        if _FRAGMENTS.intersection(words):
            # Only Gmsh's debugging messages tell which pieces each part has become.
            note = f"afem fragments {self.count} copy-{file:03}.geo, line {script[start].line}"
            script.copy[start] = "General.Verbosity = 99; " + script.copy[start]
            script.copy[last] += f' General.Verbosity = 2; Warning("{note}"); '

    def _assignment(self, script: Script, statement: range, file: int) -> None:
        start, last, name = statement.start, statement.stop - 1, script[statement.start].text
        end = start + 1
        while script[end].text == "~":
            end = script.past_brackets(end + 1)
        if not script[sign := script.past_brackets(end)].text.endswith("="):
            return
        target = " ".join(words := [script[i].text for i in range(start, end)])
        read = {script[i].text for i in range(sign + 1, last) if script[i].kind == "name"}
        if script[sign].text != "=" or sign > end + 2:
            read.add(name)
        queried = (_ALWAYS if self.in_macro else self.count) if read & _QUERIES else 0
        self.ages[name] = max([queried, *(self.ages.get(word, 0) for word in read)])
        sources = set().union(*(self.sources.get(word, {word}) for word in read - RESERVED))
        self.sources[name] = sources
        if name in read | sources or not _is_arithmetic(words):
            return
        if script[sign + 1].text == "DefineNumber" and script.past_brackets(sign + 2) == last:
            script.copy[sign + 1] = f"GetForced({GIVEN}{target}, DefineNumber"
            script.copy[last], self.sources[name] = ");", sources | {name}
        else:
            place = f"{file}, {script[start].line}"
            script.copy[last] += f" {SET}{target}() = {{GetForced({target}), {place}}}; "

    def _lists(self, script: Script, statement: range) -> str:
        """Statements that log the parts which a group or an operation takes by their numbers."""
        start, lists = statement.start, []
        if is_group := script[start].text == "Physical":
            if script[sign := script.past_brackets(start + 2)].text != "-=":
                lists = [(start + 1, sign + 1, statement.stop - 1)]
        elif any(_USES.fullmatch(script[i].text) for i in statement):
            lists = [(i, i + 1, script.past_brackets(i + 1)) for i in statement]
        notes: dict[str, list[str]] = {}
        for noun, first, end in lists:
            if d := _DIMENSIONS.get(script[noun].text):
                for item in _items(script, first, end):
                    age = max(self.ages.get(word, 0) for word in item)
                    note = f"afem {'group' if is_group else 'operand'} {age} {d}"
                    notes.setdefault(note, []).append(" ".join(item))
        return "".join(f'Warning("{note}", {", ".join(items)}); ' for note, items in notes.items())


def _items(script: Script, i: int, end: int) -> Iterator[list[str]]:
    """Those of a list that are arithmetic, as their words."""
    if script[i].text == "{" and script.past_brackets(i) == end:
        i, end = i + 1, end - 1
    while i < end:
        start, is_flat = i, True
        while i < end and script[i].text != ",":
            is_flat &= script[i].text != "{" or script[i - 1].text == "~"
            i = max(i + 1, script.past_brackets(i))
        words, i = [token.text for token in script.tokens[start:i]], i + 1
        if is_flat and words not in ([], [":"]) and _is_arithmetic(words):
            yield words


def _is_arithmetic(words: list[str]) -> bool:
    """Whether Gmsh can safely work these out twice."""
    return RESERVED.isdisjoint(words) and all(map(_ARITHMETIC.fullmatch, words))
