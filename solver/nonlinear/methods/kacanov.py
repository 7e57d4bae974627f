"""Kačanov's method: the linear problem with mu frozen at the iterate."""

from forms.terms import SECANT
from solver.discrete.discretisation import Discretisation
from solver.nonlinear.methods.method import Method
from solver.problem.settings import Settings
from solver.runtime.errors import InputError


class Kacanov(Method):
    product = SECANT
    solves_linear = True

    def __init__(self, discretisation: Discretisation, settings: Settings) -> None:
        super().__init__(discretisation, settings)
        if not all(material.law.isotropic for material in discretisation.materials):
            raise InputError(
                "kacanov needs a law mu(x, t). For a general flux, use newton or picard."
            )


METHOD = Kacanov
