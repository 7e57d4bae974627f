"""The operator A, the load F and the inner products of the step, as integrands."""

import ufl
from ufl import grad, inner

from forms.laws.law import Law
from forms.symbols import Expr


def operator(law: Law, u: Expr, v: Expr) -> Expr:
    """<A u, v>."""
    return inner(law.flux(grad(u)), grad(v))


def load(data: Expr, v: Expr) -> Expr:
    """<F, v>, of the source over cells or of the Neumann data over facets."""
    return data * v


def inner_product(method: str, law: Law, u: Expr, w: Expr, v: Expr) -> Expr:
    """a(w, v): all that sets the three methods' linear systems apart."""
    if method == "picard":
        return inner(grad(w), grad(v))
    if method == "kacanov":
        return law.weight(grad(u)) * inner(grad(w), grad(v))
    return inner(law.tangent(grad(u)) * grad(w), grad(v))


def manufactured_source(law: Law, exact: Expr) -> Expr:
    return -ufl.div(law.flux(gradient_of(law, exact)))


def manufactured_neumann(law: Law, exact: Expr) -> Expr:
    return inner(law.flux(gradient_of(law, exact)), law.symbols.n)


def gradient_of(law: Law, data: Expr) -> Expr:
    """grad(data), also where the data are a plain number, which UFL cannot differentiate."""
    if not ufl.domain.extract_domains(data):
        return ufl.zero(law.dimension)
    return grad(data)
