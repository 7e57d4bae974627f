"""Compiled UFL that runs on any mesh, with coefficients handed over as named arrays.

`fem.form` and `fem.Expression` tie a kernel to one mesh and hash the UFL again for the next, which
costs more than solving a small level. These classes compile once and call DOLFINx's assemblers.
The compiler starts when a kernel is made, and is waited for when the kernel first runs.
"""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property, partial
from math import factorial

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp, fem, mesh
from ufl.algorithms import expand_derivatives, extract_coefficients

from forms.compile.inputs import Coefficients, Inputs, Lookup
from forms.compile.jit import requested
from forms.compile.pullback import Space, point_data, pulled_back
from forms.quadrature import Rule, barycentric, on_facets
from forms.symbols import CELLS, Expr, Parameter, coefficient, depends_on, flat, symbols

CHUNK = 1 << 17  # values handled at a time: small enough to stay in the processor's cache


def chunks(count: int, width: int) -> Iterator[slice]:
    """Slices that cover `count` rows of `width` values each."""
    step = max(1, CHUNK // width)
    return (slice(start, start + step) for start in range(0, count, step))


@cache
def _stand_in(dimension: int) -> fem.Function:
    """A function on a single cell, for constructors that want one although it is never read."""
    corners = np.eye(dimension + 1)[:, 1:]
    element = basix.ufl.element("Lagrange", CELLS[dimension], 1, shape=(dimension,))
    cell = mesh.create_mesh(MPI.COMM_SELF, np.arange(dimension + 1)[None], element, corners)
    return fem.Function(fem.functionspace(cell, ("DG", 0)))


class CellKernel:
    """An expression at fixed reference points of many cells, which may be `curved`."""

    def __init__(
        self,
        expression: Expr,
        points: np.ndarray,
        lookup: Lookup | None = None,
        curved: bool = False,
    ) -> None:
        dimension = points.shape[1]
        points = np.ascontiguousarray(points)
        expression = expand_derivatives(flat(expression))
        if not ufl.domain.extract_domains(expression):  # FFCx must be told the kind of cell
            expression += Parameter(dimension, np.zeros(expression.ufl_shape))
        rule = Rule(points, np.ones(len(points)))
        if curved:
            expression = pulled_back(expression, rule, measure=False)
        evaluator = partial(CellKernel, curved=curved)
        self._inputs = Inputs(expression, dimension, rule, lookup, evaluator)
        prepared = self._inputs.expression
        self.shape = (len(points), *prepared.ufl_shape)
        self._request, self._dimension = requested((prepared, points)), dimension

    @cached_property
    def _kernel(self) -> cpp.fem.Expression_float64:
        compiled = self._request()
        self._inputs.select(extract_coefficients(self._inputs.expression), compiled.positions)
        functions = [_stand_in(self._dimension)._cpp_object] * len(self._inputs.widths)
        constants = [cpp.fem.Constant_float64(np.zeros(1))] * compiled.constants
        return cpp.fem.create_expression_float64(compiled.address, functions, constants, [], None)

    def __call__(self, space: Space, cells: np.ndarray, given: Coefficients) -> np.ndarray:
        """Shape (cells, points, components)."""
        result = np.empty((len(cells), *self.shape))
        if len(cells):
            kernel, inputs, msh = self._kernel, self._inputs, space.mesh._cpp_object
            packed = inputs.coefficients(space, cells, given)
            cpp.fem.tabulate_expression(result, kernel, inputs.constants(), packed, msh, cells)
        return result


class PointKernel:
    """An expression at arbitrary values of some symbols, with no mesh involved."""

    def __init__(self, expression: Expr, arguments: Sequence[Expr]) -> None:
        """The arguments are vectors of the space's dimension, such as `x` and `n`."""
        dimension = len(arguments[0])
        expression = expand_derivatives(flat(expression))
        self._needed = [i for i, a in enumerate(arguments) if depends_on(expression, a)] or [0]
        packed = coefficient("arguments", dimension, 0, (len(self._needed), dimension))
        slots = {arguments[i]: packed[k, :] for k, i in enumerate(self._needed)}
        self._kernel = CellKernel(ufl.replace(expression, slots), np.full((1, dimension), 0.25))
        self._space = _stand_in(dimension).function_space  # it has a mesh, and no more is needed

    def __call__(self, *values: np.ndarray) -> np.ndarray:
        """Arguments of one shape (..., dimension) give (..., components)."""
        packed = np.concatenate([values[i] for i in self._needed], axis=-1)
        rows = packed.reshape(-1, packed.shape[-1])
        result = self._kernel(self._space, np.zeros(len(rows), np.int32), {"arguments": rows})
        return result.reshape(*packed.shape[:-1], self._kernel.shape[1])


class FormKernel:
    """A linear form over chosen cells, or over chosen (cell, local facet) pairs."""

    def __init__(
        self,
        integrand: Expr,
        dimension: int,
        rule: Rule,
        lookup: Lookup | None = None,
        curved: bool = False,
    ) -> None:
        integrand, on_cells = expand_derivatives(integrand), rule.points.shape[1] == dimension
        self._facet_rule = rule if curved and not on_cells else None
        if self._facet_rule:
            # FFCx has no point data on facets. So this is a rule on the cell with points on all
            # its facets, and a measure that is zero on all but one.
            rule = Rule(on_facets(rule.points), np.tile(rule.weights, dimension + 1))
            on_cells = True
        points, weights = rule.points, rule.weights / factorial(rule.points.shape[1])
        rule = Rule(points, weights)
        if curved:
            integrand = pulled_back(integrand, rule, measure=not self._facet_rule)
        if self._facet_rule:
            s = symbols(dimension)
            integrand = ufl.replace(integrand, {s.n: point_data("normals", (dimension,), rule)})
            integrand *= point_data("measures", (), rule) / abs(ufl.JacobianDeterminant(s.domain))
        self._type = fem.IntegralType.cell if on_cells else fem.IntegralType.exterior_facet
        evaluator = partial(CellKernel, curved=curved)
        self._inputs = Inputs(integrand, dimension, rule, lookup, evaluator)
        metadata = {
            "quadrature_rule": "custom",
            "quadrature_points": points,
            "quadrature_weights": weights,
        }
        measure = ufl.dx if on_cells else ufl.ds
        self._form = self._inputs.expression * measure(1, metadata, symbols(dimension).domain)
        # UFL drops the argument of a form that vanishes.
        self._request = requested(self._form) if self._form.arguments() else None

    @cached_property
    def _kernel(self) -> tuple[int, list[cpp.fem.Constant_float64]]:
        assert self._request
        compiled = self._request()
        self._inputs.select(self._form.coefficients(), compiled.positions)
        shapes = (constant.ufl_shape for constant in self._form.constants())
        return compiled.address, [cpp.fem.Constant_float64(np.zeros(shape)) for shape in shapes]

    def add_to(
        self,
        vector: np.ndarray,
        u: fem.Function,
        space: Space,
        entities: np.ndarray,
        given: Coefficients,
    ) -> None:
        """Add to a local array. Only the function space of u matters: values come from `given`."""
        if not (self._request and len(entities)):
            return
        if self._facet_rule:
            given = {**given, **_on_chosen_facets(space, entities, self._facet_rule)}
            entities = np.ascontiguousarray(entities[:, 0])
        address, constants = self._kernel
        form = cpp.fem.Form_float64(
            [address],
            [u.function_space._cpp_object],
            [u._cpp_object] * len(self._inputs.widths),
            constants,
            {self._type: [(1, entities.ravel())]},
            [],
            u.function_space.mesh._cpp_object,
        )
        data = {(self._type, 0): self._inputs.coefficients(space, entities, given)}
        cpp.fem.assemble_vector(vector, form, self._inputs.constants(), data)


def _on_chosen_facets(space: Space, pairs: np.ndarray, rule: Rule) -> dict[str, np.ndarray]:
    """Point data for all facets of each cell. They repeat the chosen one's, so none is NaN."""
    facets, points, d = space.facets(pairs), barycentric(rule.points), rule.points.shape[1] + 1
    chosen = np.arange(d + 1) == pairs[:, 1:]
    measures = factorial(d) * facets.measures[:, None] * facets.densities(points)
    data = {
        "points": facets.points(points)[:, None],
        "normals": facets.normals(points)[:, None],
        "measures": chosen[..., None, None] * measures[:, None, :, None],
    }
    shape = len(pairs), d + 1, len(points)
    return {
        name: np.broadcast_to(values, (*shape, values.shape[-1])).reshape(len(pairs), -1)
        for name, values in data.items()
    }
