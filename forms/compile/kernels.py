"""Compiled UFL that runs on any mesh, with coefficients handed over as arrays.

`fem.form` and `fem.Expression` tie a kernel to one mesh and hash the UFL again for the next, which
costs more than solving a small level. These classes compile once and call DOLFINx's assemblers.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from math import factorial
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp, fem, mesh
from ufl.algorithms import expand_derivatives, extract_coefficients, strip_variables
from ufl.algorithms.analysis import extract_constants

from forms.compile.jit import compiled
from forms.quadrature import Rule
from forms.symbols import CELLS, Expr, Parameter, depends_on, symbols

CHUNK = 1 << 17  # values handled at a time: small enough to stay in the processor's cache


@dataclass(frozen=True)
class Lookup:
    """How to fill `Symbols.segment`: evaluate `argument`, then pass it through `table`.

    UFL cannot index a table, so kernels take the looked-up values as point data.
    """

    argument: Expr
    table: Callable[[np.ndarray], np.ndarray]


def chunks(count: int, width: int) -> Iterator[slice]:
    """Slices that cover `count` rows of `width` values each."""
    step = max(1, CHUNK // width)
    return (slice(start, start + step) for start in range(0, count, step))


def flat(*parts: Expr) -> Expr:
    """All components of the parts as one vector."""
    parts = tuple(map(ufl.as_ufl, parts))
    return ufl.as_vector([p[i] if i else p for p in parts for i in np.ndindex(p.ufl_shape)])


@cache
def _stand_in(dimension: int) -> fem.Function:
    """A function on a single cell, for constructors that want one although it is never read."""
    corners = np.eye(dimension + 1)[:, 1:]
    element = symbols(dimension).domain.ufl_coordinate_element()
    cell = mesh.create_mesh(MPI.COMM_SELF, np.arange(dimension + 1)[None], element, corners)
    return fem.Function(fem.functionspace(cell, ("DG", 0)))


@cache
def _constant(dimension: int, size: int) -> Expr:
    return ufl.Constant(symbols(dimension).domain, (size,))


class _Inputs:
    """The inputs of an expression with expanded derivatives, as its kernel reads them."""

    def __init__(self, expression: Expr, dimension: int, rule: Rule, lookup: Lookup | None) -> None:
        s, (points, weights) = symbols(dimension), rule
        # A variable's label would enter the signature, and compile the same kernel again.
        expression = strip_variables(expression)
        # One vector for all parameters makes equal formulas share their compiled code.
        self._parameters = [c for c in extract_constants(expression) if isinstance(c, Parameter)]
        vector = _constant(dimension, max(1, sum(p.value.size for p in self._parameters)))
        slots, start = {}, 0
        for p in self._parameters:
            entries = np.array([vector[start + i] for i in range(p.value.size)] + [None])[:-1]
            slots[p] = ufl.as_tensor(entries.reshape(p.ufl_shape).tolist())
            start += p.value.size
        self._segment = None
        if lookup and depends_on(expression, s.segment):
            # In a form, FFCx takes the weights from this element and ignores the measure's.
            element = basix.ufl.quadrature_element(
                CELLS[dimension], (3,), points=points, weights=weights
            )
            self._segment = ufl.Coefficient(ufl.FunctionSpace(s.domain, element))
            slots[s.segment] = self._segment
            self._argument = CellKernel(lookup.argument, points)
            self._table = lookup.table
        self.expression = ufl.replace(expression, slots)
        self.used: list[Expr] = []

    def select(self, structure: Any, coefficients: Sequence[Expr]) -> None:
        positions = structure.original_coefficient_positions
        self.used = [coefficients[positions[i]] for i in range(structure.num_coefficients)]

    def constants(self) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(p.value.ravel() for p in self._parameters)])

    def coefficients(self, msh: mesh.Mesh, cells: np.ndarray, values: Any) -> np.ndarray:
        """`values` are those of the only coefficient, or a dict with those of each."""
        columns = [
            self._table(self._argument(msh, cells, values).ravel()).reshape(len(cells), -1)
            if coefficient == self._segment
            else values[coefficient]
            if isinstance(values, dict)
            else values
            for coefficient in self.used
        ]
        if len(columns) == 1:
            return np.ascontiguousarray(columns[0])
        return np.hstack([np.empty((len(cells), 0)), *columns])


class CellKernel:
    """An expression at fixed reference points of many cells."""

    def __init__(self, expression: Expr, points: np.ndarray, lookup: Lookup | None = None) -> None:
        dimension = points.shape[1]
        points = np.ascontiguousarray(points)
        expression = expand_derivatives(flat(expression))
        if not ufl.domain.extract_domains(expression):  # FFCx must be told the kind of cell
            expression += Parameter(dimension, np.zeros(expression.ufl_shape))
        self._inputs = _Inputs(expression, dimension, Rule(points, np.ones(len(points))), lookup)
        prepared = self._inputs.expression
        self.shape = (len(points), *prepared.ufl_shape)
        structure, address = compiled((prepared, points))
        self._inputs.select(structure, extract_coefficients(prepared))
        functions = [_stand_in(dimension)._cpp_object] * len(self._inputs.used)
        constants = [cpp.fem.Constant_float64(np.zeros(1))] * structure.num_constants
        self._kernel = cpp.fem.create_expression_float64(address, functions, constants, [], None)

    def __call__(self, msh: mesh.Mesh, cells: np.ndarray, values: Any = None) -> np.ndarray:
        """Shape (cells, points, components). `values` has a row of u's dofs for each cell."""
        result = np.empty((len(cells), *self.shape))
        if len(cells):
            coefficients = self._inputs.coefficients(msh, cells, values)
            cpp.fem.tabulate_expression(
                result, self._kernel, self._inputs.constants(), coefficients, msh._cpp_object, cells
            )
        return result


class PointKernel:
    """An expression at arbitrary values of some symbols, with no mesh involved."""

    def __init__(
        self, expression: Expr, arguments: Sequence[Expr], lookup: Lookup | None = None
    ) -> None:
        """The arguments are vectors of the space's dimension, such as `x`, `n` and `g`."""
        dimension = len(arguments[0])
        expression = expand_derivatives(flat(expression))
        self._needed = [i for i, a in enumerate(arguments) if depends_on(expression, a)] or [0]
        shape = (len(self._needed), dimension)
        packed = ufl.Coefficient(symbols(dimension).space("DG", 0, shape))
        slots = {arguments[i]: packed[k, :] for k, i in enumerate(self._needed)}
        if lookup:
            lookup = Lookup(ufl.replace(lookup.argument, slots), lookup.table)
        centre = np.full((1, dimension), 0.25)
        self._kernel = CellKernel(ufl.replace(expression, slots), centre, lookup)
        self._mesh = _stand_in(dimension).function_space.mesh

    def __call__(self, *values: np.ndarray) -> np.ndarray:
        """Arguments of one shape (..., dimension) give (..., components)."""
        packed = np.concatenate([values[i] for i in self._needed], axis=-1)
        rows = packed.reshape(-1, packed.shape[-1])
        result = self._kernel(self._mesh, np.zeros(len(rows), np.int32), rows)
        return result.reshape(*packed.shape[:-1], self._kernel.shape[1])


class FormKernel:
    """A linear or bilinear form over chosen cells, or over chosen (cell, local facet) pairs."""

    def __init__(
        self, integrand: Expr, dimension: int, rule: Rule, lookup: Lookup | None = None
    ) -> None:
        points, weights = rule.points, rule.weights / factorial(rule.points.shape[1])
        on_cells = points.shape[1] == dimension
        self._type = fem.IntegralType.cell if on_cells else fem.IntegralType.exterior_facet
        self._inputs = _Inputs(
            expand_derivatives(integrand), dimension, Rule(points, weights), lookup
        )
        metadata = {
            "quadrature_rule": "custom",
            "quadrature_points": points,
            "quadrature_weights": weights,
        }
        measure = ufl.dx if on_cells else ufl.ds
        form = self._inputs.expression * measure(1, metadata, symbols(dimension).domain)
        self._rank = len(form.arguments())
        self._address = None
        if self._rank:  # UFL drops the arguments of a form that vanishes
            structure, self._address = compiled(form)
            self._inputs.select(structure, form.coefficients())
            constant = cpp.fem.Constant_float64
            self._constants = [constant(np.zeros(c.ufl_shape)) for c in form.constants()]

    def bind(self, u: fem.Function, entities: np.ndarray) -> Any:
        """The DOLFINx form on the space of u."""
        space = u.function_space
        return cpp.fem.Form_float64(
            [self._address],
            [space._cpp_object] * self._rank,
            [u._cpp_object] * len(self._inputs.used),
            self._constants,
            {self._type: [(1, entities.ravel())]},
            [],
            space.mesh._cpp_object,
        )

    def add_to(
        self, tensor: Any, u: fem.Function, entities: np.ndarray, values: Any = None, *bcs: Any
    ) -> None:
        """Add to a local array or a `MatrixCSR`. `values` has a row of u's dofs for each cell."""
        if not (self._rank and len(entities)):
            return
        form, constants = self.bind(u, entities), self._inputs.constants()
        data = {(self._type, 0): self._inputs.coefficients(u.function_space.mesh, entities, values)}
        if self._rank == 1:
            cpp.fem.assemble_vector(tensor, form, constants, data)
        else:
            fixed = [bc._cpp_object for bc in bcs]
            cpp.fem.assemble_matrix(tensor._cpp_object, form, constants, data, fixed)
