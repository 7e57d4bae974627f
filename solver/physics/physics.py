"""What the rest of the program asks of a physics. `Physics` itself is the general equation."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol

import numpy as np

from meshes.records import frozen

if TYPE_CHECKING:
    from forms.laws.law import Law
    from forms.symbols import Expr
    from meshes.distributed.domain import Domain
    from meshes.initial.data import MeshData
    from meshes.slips import Remark
    from solver.discrete.solution import Solution
    from solver.enclosures.law import ExaminedLaw
    from solver.problem.conditions import Condition
    from solver.problem.model import Material

type Feature = Literal["axisymmetry", "currents", "open space", "magnetic quantities"]


class Reader(Protocol):
    """Turns the values of a region's table into numbers and formulas."""

    def number(self, value: object) -> float:
        """A number, or a formula in the parameters."""

    def positive(self, value: object) -> float: ...

    def data(self, value: object) -> Expr | None:
        """A formula in x, y and z; None for "exact"."""

    def turned(self, value: object) -> Expr:
        """Two formulas for a field such as B, turned as B is into the gradient."""

    def law(self, value: object, **numbers: float) -> Expr:
        """A formula that may also use t, and these further names."""


@frozen(eq=True)
class RegionKey:
    """Keys with the same slot are alternatives, and a later table's replaces an earlier one's.

    Attributes:
        slot: The value for "source" is f. Those of "law" and all others go to `Physics.law`.
        read: Of the checked value and a reader, once the mesh is known.
        kind: The value is a formula or a list of them, or a table's file, or one of these words.
        total: Whether `read` gives a number, to be spread over each region that the table matches.
    """

    name: str
    slot: str
    read: Callable[[Any, Reader], object] = lambda value, _: value
    unit: str = ""
    kind: Literal["formula", "file"] | tuple[str, ...] = "formula"
    total: bool = False


SLOPES = [RegionKey(k, k, lambda v, reader: reader.positive(v)) for k in ("alpha", "lipschitz")]


class Physics:
    """Another physics is a subclass that sets these, and overrides the methods that it must.

    Attributes:
        name: The value of `physics` in a problem file.
        keys: Of a region's table.
        refusals: Keys of other physics that would mislead here, each with its message.
        constants: Names that every formula knows.
        features: What else a problem may have. Currents are those of coils and points.
        vacuum: mu in empty space.
        is_device: Whether a problem is hardware of a real size, with one field through all of it.
        dimensions: Of the meshes that it works on.
        unit: Of u.
        vector, vector_unit: What a probe shows beside u.
        flux, flux_unit: What the law makes of that vector.
        pictured, contours: The field that solution.png shows, and what its lines are called.
    """

    name: ClassVar[str] = ""
    keys: ClassVar[Sequence[RegionKey]] = (
        RegionKey("mu", "law", lambda value, reader: reader.law(value)),
        RegionKey("source", "source", lambda value, reader: reader.data(value)),
        *SLOPES,
    )
    refusals: ClassVar[Mapping[str, str]] = {}
    constants: ClassVar[Mapping[str, float]] = {}
    features: ClassVar[Collection[Feature]] = ()
    vacuum: ClassVar[float | None] = None
    is_device: ClassVar[bool] = False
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

    def law(
        self, given: Any, values: Mapping[str, Any], samples: np.ndarray
    ) -> tuple[Law, list[Remark]]:
        """From the slot "law" and all values by key, in a region that holds these points."""
        from forms.laws.law import Law

        alpha, lipschitz = values.get("alpha"), values.get("lipschitz")
        return Law(samples.shape[1], given, alpha=alpha, lipschitz=lipschitz), []

    def notes(self, domain: Domain, defaulted: list[str], sources: np.ndarray) -> list[str]:
        """What a run says first, so that a slip shows before the answers are trusted. Collective.

        Args:
            defaulted: The regions that no table names, if any other is named.
            sources: By cell label, the integrals of f. NaN where that is not known, or need not
                be balanced in the mesh.
        """
        return []

    def warnings(
        self, mesh: MeshData, materials: Sequence[Material], conditions: Sequence[Condition]
    ) -> list[str]:
        """Of the first mesh, on the rank that holds it. There is a material for each cell label."""
        return []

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

    def review(self, u: Solution) -> list[Remark]:
        """Of a run's last solution. Collective."""
        return []
