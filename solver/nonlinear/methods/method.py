"""What sets one method apart from another."""

from typing import ClassVar

from forms.terms import InnerProduct
from solver.discrete.discretisation import Discretisation
from solver.discrete.solution import Solution
from solver.discrete.state import largest_t
from solver.nonlinear.damping import Damping, LineSearch
from solver.nonlinear.monotonicity import constants
from solver.problem.settings import Settings


class Method:
    """Every method solves a(w, v) = <A u - F, v>, and then sets u <- u - damping * w.

    The defaults suit a method with a line search that converges linearly.

    Attributes:
        product: The inner product a(w, v). If it is weighted by the law, so are the indicators.
        quadratic: Whether it converges quadratically, so that its residual is its error.
        solves_linear: Whether a(w, v) is the operator itself if the laws are linear.
        title: The method's name in the first line that a run prints.
    """

    product: ClassVar[InnerProduct]
    quadratic: ClassVar[bool] = False
    solves_linear: ClassVar[bool] = False

    def __init__(self, discretisation: Discretisation, settings: Settings) -> None:
        """Refuses a problem that the method cannot solve."""
        self.title = settings.method
        self._discretisation, self._linear = discretisation, discretisation.linear

    @property
    def exact(self) -> bool:
        """Whether one step solves the problem on a mesh."""
        return self._linear and self.solves_linear

    @property
    def constant_matrix(self) -> bool:
        return self._linear or not self.product.weighted

    def damping(self) -> Damping:
        """The rule that chooses the length of each step on one mesh."""
        return LineSearch()

    def condition(self, u: Solution) -> float:
        """By how much the residual may understate the error. Collective."""
        if self.quadratic:
            return 1.0
        materials = u.space.discretisation.materials
        reach = largest_t(u, materials).max()
        alpha, lipschitz = constants(u.space.discretisation, reach, trust=False)
        return lipschitz / alpha
