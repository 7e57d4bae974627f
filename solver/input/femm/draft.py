"""A translation while it is being made. Each feature of a model adds its own tables to it."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from itertools import count, pairwise
from typing import Any

from solver.input.femm.faces import Face, Faces
from solver.input.femm.reading import Label, Model, Record
from solver.input.femm.sketch import Sketch, centre_of
from solver.input.formulas.formula import ALIASES, FUNCTIONS, KEYWORDS

LONGEST = 2.1  # radians. Gmsh's arcs must stay well below a half circle
_RESERVED = ("x", "y", "z", "t", "e", "pi", "mu0", "exact", "nan", "inf", "infinity")

type Table = dict[str, Any]


class Names:
    """One kind of name, safe for drawings, files or formulas. No two differ only in case."""

    def __init__(self, *taken: str) -> None:
        self._taken = {name.casefold() for name in taken}

    def unique(self, name: str) -> str:
        free, numbers = name, count(2)
        while free.casefold() in self._taken:
            free = f"{name}_{next(numbers)}"
        self._taken.add(free.casefold())
        return free

    def group(self, name: str) -> str:
        """Without what a drawing or a glob would take for more than text."""
        return self.unique(re.sub(r"[^\w .=+-]", "_", name)[:60].strip() or "unnamed")

    def word(self, name: str) -> str:
        word = re.sub(r"[^A-Za-z0-9]+", "_", name)[:60].strip("_")
        return self.unique(word if word[:1].isalpha() else f"current_{word}".strip("_"))

    def text(self, name: str) -> str:
        return self.unique("".join(c if c.isprintable() else "_" for c in name) or "unnamed")


def listed(numbers: Iterable[object]) -> str:
    return "{" + ", ".join(map(str, numbers)) + "}"


def written(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


class Drawing:
    """Gmsh's script. Points and curves are written when first needed. Point k has the tag k + 1."""

    def __init__(self, sketch: Sketch) -> None:
        self.lines: list[str] = []
        self._sketch, self._new_points = sketch, count(len(sketch.points) + 1)
        self._new_curves, self._new_loops, self._new_surfaces = count(1), count(1), count(1)
        # One of the sketch's points, and the curves of one of its edges.
        self.corner = cache(lambda k: self.point(complex(sketch.points[k]), k + 1))
        self._curves = cache(self._edge)

    def point(self, at: complex | str, tag: int | None = None) -> int:
        """At a place, or at the formulas "x, y"."""
        tag = tag or next(self._new_points)
        place = at if isinstance(at, str) else f"{written(at.real)}, {written(at.imag)}"
        self.lines.append(f"Point({tag}) = {{{place}, 0}};")
        return tag

    def curve(self, *points: int) -> int:
        tag, kind = next(self._new_curves), "Line" if len(points) == 2 else "Circle"
        self.lines.append(f"{kind}({tag}) = {listed(points)};")
        return tag

    def curves(self, halves: Iterable[int]) -> list[int]:
        """Signed, in the half-edges' direction."""
        signed = []
        for half in halves:
            tags = self._curves(int(half) // 2)
            signed += [-tag for tag in tags[::-1]] if half % 2 else tags
        return signed

    def _edge(self, number: int) -> list[int]:
        sketch, (start, end, *_) = self._sketch, self._sketch.edges[number]
        ends = [self.corner(start), self.corner(end)]
        if not (angle := sketch.angles[2 * number]):
            return [self.curve(*ends)]
        centre = self.point(centre_of(sketch.points[start], sketch.points[end], angle))
        if angle > LONGEST:
            ends.insert(1, self.point(sketch.at([2 * number], [0.5])[0, 0]))
        return [self.curve(p, centre, q) for p, q in pairwise(ends)]

    def surface(self, loops: list[list[int]]) -> int:
        tags = {next(self._new_loops): loop for loop in loops}
        self.lines += [f"Curve Loop({tag}) = {listed(loop)};" for tag, loop in tags.items()]
        self.lines.append(f"Plane Surface({(tag := next(self._new_surfaces))}) = {listed(tags)};")
        return tag

    def face(self, face: Face, needed: set[int]) -> int:
        """Of its loose edges, only those that are `needed` are kept."""
        tag = self.surface([self.curves(loop) for loop in face.loops])
        if loose := self.curves(2 * edge for edge in face.loose if edge in needed):
            self.lines.append(f"Curve{listed(loose)} In Surface{{{tag}}};")
        return tag

    def group(self, kind: str, name: str, tags: Iterable[int]) -> None:
        self.lines.append(f'Physical {kind}("{name}") = {listed(sorted(map(abs, tags)))};')


class Draft:
    """The model's geometry, and the problem's `tables` by kind and name.

    Attributes:
        files: The B-H tables' texts, by file name.
        accept: What would be a slip in a problem file, but has a meaning in FEMM.
        regions, names: The faces of each label that has any, and the name of their group.
        held: What fixes the constant in A: the points on it, and its value or boundary property.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.sketch = model, Sketch(model)
        self.faces, self.drawing = Faces(self.sketch), Drawing(self.sketch)
        self.groups, self.answers = Names(), Names()
        self.parameters = Names(*_RESERVED, *FUNCTIONS, *ALIASES, *KEYWORDS)
        self.tables: dict[str, Table] = defaultdict(dict)
        self.files: dict[str, str] = {}
        self.warnings: list[str] = []
        self.accept: set[str] = set()
        self.regions: dict[Label, list[Face]] = {}
        self.names: dict[Label, str] = {}
        self.held: list[tuple[set[int], float | Record]] = []

    def boundary(self, name: str, edges: list[int]) -> str:
        """Make a group of these edges. Returns the name that it gets."""
        name = self.groups.group(name)
        self.drawing.group("Curve", name, self.drawing.curves(2 * edge for edge in edges))
        return name

    def pair(self, first: str, second: str, sign: int, **keys: bool) -> None:
        self.tables["boundary"][second] = {"periodic" if sign > 0 else "antiperiodic": first} | keys
