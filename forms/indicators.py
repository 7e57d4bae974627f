"""The terms of the residual indicators, as expressions on a cell.

With h = |T|^(1/d), the paper's indicator is

    h^2 |f + div sigma|^2_T  +  h |[sigma . n]|^2_(dT inside)  +  h |g - sigma . n|^2_(dT Neumann).

A jump is the sum of two outward fluxes. Each cell evaluates its own and the estimator adds them up
facet by facet, so the mesh needs no ghost cells.
"""

from math import factorial

import ufl
from ufl import div, grad, inner, sqrt

from forms.compile.kernels import flat
from forms.laws.law import Law
from forms.symbols import Expr, symbols
from forms.terms import gradient_of


def volume(dimension: int) -> Expr:
    return abs(ufl.JacobianDeterminant(symbols(dimension).domain)) / factorial(dimension)


def size(dimension: int) -> Expr:
    return sqrt(volume(dimension)) if dimension == 2 else volume(dimension) ** (1 / dimension)


def facet_geometry(dimension: int) -> list[tuple[Expr, Expr]]:
    """The outward unit normal and the measure of each local facet."""
    inverse = ufl.JacobianInverse(symbols(dimension).domain)
    inward = [inverse[i, :] for i in range(dimension)]  # gradients of barycentric coordinates
    outward = [sum(inward[1:], inward[0]), *(-row for row in inward)]
    lengths = [sqrt(inner(n, n)) for n in outward]
    return [
        (n / length, dimension * volume(dimension) * length)
        for n, length in zip(outward, lengths, strict=True)
    ]


def cell_terms(law: Law, source: Expr, u: Expr, weighted: bool) -> Expr:
    """Four values whose means over a cell are needed.

    They give the volume term, the flux's squared norm, the squared size of round-off in the flux
    in units of machine precision, and h.
    """
    d = law.dimension
    sigma, mu, h = law.flux(grad(u)), law.stiffness(grad(u)), size(d)
    terms = [h * h * (source + div(sigma)) ** 2, inner(sigma, sigma), (mu * u / h) ** 2]
    weights = [mu, law.weight(grad(u)), mu] if weighted else [1] * 3
    return flat(*(volume(d) / w * term for w, term in zip(weights, terms, strict=True)), h)


def outward_fluxes(law: Law, u: Expr, weighted: bool) -> Expr:
    """For each local facet F: sqrt|F| sigma . n, and mu if the indicators are weighted."""
    parts = []
    for n, measure in facet_geometry(law.dimension):
        terms = [sqrt(measure) * inner(law.flux(grad(u)), n)] + [law.stiffness(grad(u))] * weighted
        parts.append(_from_inside(flat(*terms), n))
    return flat(*parts)


def dirichlet_terms(law: Law, data: Expr, u: Expr, weighted: bool) -> Expr:
    """For each local facet F: |F| (h |grad_F e|^2 + e^2 / h), with e = data - u."""
    h, error = size(law.dimension), data - u
    slope = gradient_of(law, data) - grad(u)
    parts = []
    for n, measure in facet_geometry(law.dimension):
        along = slope - inner(slope, n) * n
        # Where the data's gradient is not finite, only its normal part may be to blame.
        square = inner(along, along)
        square = ufl.conditional(ufl.lt(square, 1e300), square, (8 * error / h) ** 2)
        term = measure * (h * square + error**2 / h)
        parts.append(_from_inside(term * law.weight(grad(u)) if weighted else term, n))
    return flat(*parts)


def _from_inside(expression: Expr, n: Expr) -> Expr:
    """Move x a few round-offs into the cell, to its own side of a jump along the facet."""
    x = symbols(len(n)).x
    return ufl.replace(expression, {x: x - 2e-15 * (sqrt(inner(x, x)) + size(len(n))) * n})
