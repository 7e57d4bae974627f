"""What is sampled of a solution."""

from forms.geometry import Functions
from forms.laws.law import Law
from forms.symbols import Expr, flat


def state(law: Law, f: Functions) -> Expr:
    """The gradient less the law's shift; then x, if the law depends on it."""
    return flat(law.shifted(f.g), law.symbols.x) if law.varies else law.shifted(f.g)


def shown(law: Law, f: Functions) -> Expr:
    """The gradient, the flux and mu."""
    return flat(f.g, law.flux(f.g), law.secant(f.g))
