"""The condition for a problem to have a solution when nothing holds u."""

from solver.certificate.allowances import LEFT_OVER
from solver.certificate.loads import loads_of
from solver.discrete.space import Space
from solver.runtime.errors import InputError


def require_balance(space: Space) -> None:
    """Refuse a load that does not sum to zero. Collective."""
    loads = loads_of(space, 1e-3 * LEFT_OVER)
    net = loads.net
    if abs(net) <= loads.net_error + (0.02 if loads.obstacles else LEFT_OVER) * loads.gross:
        return
    if space.model.outside:
        raise InputError(
            f"The currents sum to {net:.6g} A. In the plane, open space needs a sum of zero, or "
            "the energy is infinite. Add the return conductor, or give the rim dirichlet = 0."
        )
    raise InputError(
        f"The problem has no Dirichlet boundary, so its sources and boundary fluxes must sum to "
        f"zero, but they sum to {net:.6g}. Give dirichlet or robin on part of the boundary, or "
        "balance the load."
    )
