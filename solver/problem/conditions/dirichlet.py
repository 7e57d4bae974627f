"""u is given."""

from forms.geometry import Cartesian
from forms.laws.law import Law
from forms.symbols import Expr
from solver.problem.conditions.condition import Condition


class Dirichlet(Condition):
    keys = ("dirichlet",)
    title = "Dirichlet"
    fixes_value = True

    def data(self, law: Law, geometry: Cartesian, exact: Expr | None) -> Expr:
        given = self.values["dirichlet"]
        return exact if given is None else given
