"""What sets one method apart from another."""

from typing import ClassVar

from forms.terms import InnerProduct
from solver.discrete.discretisation import Discretisation
from solver.discrete.problem import DiscreteProblem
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
        symmetric: Whether the step's matrix is symmetric.
        title: The method's name in the first line that a run prints.
    """

    product: ClassVar[InnerProduct]
    quadratic: ClassVar[bool] = False
    solves_linear: ClassVar[bool] = False

    def __init__(self, discretisation: Discretisation, settings: Settings) -> None:
        """Refuses a problem that the method cannot solve."""
        self.title = settings.method
        self.symmetric = discretisation.symmetric or not self.product.weighted
        self._linear = discretisation.linear

    @property
    def exact(self) -> bool:
        """Whether one step solves the problem on a mesh."""
        return self._linear and self.solves_linear

    @property
    def constant_matrix(self) -> bool:
        return self._linear or not self.product.weighted

    def damping(self, problem: DiscreteProblem) -> Damping:
        """The rule that chooses the length of each step on this mesh."""
        return LineSearch(problem)

    def condition(self, problem: DiscreteProblem) -> float:
        """By how much the residual may understate the error. Collective."""
        if self.quadratic:
            return 1.0
        materials = problem.discretisation.materials
        reach = largest_t(problem, materials).max()
        alpha, lipschitz = constants(problem.discretisation, reach, trust=False)
        return lipschitz / alpha
