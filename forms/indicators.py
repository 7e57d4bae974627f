"""The terms of the residual indicators, as expressions on a cell.

With h = |T|^(1/d), the paper's indicator is

    h^2 |f + div sigma|^2_T  +  h |[sigma . n]|^2_(dT inside)  +  h |g - sigma . n|^2_(dT Neumann).

A jump is the sum of two outward fluxes. Each cell evaluates its own and the estimator adds them up
facet by facet, so the mesh needs no ghost cells. Weighted indicators divide each term by mu.
"""

import ufl
from ufl import inner, sqrt

from forms.geometry import Functions, facets, from_inside, size, volume
from forms.laws.law import Law
from forms.symbols import Expr, flat


def cell_terms(law: Law, source: Expr, f: Functions, weighted: bool) -> Expr:
    """Three values whose means over a cell are needed.

    They give the volume term, the flux's squared norm, and the squared size of round-off in the
    flux in units of machine precision.
    """
    sigma, mu, h = law.flux(f.g), law.stiffness(f.g), size(law.dimension)
    residual = source + f.geometry.divergence(sigma)
    terms = [h * h * residual**2, inner(sigma, sigma), (mu * f.u / h) ** 2]
    weights = [mu, law.weight(f.g), mu] if weighted else [1] * 3
    measure = f.geometry.weight * volume(law.dimension)
    return flat(*(measure / w * term for w, term in zip(weights, terms, strict=True)))


def outward_fluxes(law: Law, f: Functions, weighted: bool) -> Expr:
    """For each local facet F: sqrt|F| sigma . n, and mu if the indicators are weighted."""
    parts, sigma, mu = [], law.flux(f.g), [law.stiffness(f.g)] if weighted else []
    for n, measure in facets(law.dimension):
        flux = sqrt(f.geometry.weight * measure) * inner(sigma, n)
        parts.append(from_inside(flat(flux, *mu), n))
    return flat(*parts)


def dirichlet_terms(law: Law, data: Expr, f: Functions, weighted: bool) -> Expr:
    """For each local facet F: mu^2 |F| (h |grad_F e|^2 + e^2 / h), with e = data - u.

    The factor mu^2 gives it the unit of the other terms, that of a squared flux.
    """
    h, error = size(law.dimension), data - f.u
    slope = f.geometry.gradient(data) - f.g
    parts = []
    for n, measure in facets(law.dimension):
        along = slope - inner(slope, n) * n
        # Where the data's gradient is not finite, only its normal part may be to blame.
        square = inner(along, along)
        square = ufl.conditional(ufl.lt(square, 1e300), square, (8 * error / h) ** 2)
        term = f.geometry.weight * measure * (h * square + error**2 / h)
        parts.append(from_inside(term * law.weight(f.g) ** (1 if weighted else 2), n))
    return flat(*parts)
