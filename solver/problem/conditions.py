"""The kinds of boundary condition. A new one is a subclass, and an entry in `KINDS`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import ClassVar

from forms.geometry import Cartesian
from forms.laws.law import Law
from forms.symbols import Expr, Parameter
from forms.terms import manufactured_flux
from solver.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class Condition:
    """Either u = data, or sigma . n + reaction * u = data. Both are formulas in x and n.

    A kind checks its values in `__post_init__`, and raises `InputError` for a missing or wrong one.

    Attributes:
        keys: That a boundary table may have. The first is required, and chooses the kind.
        title: For messages.
        fixes_value: Whether it is of the first form.
        joins: Whether it is of neither form, but joins the boundary to something else.
        name: Of the boundary.
        values: By key, the formulas that were given. None stands for "exact".
    """

    keys: ClassVar[tuple[str, ...]]
    title: ClassVar[str]
    fixes_value: ClassVar[bool] = False
    joins: ClassVar[bool] = False

    name: str
    values: Mapping[str, Expr | None]

    def data(self, law: Law, geometry: Cartesian, exact: Expr | None) -> Expr:
        """On the facets of cells that have this law."""
        raise TypeError(f"A {self.title} boundary has no data.")

    @property
    def reaction(self) -> Expr | None:
        """A positive factor, if the condition has one."""
        return None

    @property
    def anchors(self) -> bool:
        """Whether it keeps a constant from being added to u."""
        return self.fixes_value or self.reaction is not None


class Dirichlet(Condition):
    keys, title = ("dirichlet",), "Dirichlet"
    fixes_value = True

    def data(self, law: Law, geometry: Cartesian, exact: Expr | None) -> Expr:
        given = self.values["dirichlet"]
        return exact if given is None else given


class Neumann(Condition):
    keys, title = ("neumann",), "Neumann"

    def data(self, law: Law, geometry: Cartesian, exact: Expr | None) -> Expr:
        given = self.values["neumann"]
        return manufactured_flux(law, geometry, exact) if given is None else given


class Robin(Condition):
    keys, title = ("robin", "neumann"), "Robin"

    def __post_init__(self) -> None:
        if self.values["robin"] is None:
            raise InputError('robin cannot be "exact". Give a positive number or formula.')

    def data(self, law: Law, geometry: Cartesian, exact: Expr | None) -> Expr:
        given = self.values.get("neumann", Parameter(law.dimension, 0.0))
        if given is None:
            assert exact is not None
            return manufactured_flux(law, geometry, exact) + self.values["robin"] * exact
        return given

    @property
    def reaction(self) -> Expr | None:
        factor = self.values["robin"]
        return None if isinstance(factor, Parameter) and not factor.value else factor


class Periodic(Condition):
    keys, title = ("periodic", "optional"), "periodic"
    joins = True
    sign: ClassVar[int] = 1


class Antiperiodic(Periodic):
    keys, title = ("antiperiodic", "optional"), "antiperiodic"
    sign = -1


class Open(Condition):
    """Joined to the image of all the space outside a circle, which may hold an `applied` field."""

    keys, title = ("open", "applied"), "open"
    joins = True


KINDS: dict[str, type[Condition]] = {
    kind.keys[0]: kind for kind in (Dirichlet, Neumann, Robin, Periodic, Antiperiodic, Open)
}


def kind_with(keys: Collection[str]) -> type[Condition]:
    """The kind that takes just these keys."""
    for name, kind in KINDS.items():
        if name in keys and set(keys) <= set(kind.keys):
            return kind
    *most, last = KINDS
    raise InputError(f"Give either {', '.join(most)} or {last}. Only robin goes with neumann.")
