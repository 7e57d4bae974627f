"""The solution at the model's named points."""

import numpy as np

from solver.discrete.solution import Solution
from solver.quantities.sampling import at_points


def probes(u: Solution) -> dict[str, dict[str, float | list[float]]]:
    """u and its gradient. Collective."""
    if not (named := u.space.model.probes):
        return {}
    samples = at_points(u, np.array([*named.values()]))
    return {
        name: {"u": u, "gradient": gradient}
        for name, u, gradient in zip(
            named, samples.u.tolist(), samples.gradient.tolist(), strict=True
        )
    }
