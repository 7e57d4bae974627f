"""The outward flux falls as u rises."""

from forms.geometry import Cartesian
from forms.laws.law import Law
from forms.symbols import Expr, Parameter
from forms.terms import manufactured_flux
from solver.problem.conditions.condition import Condition
from solver.runtime.errors import InputError


class Robin(Condition):
    keys = ("robin", "neumann")
    title = "Robin"

    def data(self, law: Law, geometry: Cartesian, exact: Expr | None) -> Expr:
        given = self.values.get("neumann", Parameter(law.dimension, 0.0))
        if given is None:
            assert exact is not None
            return manufactured_flux(law, geometry, exact) + self.values["robin"] * exact
        return given

    def __post_init__(self) -> None:
        if self.values["robin"] is None:
            raise InputError('robin cannot be "exact". Give a positive number or formula.')

    @property
    def reaction(self) -> Expr | None:
        factor = self.values["robin"]
        return None if isinstance(factor, Parameter) and not factor.value else factor
