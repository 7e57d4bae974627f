"""A model in elements of one degree, on no particular mesh: its quadrature rules and kernels."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Concatenate, Self, cast

import numpy as np

from forms.compile.kernels import CellKernel, FormKernel, PointKernel
from forms.compile.keys import Key, Source
from forms.geometry import Functions
from forms.quadrature import Rule, barycentric, rule
from forms.symbols import Expr, Parameter, coefficient, depends_on
from meshes.distributed.domain import Domain
from meshes.simplex.mapping import Simplices
from solver.enclosures.data import Datum
from solver.enclosures.projection import values_at
from solver.enclosures.sheets import examined
from solver.problem.conditions import Condition
from solver.problem.model import Material, Model
from solver.runtime.collective import together
from solver.runtime.errors import InputError, place


class Discretisation:
    """Creation is collective, and examines the laws and data on the initial mesh.

    Attributes:
        materials: Regions share one if their laws are equal and their sources are numbers.
        material_of, densities: By cell label, its index in `materials`, and its source if that is
            a number.
        boundaries: By facet label and index of the material.
        symmetric: Whether every flux has a potential.
        linear: Whether every law is linear.
    """

    def __init__(self, model: Model, degree: int) -> None:
        self.model, self.degree, domain = model, degree, model.domain
        groups: dict[Hashable, list[int]] = {}
        for label, material in enumerate(model.materials):
            groups.setdefault(_likeness(material), []).append(label)
        self.material_of = np.empty(len(model.materials), int)
        self.densities = np.array([_number(material.source) or 0.0 for material in model.materials])
        self.materials: list[DiscreteMaterial] = []
        for index, labels in enumerate(groups.values()):
            self.material_of[labels] = index
            cells = domain.cells(np.flatnonzero(np.isin(domain.cell_labels, labels)))
            members = [model.materials[label] for label in labels]
            geometry = members[0].geometry or model.geometry
            functions = Functions(geometry, degree, any(model.comm.allgather(cells.curved)))
            self.materials.append(DiscreteMaterial(members, functions, cells))
        local_kinds = np.unique(self._facet_kinds(domain), axis=0).tolist()
        kinds = sorted(
            {tuple(kind) for of_rank in model.comm.allgather(local_kinds) for kind in of_rank}
        )
        self.boundaries = {
            (label, index): DiscreteBoundary(
                model.conditions[label - 1],
                self.materials[index],
                model.exact,
                domain.facets(self.facets(domain, label, index)),
            )
            for label, index in kinds
            if not model.conditions[label - 1].joins
        }
        self.symmetric = all(material.examined.survey.symmetric for material in self.materials)
        self.linear = all(material.law.linear for material in self.materials)

    def _facet_kinds(self, domain: Domain) -> np.ndarray:
        """The label and the material of each row of `domain.labelled`."""
        cells, _, labels = domain.labelled.T
        return np.column_stack([labels, self.material_of[domain.cell_labels[cells]]])

    def facets(self, domain: Domain, label: int, material: int) -> np.ndarray:
        """The local facets of one of the `boundaries`, as rows of (cell, local facet)."""
        return domain.labelled[(self._facet_kinds(domain) == (label, material)).all(axis=1), :2]


def _number(value: Expr) -> float | None:
    return float(value.value) if isinstance(value, Parameter) and not value.ufl_shape else None


def _likeness(material: Material) -> Hashable:
    """A key that is equal for materials that differ only in a constant source."""
    law, source = material.law, material.source if _number(material.source) is None else None
    key = Key((law.mu, law.general, law.shift, law.offset, source), law.dimension)
    values = tuple(tuple(parameter.value.flat) for parameter in key.parameters)
    table = (law.sheets.steel if law.sheets else law).table
    return key.text, values, table, law.alpha, law.lipschitz, material.geometry


class _Compiles:
    """Keeps the kernels that other packages build for it, so that each is compiled only once."""

    @cached_property
    def _built(self) -> dict[Hashable, object]:
        return {}

    def cached[**P, T](
        self, build: Callable[Concatenate[Self, P], T], *arguments: P.args, **_: P.kwargs
    ) -> T:
        """Call `build(self, *arguments)` once, and return the cached result from then on."""
        if (key := (build, *arguments)) not in self._built:
            self._built[key] = build(self, *arguments, **_)
        return cast(T, self._built[key])


class DiscreteMaterial(_Compiles):
    """One law with its source.

    Its kernels may read the coefficients "u", "density" (a source that is a number in each region)
    and "floor" (see `Law`). If any of its cells is curved, all use the kernels for curved cells.

    Attributes:
        datum: The source, or None if it is a number in each region.
        uniform: Whether the law is linear, and the same at all points of a reference cell.
        polynomial: Whether the flux is a polynomial on each cell.
    """

    def __init__(self, members: list[Material], functions: Functions, cells: Simplices) -> None:
        names = list(dict.fromkeys(member.name for member in members))
        self.name = ", ".join([*names[:6], "..."] if len(names) > 6 else names)
        first = members[0]
        self.functions, d, p = functions, cells.dimension, functions.degree
        self.examined = examined(self.name, first.law, cells)
        self.law = law = self.examined.law
        self._lookup = law.lookup(functions.g)
        self.source, self.datum = coefficient("density", d), None
        if _number(first.source) is None:
            self.datum = Datum(
                first.source,
                cells,
                f"The source of region '{self.name}' is",
                functions.geometry.ring_length,
            )
            self.source = self.datum.expression
        mapped = functions.curved or functions.geometry.radial
        steady = not (law.varies or mapped)
        self.uniform, self.polynomial = steady and law.linear, steady and (p == 1 or law.linear)

        # UFL's own estimates of the degree are needlessly high, and unbounded for a nonlinear law.
        self.data_degree = 2 * p + 2
        varies = depends_on(self.source, law.symbols.x) or mapped
        self.flux_degree = 2 * p - 2 if self.polynomial else 2 * p + 1 + law.varies
        self.flux_rule = rule(d, self.flux_degree)
        self.load_rule = rule(d, self.data_degree if varies else p)
        self.indicator_rule = self.load_rule if varies else self.flux_rule
        # Reported energies get a finer rule, so that they stay above the exact minimum.
        self.energy_rule = self.flux_rule if self.polynomial else rule(d, 2 * p + 4)

    def at_points(self, expression: Source, points: np.ndarray) -> CellKernel:
        return CellKernel(expression, points, self._lookup, self.functions.curved)

    def form(self, integrand: Source, chosen: Rule) -> FormKernel:
        """Compile an integral over cells or over facets, according to the rule's dimension."""
        d, curved = self.law.dimension, self.functions.curved
        return FormKernel(integrand, d, chosen, self._lookup, curved)


class DiscreteBoundary(_Compiles):
    """One condition on the cells of one material."""

    def __init__(
        self, condition: Condition, material: DiscreteMaterial, exact: Expr, facets: Simplices
    ) -> None:
        self.condition, self.material = condition, material
        data = condition.data(material.law, material.functions.geometry, exact)
        what = f"The {condition.title} data of boundary '{condition.name}' are"
        self.datum = Datum(data, facets, what, material.functions.geometry.ring_length)
        self.data = self.datum.expression
        self.rule = rule(facets.dimension - 1, material.data_degree)
        self.reaction = None
        if condition.reaction is not None:
            what = f"The factor robin of boundary '{condition.name}' is"
            self.reaction = Datum(condition.reaction, facets, what)
            points = barycentric(self.rule.points)
            values = values_at(self.reaction.program, facets, points, np.arange(len(facets)))
            with together(facets.comm):
                for x in facets.points(points)[~(values > 0)][:1]:
                    raise InputError(f"{what} not positive at {place(x)}, as it must be.")

    def evaluate(self, formula: Expr, facets: Simplices, points: np.ndarray) -> np.ndarray:
        """A formula in x and n at barycentric points of facets: [facet, point]."""
        if (number := _number(formula)) is not None:
            return np.full((len(facets), points.shape[-2]), number)
        x = facets.points(points)
        kernel = self.cached(_point_kernel, formula)
        return kernel(x, np.broadcast_to(facets.normals(points), x.shape))[..., 0]


def _point_kernel(boundary: DiscreteBoundary, formula: Expr) -> PointKernel:
    s = boundary.material.law.symbols
    return PointKernel(formula, [s.x, s.n])
