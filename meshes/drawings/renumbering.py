"""Names that BooleanFragments has moved to other parts, because it renumbers what overlaps."""

from pathlib import Path

import gmsh
import numpy as np

from meshes.drawings.exchange import Request
from meshes.drawings.model import NOUNS, Model, logged, place, tags_of
from meshes.drawings.script import Script, Token

_MOVING = ("Translate", "Rotate", "Dilate", "Symmetry", "Affine")
_ARITHMETIC = set("{}()[],:+-*/")


def boxes_of(dimension: int) -> dict[int, np.ndarray]:
    return {tag: np.array(gmsh.model.getBoundingBox(dimension, tag)) for tag in tags_of(dimension)}


def renumbered(request: Request, model: Model, after: dict[int, np.ndarray]) -> list[str]:
    """A warning, if a number in a group means a part of another extent than it did before.

    A part that only loses what lies inside it keeps its extent. This clears Gmsh's model.
    """
    script, d = Script(Path(request.script).read_bytes(), ""), model.dimension
    words = [token.text for token in script.tokens]
    if "BooleanFragments" not in words:
        return []
    last = len(words) - 1 - words[::-1].index("BooleanFragments")
    ends = [k for k in range(last) if words[k] in (";", "}", "EndFor", "EndIf")]
    start = ends[-1] + 1 if ends else 0
    lists = _lists(script, start, NOUNS[d].capitalize())
    if not lists or any(word.startswith("Boolean") for word in words[last + 1 :]):
        return []
    if any(word in _MOVING for word in words[last + 1 :]):
        end = script.after_brackets(script.after_brackets(last + 1))
        if not _opened(
            request, script.text[: script[end - 1].end] + ";" * (script[end].text == ";")
        ):
            return []
        moved = boxes_of(d)
        after = {tag: moved[tag] for tag in after.keys() & moved.keys()}
    if not _opened(request, script.text[: script[start].start]):
        return []
    listed = _numbers(request, lists) & after.keys()
    before = boxes_of(d)
    for group in (group for group in model.groups if group.dimension == d):
        for tag in sorted(listed & before.keys() & set(group.entities)):
            if abs(before[tag] - after[tag]).max() > 1e-4 * model.extent:
                was, now = (_span(box[tag], model) for box in (before, after))
                return [
                    f"Region '{group.name or group.tag}' may be the wrong part. It lists "
                    f"{NOUNS[d]} {tag}, which was drawn {was}, but lies {now} after "
                    "BooleanFragments. That happens when parts overlap. Move them apart, or "
                    "check the names with: inspect --picture"
                ]
    return []


def _opened(request: Request, text: str) -> bool:
    """Whether a part of the script runs alone, which it does not if it ends inside a loop."""
    gmsh.clear()
    for name, value in request.parameters.items():
        gmsh.parser.setNumber(name, [value])
    return _merged(request, text)


def _merged(request: Request, text: str) -> bool:
    part = Path(request.script).with_name("part-of-drawing.geo")
    part.write_text(text + "\n", encoding="utf-8")
    return not logged(lambda: gmsh.merge(str(part)))[0]


def _lists(script: Script, start: int, noun: str) -> list[list[Token]]:
    """What the groups after a token list, where that is arithmetic on what was known before it."""
    later = range(start, len(script.tokens))
    changed = {script[k].text for k in later if _is_assigned(script, k)}
    found = []
    for k in (k for k in later if (script[k].text, script[k + 1].text) == ("Physical", noun)):
        first = script.after_brackets(k + 2)
        right = script.tokens[first + 1 + (script[first].text == "+") : script.statement_end(k)]
        plain = all(t.kind in ("number", "name") or t.text in _ARITHMETIC for t in right)
        if script[first].text != "-" and plain and not changed & {t.text for t in right}:
            found.append(right)
    return found


def _is_assigned(script: Script, k: int) -> bool:
    after = script.after_brackets(k + 1) if script[k + 1].text in ("(", "[") else k + 1
    first, second = script[after].text, script[after + 1].text
    signs = first in ("=", "In") or first + second in ("+=", "-=", "*=", "/=", "++", "--")
    return script[k].kind == "name" and signs


def _numbers(request: Request, lists: list[list[Token]]) -> set[int]:
    """Gmsh works them out, from the variables that it holds now."""
    known, found = set(gmsh.parser.getNames()), set()
    for tokens in lists:
        if all(token.text in known for token in tokens if token.kind == "name") and _merged(
            request, f"afem_listed() = {' '.join(token.text for token in tokens)};"
        ):
            found |= set(map(round, gmsh.parser.getNumber("afem_listed")))
    return found


def _span(box: np.ndarray, model: Model) -> str:
    rounded = np.round(box.reshape(2, 3), 4 - int(np.log10(model.extent))) + 0.0
    return f"from {place(rounded[0, : model.dimension])} to {place(rounded[1, : model.dimension])}"
