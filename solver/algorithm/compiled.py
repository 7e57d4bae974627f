"""A model's kernels for one degree and method. Each is compiled when first used."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import ufl

from forms import indicators, operator
from forms.bound import Equilibration
from forms.kernels import CellKernel, FormKernel, PointKernel, flat
from forms.laws import Law
from forms.potential import Potential
from forms.quadrature import Rule, on_facets, rule
from forms.symbols import Expr, Parameter, depends_on, solution, symbols
from solver.algorithm.model import Condition, Material, Model


class Forms:
    def __init__(
        self, model: Model, degree: int, method: str, only: Material | None = None
    ) -> None:
        """`only` takes the place of all the model's materials."""
        by_label = [only or material for material in model.materials]
        self.model, self.degree, self.method = model, degree, method
        self.dimension = d = model.dimension
        self.weighted = method != "picard"
        self.x, self.u = symbols(d).x, solution(d, degree)
        self.v = ufl.TestFunction(self.u.ufl_function_space())
        self.data_degree = 2 * degree + 2  # of the quadrature for whatever depends on x
        distinct = list(dict.fromkeys(by_label))
        self.materials = [MaterialForms(self, material) for material in distinct]
        self.material_of = np.array([distinct.index(material) for material in by_label])
        self._boundaries: dict[tuple[int, int], BoundaryForms] = {}

    def boundary(self, label: int, material: int) -> "BoundaryForms":
        """The forms of the facets with this label, on cells of this material."""
        if (label, material) not in self._boundaries:
            self._boundaries[label, material] = BoundaryForms(
                self.materials[material], self.model.conditions[label - 1], self.model.exact
            )
        return self._boundaries[label, material]

    @cached_property
    def laplace(self) -> "Forms":
        one, zero = (Parameter(self.dimension, value) for value in (1.0, 0.0))
        return Forms(
            self.model, self.degree, "picard", Material("", Law(self.dimension, one), zero)
        )

    def varies(self, data: Expr) -> bool:
        return data is None or depends_on(data, self.x)

    @cached_property
    def any_data_varies(self) -> bool:
        return any(self.varies(c.data) for c in self.model.conditions) or any(
            m.law.varies or self.varies(m.source) for m in self.model.materials
        )

    @cached_property
    def facet_rule(self) -> Rule:
        degree = max(material.flux_degree for material in self.materials)
        if any(self.varies(c.data) for c in self.model.conditions if not c.dirichlet):
            degree = self.data_degree
        return rule(self.dimension - 1, degree)

    @cached_property
    def error_rule(self) -> Rule:
        return rule(self.dimension, self.data_degree + 2)

    @cached_property
    def error(self) -> CellKernel:
        exact = operator.gradient_of(self.model.materials[0].law, self.model.exact)
        difference = exact - ufl.grad(self.u)
        return CellKernel(ufl.inner(difference, difference), self.error_rule.points)


class MaterialForms:
    def __init__(self, forms: Forms, material: Material) -> None:
        self.name, self.law, self.source = material.name, material.law, material.source
        self.degree, self.dimension = forms.degree, forms.dimension
        self.method, self.weighted, self.data_degree = (
            forms.method,
            forms.weighted,
            forms.data_degree,
        )
        self.u, self.v = forms.u, forms.v
        self.lookup = self.law.lookup(ufl.grad(self.u))
        self.potential = Potential(self.law)
        self.source_varies = forms.varies(self.source)

        # UFL's own estimates are needlessly high, and unbounded for a nonlinear law.
        p = self.degree
        self.polynomial = not self.law.varies and (p == 1 or self.law.linear)
        self.flux_degree = 2 * p - 2 if self.polynomial else 2 * p + 1 + self.law.varies
        self.flux_rule = rule(self.dimension, self.flux_degree)
        self.load_rule = rule(self.dimension, self.data_degree if self.source_varies else p)
        self.indicator_rule = self.load_rule if self.source_varies else self.flux_rule
        # Reported energies get a finer rule, so that they stay above the exact minimum.
        self.energy_rule = self.flux_rule if self.polynomial else rule(self.dimension, 2 * p + 4)
        self._outward_fluxes: CellKernel | None = None

    def kernel(self, expression: Expr, points: np.ndarray) -> CellKernel:
        return CellKernel(expression, points, self.lookup)

    @cached_property
    def operator(self) -> FormKernel:
        integrand = operator.operator(self.law, self.u, self.v)
        return FormKernel(integrand, self.dimension, self.flux_rule, self.lookup)

    @cached_property
    def load(self) -> FormKernel:
        return FormKernel(operator.load(self.source, self.v), self.dimension, self.load_rule)

    @cached_property
    def inner_product(self) -> FormKernel:
        w = ufl.TrialFunction(self.u.ufl_function_space())
        integrand = operator.inner_product(self.method, self.law, self.u, w, self.v)
        chosen = self.flux_rule if self.weighted else rule(self.dimension, 2 * self.degree - 2)
        return FormKernel(integrand, self.dimension, chosen, self.lookup)

    @cached_property
    def cell_terms(self) -> CellKernel:
        terms = indicators.cell_terms(self.law, self.source, self.u, self.weighted)
        return self.kernel(terms, self.indicator_rule.points)

    def outward_fluxes(self, facet_rule: Rule) -> CellKernel:
        if self._outward_fluxes is None:
            fluxes = indicators.outward_fluxes(self.law, self.u, self.weighted)
            self._outward_fluxes = self.kernel(fluxes, on_facets(facet_rule.points))
        return self._outward_fluxes

    @cached_property
    def state(self) -> CellKernel:
        """grad u at the energy's points, followed by x if the law depends on it."""
        parts = [ufl.grad(self.u)] + [self.law.symbols.x] * self.law.varies
        return CellKernel(flat(*parts), self.energy_rule.points)

    @cached_property
    def equilibration(self) -> Equilibration:
        return Equilibration(self.law, self.u, self.degree)

    @cached_property
    def weight_at(self) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """Of x and g."""
        return self.law.at_points(self.law.weight(self.law.symbols.g))

    @cached_property
    def source_at(self) -> Callable[[np.ndarray], np.ndarray]:
        return PointKernel(self.source, [self.law.symbols.x])


class BoundaryForms:
    def __init__(self, material: MaterialForms, condition: Condition, exact: Expr) -> None:
        self.material, self.name, self.dirichlet = material, condition.name, condition.dirichlet
        self.data = condition.data
        if self.data is None:
            self.data = operator.manufactured_neumann(material.law, exact)
        self.varies = depends_on(self.data, material.law.symbols.x)
        self.rule = rule(material.dimension - 1, material.data_degree)

    @cached_property
    def data_at(self) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """Of x and n."""
        s = self.material.law.symbols
        return PointKernel(self.data, [s.x, s.n])

    @cached_property
    def load(self) -> FormKernel:
        m = self.material
        return FormKernel(operator.load(self.data, m.v), m.dimension, self.rule)

    @cached_property
    def data_error(self) -> CellKernel:
        m = self.material
        terms = indicators.dirichlet_terms(m.law, self.data, m.u, m.weighted)
        return m.kernel(terms, on_facets(self.rule.points))
