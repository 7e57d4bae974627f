"""Asking for a run's kernels ahead of their use, so that they are compiled side by side."""

from forms.terms import InnerProduct
from solver.bound.equilibration import on_cells
from solver.discrete import problem, state
from solver.discrete.discretisation import Discretisation
from solver.discrete.matrices import coefficients_of
from solver.estimate import estimator


def request(discretisation: Discretisation, product: InnerProduct, bound: bool) -> None:
    """Each rank takes on those that no other has begun. One that is left out compiles later."""
    degree = estimator.facet_degree(discretisation)
    for material in discretisation.materials:
        material.kept(problem.source_kernel)
        material.kept(problem.operator_kernel)
        material.kept(coefficients_of, product)
        material.kept(estimator.cell_terms, product.weighted)
        material.kept(estimator.outward_fluxes, product.weighted, degree)
        material.kept(state.state_kernel)
        if bound:
            material.kept(on_cells)
