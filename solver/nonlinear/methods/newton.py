"""Newton's method, with a line search."""

from forms.terms import TANGENT
from solver.nonlinear.damping import Damping, LineSearch
from solver.nonlinear.methods.method import Method


class Newton(Method):
    product = TANGENT
    quadratic = solves_linear = True

    def damping(self) -> Damping:
        # At a sharp knee of a law, a short step leaves an error that inflates the estimator. The
        # penalty makes it harder for such a step to meet the lambda rule.
        stiff = any(material.law.stiff for material in self._discretisation.materials)
        return LineSearch(penalty=20 if stiff else 1)


METHOD = Newton
