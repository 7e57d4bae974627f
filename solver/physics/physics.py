"""What the rest of the program asks of a physics. The defaults are the general equation's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from solver.physics.keys import RegionKey

if TYPE_CHECKING:
    from solver.enclosures.law import ExaminedLaw


class Physics:
    """A physics is a subclass that sets these, and overrides the methods that it must.

    Attributes:
        name: The value of `physics` in a problem file; empty for the general equation.
        keys: Of a region's table.
        refusals: Keys of other physics that would mislead here, each with its message.
        constants: Names that every formula knows.
        vacuum: mu in empty space. Only with it are there coils, open space and axisymmetry.
        dimensions: Of the meshes that it works on.
        unit: Of u.
        vector, vector_unit: What a probe shows beside u.
        flux, flux_unit: What the law makes of that vector.
        pictured, contours: The field that solution.png shows, and what its lines are called.
    """

    name: ClassVar[str]
    keys: ClassVar[Sequence[RegionKey]]
    refusals: ClassVar[Mapping[str, str]] = {}
    constants: ClassVar[Mapping[str, float]] = {}
    vacuum: ClassVar[float | None] = None
    dimensions: ClassVar[Sequence[int]] = (2, 3)
    unit: ClassVar[str] = ""
    vector: ClassVar[str] = "gradient"
    vector_unit: ClassVar[str] = ""
    flux: ClassVar[str] = "flux"
    flux_unit: ClassVar[str] = ""
    pictured: ClassVar[str] = "u"
    contours: ClassVar[str] = "contours of u"

    def key(self, name: str) -> RegionKey:
        return next(key for key in self.keys if key.name == name)

    def vector_of(self, gradient: np.ndarray) -> np.ndarray:
        """`vector`, from gradients along the last axis."""
        return gradient

    def fields(
        self, gradient: np.ndarray, flux: np.ndarray, mu: np.ndarray
    ) -> dict[str, np.ndarray]:
        """What solution.xdmf shows on cells. Vectors have three components."""
        return {"gradient": gradient, "flux": flux, "mu": mu}

    def label(self, field: str, length: bool = False) -> str:
        """For an axis or a colour bar."""
        unit = {"u": self.unit, self.vector: self.vector_unit, self.flux: self.flux_unit}.get(field)
        name = f"|{field}|" if length else field.replace("_", " ")
        return f"{name} in {unit}" if unit else name

    def linear_law(self, mu: float) -> str:
        """In words."""
        return f"mu = {mu:.6g}"

    def source(self, density: float, area: float) -> str:
        """In words, one that is uniform in a region."""
        return f"source {density:.6g}"

    def stands_for_air(self, region: str) -> bool:
        """Whether a region of this name is only there to imitate open space."""
        return False

    def law_warnings(self, law: ExaminedLaw) -> list[str]:
        """At the start of a run."""
        return []

    def beyond_table(self, law: ExaminedLaw, reached: float, end: float, where: str) -> str:
        """The warning for a gradient that is longer than the law's table covers."""
        return (
            f"In region '{law.name}', |grad u| reaches {reached:.4g}, past the last point of its "
            f"table at {end:.4g}. The law is extrapolated there, as near {where}."
        )
