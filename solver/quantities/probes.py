"""The solution at the model's named points."""

import numpy as np

from solver.discrete.problem import DiscreteProblem
from solver.quantities.sampling import at_points


def probes(problem: DiscreteProblem) -> dict[str, dict[str, float | list[float]]]:
    """u and its gradient. Collective."""
    if not (named := problem.model.probes):
        return {}
    found = at_points(problem, np.array([*named.values()]))
    return {
        name: {"u": u, "gradient": gradient}
        for name, u, gradient in zip(named, found.u.tolist(), found.gradient.tolist(), strict=True)
    }
