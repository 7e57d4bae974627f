"""The condition for a problem to have a solution when nothing holds u."""

from solver.bound.oscillation import project
from solver.discrete.problem import DiscreteProblem
from solver.runtime.errors import InputError

LEFT_OVER = 1e-6  # the sum of the load, over that of its size, which counts as rounding


def require_balance(problem: DiscreteProblem) -> None:
    """Refuse a load that does not sum to zero. Collective."""
    data = project(problem, 1e-3 * LEFT_OVER, lambda: False)
    net, gross, error = data.totals
    if abs(net) <= error + (0.02 if data.faults else LEFT_OVER) * gross:
        return
    if problem.model.outside:
        raise InputError(
            f"The currents sum to {net:.6g} A. In the plane, open space needs a sum of zero, or "
            "the energy is infinite. Add the return conductor, or give the rim dirichlet = 0."
        )
    raise InputError(
        f"The problem has no Dirichlet boundary, so its sources and boundary fluxes must sum to "
        f"zero, but they sum to {net:.6g}. Give dirichlet or robin on part of the boundary, or "
        "balance the load."
    )
