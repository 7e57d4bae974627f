"""The outward flux is given."""

from forms.geometry import Cartesian
from forms.laws.law import Law
from forms.symbols import Expr
from forms.terms import manufactured_flux
from solver.problem.conditions.condition import Condition


class Neumann(Condition):
    keys = ("neumann",)
    title = "Neumann"

    def data(self, law: Law, geometry: Cartesian, exact: Expr | None) -> Expr:
        given = self.values["neumann"]
        return manufactured_flux(law, geometry, exact) if given is None else given
