"""The paper's method: the Riesz map of the Laplacian, with a fixed damping."""

from forms.terms import LAPLACE
from solver.discrete.discretisation import Discretisation
from solver.nonlinear.damping import Damping, FixedDamping
from solver.nonlinear.methods.method import Method
from solver.problem.settings import Settings


class Picard(Method):
    product = LAPLACE

    def __init__(self, discretisation: Discretisation, settings: Settings) -> None:
        super().__init__(discretisation, settings)
        self.title, self._chosen = f"picard with {settings.damping} damping", settings.damping

    def damping(self) -> Damping:
        return FixedDamping(self._discretisation, self._chosen)


METHOD = Picard
