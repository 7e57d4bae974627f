"""A function that fades from 1 on a body to 0 on all other matter.

A force does not depend on it. Its interval is narrow if the function is smooth, and flat next to
matter, where the field is singular.
"""

from dataclasses import replace

import numpy as np

from forms.terms import LAPLACE
from solver.discrete.constraints import Constraints
from solver.discrete.solution import Solution
from solver.discrete.space import Space
from solver.linear.multigrid import Hierarchy
from solver.linear.tangent import Tangent
from solver.nonlinear.lifting import extended

_CARTESIAN = replace(LAPLACE, cartesian=True)


def cutoff(space: Space, body: Constraints) -> Solution:
    """A smooth step of the harmonic function with these constraints. Collective."""
    given = Solution.of(space, np.zeros(space.owned)).constrained(body)
    tangent = Tangent(space, Hierarchy(space.comm), _CARTESIAN, constraints=body)
    s = np.clip(extended(given, tangent, 1e-7).owned, 0, 1)
    return Solution.of(space, s * s * (3 - 2 * s))
