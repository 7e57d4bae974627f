"""A material's kernels for fluxes in Raviart-Thomas elements."""

from forms.equilibration import Equilibration
from solver.discrete.discretisation import DiscreteMaterial


def on_cells(material: DiscreteMaterial) -> Equilibration:
    return Equilibration(material.law, material.functions)
