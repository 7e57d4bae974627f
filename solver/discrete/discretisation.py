"""A model's kernels for one degree and method. Each is compiled when first used."""

from collections.abc import Callable, Hashable
from functools import cached_property

import numpy as np
import ufl

from forms import indicators
from forms import terms as operator
from forms.compile.kernels import CellKernel, FormKernel, PointKernel, flat
from forms.equilibration import Equilibration
from forms.laws.law import Law
from forms.quadrature import Rule, on_facets, rule
from forms.symbols import Expr, Parameter, depends_on, solution, symbols
from meshes.domain import Domain
from solver.discrete.data import cells_of, facets_of
from solver.problem.model import Condition, Material, Model
from solver.proof.data import Datum
from solver.proof.law import Constitution
from solver.proof.subdivision import Simplices


class Forms:
    """Creation is collective, and examines the laws and data on the initial mesh.

    Regions whose laws are equal and whose sources are numbers share one `MaterialForms`.

    Attributes:
        material_of, densities: By cell label, its index in `materials`, and its source if that is
            a number.
        boundaries: By facet label and material.
    """

    def __init__(
        self, model: Model, degree: int, method: str, only: Material | None = None
    ) -> None:
        """`only` takes the place of all the model's materials and conditions."""
        by_label = [only or material for material in model.materials]
        self.model, self.degree, self.method = model, degree, method
        self.dimension = d = model.dimension
        self.weighted = method != "picard"
        self.x, self.u = symbols(d).x, solution(d, degree)
        self.v = ufl.TestFunction(self.u.ufl_function_space())
        self.data_degree = 2 * degree + 2  # of the quadrature for whatever depends on x
        groups: dict[Hashable, list[int]] = {}
        for label, material in enumerate(by_label):
            groups.setdefault(_likeness(material), []).append(label)
        self.material_of, self.materials = np.empty(len(by_label), int), []
        self.densities = np.array([_number(material.source) or 0.0 for material in by_label])
        for index, labels in enumerate(groups.values()):
            self.material_of[labels] = index
            cells = np.flatnonzero(np.isin(model.domain.cell_labels, labels))
            members = [by_label[label] for label in labels]
            self.materials.append(MaterialForms(self, members, cells_of(model.domain, cells)))
        self.boundaries: dict[tuple[int, int], BoundaryForms] = {}
        own = [] if only else np.unique(self.facet_kinds(model.domain), axis=0).tolist()
        for label, index in sorted(
            {tuple(k) for kinds in model.comm.allgather(own) for k in kinds}
        ):
            facets = facets_of(model.domain, self.facets(model.domain, label, index))
            self.boundaries[label, index] = BoundaryForms(
                self.materials[index], model.conditions[label - 1], model.exact, facets
            )

    def facet_kinds(self, domain: Domain) -> np.ndarray:
        """The label and the material of each row of `domain.labelled`."""
        cells, _, labels = domain.labelled.T
        return np.column_stack([labels, self.material_of[domain.cell_labels[cells]]])

    def facets(self, domain: Domain, label: int, material: int) -> np.ndarray:
        """Rows of (cell, local facet)."""
        return domain.labelled[(self.facet_kinds(domain) == (label, material)).all(axis=1), :2]

    @cached_property
    def laplace(self) -> "Forms":
        one, zero = (Parameter(self.dimension, value) for value in (1.0, 0.0))
        return Forms(
            self.model, self.degree, "picard", Material("", Law(self.dimension, one), zero)
        )

    def varies(self, data: Expr) -> bool:
        return data is None or depends_on(data, self.x)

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


def _number(value: Expr) -> float | None:
    return float(value.value) if isinstance(value, Parameter) and not value.ufl_shape else None


def _likeness(material: Material) -> Hashable:
    """Equal for materials that differ only in a source that is a number."""
    law, source = material.law, material.source
    mu = law.mu if _number(law.mu) is None else _number(law.mu)
    parts = mu, law.general, tuple(law.origin), law.table, law.alpha, law.lipschitz
    return *parts, source if _number(source) is None else None


class MaterialForms:
    """`datum` is None if the source is a number in each region."""

    def __init__(self, forms: Forms, members: list[Material], cells: Simplices) -> None:
        names = list(dict.fromkeys(member.name for member in members))
        self.name, first = ", ".join(names[:6]) + ", ..." * (len(names) > 6), members[0]
        self.constitution = Constitution(self.name, first.law, cells)
        self.law, self.source, self.datum = self.constitution.law, first.law.symbols.density, None
        if _number(first.source) is None:
            self.datum = Datum(first.source, cells, f"The source of region '{self.name}' is")
            self.source = self.datum.expression
        self.degree, self.dimension = forms.degree, forms.dimension
        self.method, self.weighted, self.data_degree = (
            forms.method,
            forms.weighted,
            forms.data_degree,
        )
        self.u, self.v = forms.u, forms.v
        self.lookup = self.law.lookup(ufl.grad(self.u))
        self.source_varies = forms.varies(self.source)

        # UFL's own estimates are needlessly high, and unbounded for a nonlinear law.
        p = self.degree
        self.uniform = self.law.linear and not self.law.varies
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


class BoundaryForms:
    def __init__(
        self, material: MaterialForms, condition: Condition, exact: Expr, facets: Simplices
    ) -> None:
        self.material, self.name, self.dirichlet = material, condition.name, condition.dirichlet
        data = condition.data
        if data is None:
            data = operator.manufactured_neumann(material.law, exact)
        kind = "Dirichlet" if self.dirichlet else "Neumann"
        self.datum = Datum(data, facets, f"The {kind} data of boundary '{self.name}' are")
        self.data = self.datum.expression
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
