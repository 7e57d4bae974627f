"""Asking for a run's kernels ahead of their use, so that they are compiled side by side."""

from forms.terms import InnerProduct
from solver.discrete import solution, space, state
from solver.discrete.discretisation import Discretisation
from solver.discrete.equilibration import on_cells
from solver.discrete.matrices import coefficients_of
from solver.estimate import estimator


def request(discretisation: Discretisation, product: InnerProduct, bound: bool) -> None:
    """Each rank takes on those that no other has begun. One that is left out compiles later."""
    degree = estimator.facet_degree(discretisation)
    for material in discretisation.materials:
        material.cached(space.source_kernel)
        material.cached(solution.operator_kernel)
        material.cached(coefficients_of, product)
        material.cached(estimator.cell_terms, product.weighted)
        material.cached(estimator.outward_fluxes, product.weighted, degree)
        material.cached(state.state_kernel)
        if bound:
            material.cached(on_cells)
