"""A translation while it is being made. Each feature of a model adds its own tables to it."""

import re
from collections import defaultdict
from typing import Any

from solver.input.femm.drawing import Drawing
from solver.input.femm.faces import Face, Faces
from solver.input.femm.records import Label, Model, Record
from solver.input.femm.sketch import Sketch
from solver.input.formulas.formula import ALIASES, FUNCTIONS, KEYWORDS

_RESERVED = ("x", "y", "z", "t", "e", "pi", "mu0", "exact", "nan", "inf", "infinity")

type Table = dict[str, Any]


class Names:
    """One kind of name, safe for drawings, files or formulas. No two differ only in case."""

    def __init__(self, *taken: str) -> None:
        self._taken = {name.casefold() for name in taken}

    def unique(self, name: str) -> str:
        free, count = name, 1
        while free.casefold() in self._taken:
            free = f"{name}_{(count := count + 1)}"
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
