"""The operator A and the load F as integrands, and the data that an exact solution implies."""

from collections.abc import Callable
from dataclasses import dataclass

from ufl import as_matrix, inner

from forms.geometry import Cartesian, Functions, volume
from forms.laws.law import Law
from forms.symbols import Expr


def operator(law: Law, f: Functions) -> Expr:
    """<A u, v> over cells."""
    return f.geometry.weight * inner(law.flux(f.g), f.geometry.gradient(f.v))


def load(data: Expr, f: Functions) -> Expr:
    """<F, v>, of a source over cells or of a given flux over facets."""
    return f.geometry.weight * (data * f.v)


@dataclass(frozen=True)
class InnerProduct:
    """a(w, v) over cells.

    Attributes:
        integrand: A function of (law, grad u, grad w, grad v).
        weighted: Whether it scales with mu. If not, it depends on neither the law nor u.
        cartesian: Whether it takes the plain gradients of w and v, whatever the geometry.
    """

    integrand: Callable[[Law, Expr, Expr, Expr], Expr]
    weighted: bool
    cartesian: bool = False

    def coefficients(self, law: Law, f: Functions) -> Expr:
        """The matrix between the parts of v and those of w, as in `Cartesian.directions`."""
        geometry = Cartesian(law.dimension) if self.cartesian else f.geometry
        measure, ways = f.geometry.weight * volume(law.dimension), geometry.directions
        return as_matrix([[measure * self.integrand(law, f.g, w, v) for w in ways] for v in ways])


def _plain(law: Law, g: Expr, w: Expr, v: Expr) -> Expr:
    return inner(w, v)


def _secant(law: Law, g: Expr, w: Expr, v: Expr) -> Expr:
    return law.weight(g) * inner(w, v)


def _tangent(law: Law, g: Expr, w: Expr, v: Expr) -> Expr:
    return inner(law.tangent(g) * w, v)


LAPLACE = InnerProduct(_plain, weighted=False)
SECANT = InnerProduct(_secant, weighted=True)
TANGENT = InnerProduct(_tangent, weighted=True)


def manufactured_source(law: Law, geometry: Cartesian, exact: Expr) -> Expr:
    return -geometry.divergence(law.flux(geometry.gradient(exact)))


def manufactured_flux(law: Law, geometry: Cartesian, exact: Expr) -> Expr:
    """The exact solution's outward flux through a facet."""
    return inner(law.flux(geometry.gradient(exact)), law.symbols.n)
