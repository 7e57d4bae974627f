"""What the pictures of one solution show, in the drawing's unit."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from solver.input.units import UNITS
from solver.output.pictures.sheet import Sheet
from solver.physics import Physics, physics_with
from solver.runtime.errors import InputError
from solver.storage.tables import Json


@dataclass(frozen=True, eq=False)
class Scene:
    """`arrays` are those of a level in solution.h5. `problem` is the content of problem.json,
    which is empty for the results of the first release."""

    arrays: dict[str, np.ndarray]
    problem: Json

    @classmethod
    def read(cls, path: Path, problem: Json) -> "Scene":
        import h5py

        try:
            with h5py.File(path, locking=False) as content:
                last = max(content, key=lambda name: int(name.removeprefix("level_")))
                return cls({name: values[()] for name, values in content[last].items()}, problem)
        except (OSError, ValueError) as error:
            raise InputError(f"{path} is missing or damaged: {error}") from None

    @property
    def physics(self) -> Physics:
        return physics_with(self.arrays)

    @property
    def planar(self) -> bool:
        return self.arrays["topology"].shape[1] == 3

    @property
    def scale(self) -> float:
        """The drawing's units in a metre."""
        return UNITS[self.problem.get("unit") or "m"]

    @cached_property
    def points(self) -> np.ndarray:
        return self.scale * self.arrays["points"][:, : 2 if self.planar else 3]

    @cached_property
    def sheet(self) -> Sheet:
        return Sheet(self.points, self.arrays["topology"], self.arrays["region"])

    @cached_property
    def regions(self) -> list[Json]:
        """As in problem.json."""
        tags = np.unique(self.arrays["region"]).tolist()
        return self.problem.get("regions") or [{"name": str(tag), "tag": tag} for tag in tags]

    @cached_property
    def frame(self) -> np.ndarray:
        return self.sheet.frame([r["tag"] for r in self.regions if not r.get("air")])

    @property
    def axes(self) -> tuple[str, ...]:
        unit = self.problem.get("unit") or ("m" if self.physics.unit else "")
        names = ("radius x", "y, along the axis,") if "flux_function" in self.arrays else "xyz"
        return tuple(f"{name} in {unit.replace('um', 'µm')}" if unit else name for name in names)

    @property
    def remark(self) -> str:
        """That it is only a part, if it is."""
        parts = ["Half section of a body of revolution about x = 0."]
        parts *= "flux_function" in self.arrays
        if sector := self.problem.get("sector"):
            parts.append(f"A periodic sector of {sector:.6g}°, 1/{360 / sector:.6g} of the whole.")
        return " ".join(
            parts + ["The open space outside is not shown."] * bool(self.problem.get("open"))
        )
