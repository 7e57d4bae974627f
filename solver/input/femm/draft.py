"""A translation while it is being made. Each feature of a model adds its own tables to it."""

from collections import defaultdict
from typing import Any

from solver.input.femm.drawing import Drawing
from solver.input.femm.faces import Face, Faces
from solver.input.femm.names import RESERVED, Names
from solver.input.femm.records import Label, Model, Record
from solver.input.femm.sketch import Sketch

type Table = dict[str, Any]


class Draft:
    """Attributes:
    tables: The problem's, by kind and name.
    files: The B-H tables' texts, by file name.
    accept: What would be a slip in a problem file, but has a meaning in FEMM.
    regions, names: The faces of each label that has any, and the name of their group.
    held: What fixes the constant in A: the points on it, and its value or boundary property.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.sketch = model, Sketch(model)
        self.faces, self.drawing = Faces(self.sketch), Drawing(self.sketch)
        self.groups, self.parameters, self.answers = Names(), Names(*RESERVED), Names()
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

    def on_axis(self, half: int) -> bool:
        return self.model.axisymmetric and self.sketch.on_axis(half)

    def pair(self, first: str, second: str, sign: int, **keys: bool) -> None:
        self.tables["boundary"][second] = {"periodic" if sign > 0 else "antiperiodic": first} | keys
