"""Names that BooleanFragments has moved to other parts, because it renumbers what overlaps."""

from pathlib import Path

import gmsh
import numpy as np

from meshes.drawings.exchange import Request
from meshes.drawings.model import NOUNS, Model, logged, place, tags_of
from meshes.drawings.script import Script

_MOVING = ("Translate", "Rotate", "Dilate", "Symmetry", "Affine", "Boolean")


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
    listed = _listed(script, last, NOUNS[d].capitalize())
    if not listed or any(word.startswith(_MOVING) for word in words[last + 1 :]):
        return []
    ends = [k for k in range(last) if words[k] in (";", "}", "EndFor", "EndIf")]
    start = Path(request.script).with_name("before-fragments.geo")
    start.write_text(script.text[: script[ends[-1]].end if ends else 0] + "\n", encoding="utf-8")
    gmsh.clear()
    for name, value in request.parameters.items():
        gmsh.parser.setNumber(name, [value])
    if logged(lambda: gmsh.merge(str(start)))[0]:  # as when it stands inside a loop
        return []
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


def _listed(script: Script, start: int, noun: str) -> set[int]:
    """The numbers in those groups after a token that are given by numbers alone."""
    found: set[int] = set()
    for k in range(start, len(script.tokens)):
        if (script[k].text, script[k + 1].text) == ("Physical", noun):
            right = script.tokens[script.after_brackets(k + 2) : script.statement_end(k)]
            if all(token.text.isdecimal() or token.text in "+={},:" for token in right):
                found |= {int(token.text) for token in right if token.text.isdecimal()}
    return found


def _span(box: np.ndarray, model: Model) -> str:
    rounded = np.round(box.reshape(2, 3), 4 - int(np.log10(model.extent))) + 0.0
    return f"from {place(rounded[0, : model.dimension])} to {place(rounded[1, : model.dimension])}"
