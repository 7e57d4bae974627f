"""The distance from an exact solution."""

import ufl

from forms.compile.kernels import CellKernel
from forms.quadrature import Rule, rule
from forms.symbols import Expr
from solver.discrete.discretisation import DiscreteMaterial
from solver.discrete.problem import DiscreteProblem


def error(problem: DiscreteProblem) -> float | None:
    """The L2 norm of grad(u_exact - u), if the model has an exact solution. Collective."""
    if problem.model.exact is None:
        return None
    total, (kernel, chosen) = 0.0, problem.parts[0].material.kept(_squares, problem.model.exact)
    for _, cells, given in problem.blocks():
        squares = kernel(problem.domain.mesh, cells, given)[..., 0]
        total += problem.volumes[cells] @ squares @ chosen.weights
    return float(problem.comm.allreduce(total) ** 0.5)


def _squares(material: DiscreteMaterial, exact: Expr) -> tuple[CellKernel, Rule]:
    f, chosen = material.functions, rule(material.law.dimension, material.data_degree + 2)
    difference = f.geometry.gradient(exact) - f.g
    return CellKernel(ufl.inner(difference, difference), chosen.points), chosen
