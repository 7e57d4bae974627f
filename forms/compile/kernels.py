"""Compiled UFL that runs on any mesh, with coefficients handed over as named arrays.

`fem.form` and `fem.Expression` tie a kernel to one mesh and hash the UFL again for the next, which
costs more than solving a small level. These classes compile once and call DOLFINx's assemblers.
The compiler starts when a kernel is made, and is waited for when the kernel first runs.

Give a source as `partial(function, law, f, ...)` with a function of this package. It is then built
only if it has never been compiled, whatever the values of its parameters and tables are.
"""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property, partial
from math import factorial

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp, fem, mesh

from forms.compile import lowering
from forms.compile.inputs import Coefficients, Inputs, Lookup
from forms.compile.jit import Compiled
from forms.compile.keys import Source
from forms.compile.plans import planned
from forms.compile.pullback import Space
from forms.quadrature import Rule, barycentric, on_facets
from forms.symbols import CELLS, Expr, coefficient, depends_on, expanded, flat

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


@cache
def _expression(compiled: Compiled, dimension: int) -> cpp.fem.Expression_float64:
    functions = [_stand_in(dimension)._cpp_object] * len(compiled.positions)
    constants = [cpp.fem.Constant_float64(np.zeros(1))] * compiled.constants
    return cpp.fem.create_expression_float64(compiled.address, functions, constants, [], None)


class CellKernel:
    """An expression at fixed reference points of many cells, which may be `curved`."""

    def __init__(
        self,
        expression: Source,
        points: np.ndarray,
        lookup: Lookup | None = None,
        curved: bool = False,
    ) -> None:
        points, self._dimension = np.ascontiguousarray(points), points.shape[1]
        plan = planned(lowering.at_points, expression, self._dimension, points, curved)
        self._inputs = Inputs(plan, points, lookup, partial(CellKernel, curved=curved))
        self.shape = (len(points), *self._inputs.plan.shapes[0])

    def __call__(self, space: Space, cells: np.ndarray, given: Coefficients) -> np.ndarray:
        """Shape (cells, points, components)."""
        result = np.empty((len(cells), *self.shape))
        if len(cells):
            inputs, msh = self._inputs, space.mesh._cpp_object
            kernel = _expression(inputs.compiled, self._dimension)
            packed = inputs.coefficients(space, cells, given)
            cpp.fem.tabulate_expression(result, kernel, inputs.constants(), packed, msh, cells)
        return result


class PointKernel:
    """An expression at arbitrary values of some symbols, with no mesh involved."""

    def __init__(self, expression: Expr, arguments: Sequence[Expr]) -> None:
        """The arguments are vectors of the space's dimension, such as `x` and `n`."""
        dimension = len(arguments[0])
        expression = expanded(flat(expression))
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
        integrand: Source,
        dimension: int,
        rule: Rule,
        lookup: Lookup | None = None,
        curved: bool = False,
    ) -> None:
        on_cells = rule.points.shape[1] == dimension
        self._facet_rule = rule if curved and not on_cells else None
        self._type = (
            fem.IntegralType.cell if on_cells or curved else fem.IntegralType.exterior_facet
        )
        plan = planned(lowering.integrated, integrand, dimension, rule, curved)
        points = on_facets(rule.points) if self._facet_rule else rule.points
        self._inputs = Inputs(plan, points, lookup, partial(CellKernel, curved=curved))

    @cached_property
    def _constants(self) -> list[cpp.fem.Constant_float64]:
        return [cpp.fem.Constant_float64(np.zeros(shape)) for shape in self._inputs.plan.shapes]

    def add_to(
        self,
        vector: np.ndarray,
        u: fem.Function,
        space: Space,
        entities: np.ndarray,
        given: Coefficients,
    ) -> None:
        """Add to a local array. Only the function space of u matters: values come from `given`."""
        if not (self._inputs.plan.library and len(entities)):
            return
        if self._facet_rule:
            given = {**given, **_on_chosen_facets(space, entities, self._facet_rule)}
            entities = np.ascontiguousarray(entities[:, 0])
        form = cpp.fem.Form_float64(
            [self._inputs.compiled.address],
            [u.function_space._cpp_object],
            [u._cpp_object] * len(self._inputs.widths),
            self._constants,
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
