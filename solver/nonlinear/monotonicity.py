"""The monotonicity and Lipschitz constants alpha and L, and checks of the laws at an iterate."""

import numpy as np

from forms.laws.potential import dot
from solver.discrete.discretisation import Discretisation
from solver.discrete.solution import Solution
from solver.discrete.state import at_energy_points, largest_t
from solver.runtime.collective import together
from solver.runtime.errors import SolverError


def constants(
    discretisation: Discretisation, reach: float = np.inf, trust: bool = True
) -> tuple[float, float]:
    """alpha and L over all regions: as given if trusted, else sampled for t up to `reach`."""
    # A boundary term in u is the same in the operator and the inner product: alpha = L = 1.
    pairs = [(1.0, 1.0) for c in discretisation.model.conditions if c.reaction is not None]
    for material in discretisation.materials:
        law, survey = material.law, material.examined.survey
        low, high = survey.slopes(np.inf if survey.bounded else reach)
        pairs.append((law.alpha or low, law.lipschitz or high) if trust else (low, high))
    return min(low for low, _ in pairs), max(high for _, high in pairs)


def needs_reach(discretisation: Discretisation) -> bool:
    """Whether some sampled constant holds only for bounded t."""
    return not all(
        material.examined.survey.bounded or (material.law.alpha and material.law.lipschitz)
        for material in discretisation.materials
    )


def exceeded(u: Solution) -> str:
    """An error message if the iterate's t is past a law's valid range, or "". Collective."""
    limited = [m for m in u.space.discretisation.materials if m.examined.survey.fault]
    for material, t in zip(limited, largest_t(u, limited), strict=True):
        if t > material.examined.survey.limit:
            return material.examined.survey.fault
    return ""


def check_laws(u: Solution, everywhere: bool = False) -> None:
    """Raise if a law is not monotone at the iterate, which sampling can miss. Collective."""
    with together(u.space.comm):
        for material, cells in u.space.parts:
            if len(cells) and (everywhere or material.law.varies):
                cells = cells[:: 1 + len(cells) // 50_000]
                x, g = at_energy_points(u, material, cells, {"u": u.values(cells)})
                x, g = (values[np.isfinite(g).all(axis=1)] for values in (x, g))
                spectrum, t = material.examined.spectrum, dot(g, g)
                mu, low, _, _ = spectrum(x, g)
                if len(bad := np.flatnonzero(~((mu > 0) & (low > 0)))):
                    first = bad[t[bad].argmin()]
                    raise SolverError(spectrum.fault(mu[first], t[first], x[first]))
