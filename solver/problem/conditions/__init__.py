"""The kinds of boundary condition. A new one is a module beside this, and an entry in `KINDS`."""

from solver.problem.conditions.condition import Condition
from solver.problem.conditions.dirichlet import Dirichlet
from solver.problem.conditions.neumann import Neumann

KINDS: dict[str, type[Condition]] = {kind.keys[0]: kind for kind in (Dirichlet, Neumann)}

__all__ = ["KINDS", "Condition"]
