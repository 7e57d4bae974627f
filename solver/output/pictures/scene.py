"""What the pictures of one solution show, in the drawing's unit."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from solver.input.units import UNITS
from solver.output.pictures.sheet import Sheet, Side
from solver.physics import PHYSICS, Physics
from solver.storage.migrations import read_last_level
from solver.storage.tables import Json


@dataclass(frozen=True, eq=False)
class Scene:
    """`arrays` are those of a level in solution.h5. `problem` is the content of problem.json."""

    arrays: dict[str, np.ndarray]
    problem: Json

    @classmethod
    def read(cls, path: Path, problem: Json) -> "Scene":
        return cls(*read_last_level(path, problem)[1:])

    @property
    def physics(self) -> Physics:
        return PHYSICS[self.problem["physics"]]

    @property
    def planar(self) -> bool:
        return self.arrays["topology"].shape[1] == 3

    @property
    def scale(self) -> float:
        """The drawing's units in a metre."""
        return UNITS[self.problem["unit"] or "m"]

    @cached_property
    def points(self) -> np.ndarray:
        return self.scale * self.arrays["points"][:, : 2 if self.planar else 3]

    @cached_property
    def sheet(self) -> Sheet:
        return Sheet(self.points, self.arrays["topology"], self.arrays["region"])

    @property
    def regions(self) -> list[Json]:
        return self.problem["regions"]

    @property
    def sides(self) -> list[Side]:
        rows, sides = self.arrays["boundaries"], []
        for boundary in self.problem["boundaries"]:
            if len(facets := rows[rows[:, -1] == boundary["label"], :-1]):
                sides.append(Side(f"{boundary['name']}: {boundary['condition']}", facets))
        return sides

    @cached_property
    def frame(self) -> np.ndarray:
        return self.sheet.frame([r["tag"] for r in self.regions if not r.get("air")])

    @property
    def axes(self) -> tuple[str, ...]:
        unit = self.problem["unit"]
        names = ("radius x", "y, along the axis,") if "flux_function" in self.arrays else "xyz"
        return tuple(f"{name} in {unit.replace('um', 'µm')}" if unit else name for name in names)

    @property
    def remark(self) -> str:
        """That it is only a part, if it is."""
        parts = []
        if "flux_function" in self.arrays:
            parts.append("Half section of a body of revolution about x = 0.")
        if sector := self.problem["sector"]:
            parts.append(f"A periodic sector of {sector:.6g}°, 1/{360 / sector:.6g} of the whole.")
        if self.problem["open"]:
            parts.append("The open space outside is not shown.")
        return " ".join(parts)
