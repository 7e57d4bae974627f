"""What a kernel reads when it runs: parameters, named coefficients, tables and the cells' map."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import ufl
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_constants
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction

from forms.compile.pullback import MAP_DATA, Space, point_data
from forms.quadrature import Rule, barycentric
from forms.symbols import Expr, NamedCoefficient, Parameter, depends_on, symbols

# By name, a row of each coefficient's dofs for each cell.
type Coefficients = Mapping[str, np.ndarray]
type Evaluator = Callable[[Space, np.ndarray, Coefficients], np.ndarray]

_SEGMENT = "segment"


@dataclass(frozen=True)
class Lookup:
    """How to fill `Symbols.segment`: evaluate `argument`, then pass it through `table`.

    UFL cannot index a table, so kernels take the looked-up values as point data.
    """

    argument: Expr
    table: Callable[[np.ndarray], np.ndarray]


class _Unlabelled(MultiFunction):
    """UFL's own `strip_variables` walks a shared subexpression again at each use."""

    expr = MultiFunction.reuse_if_untouched

    def variable(self, _: Expr, expression: Expr, label: Expr) -> Expr:
        return expression


@cache
def _constant(dimension: int, size: int) -> Expr:
    return ufl.Constant(symbols(dimension).domain, (size,))


class Inputs:
    """The inputs of an expression whose derivatives are expanded.

    Attributes:
        expression: To compile in place of the given one.
        widths: After `select`, those of the coefficients that the kernel reads, in its order.
    """

    def __init__(
        self,
        expression: Expr,
        dimension: int,
        rule: Rule,
        lookup: Lookup | None,
        evaluator: Callable[[Expr, np.ndarray], Evaluator],
    ) -> None:
        """`evaluator` compiles an expression at some points."""
        s, self._points = symbols(dimension), barycentric(rule.points)
        # A variable's label would enter the signature, and compile the same kernel again.
        expression = map_expr_dag(_Unlabelled(), expression)
        names = [getattr(c, "name", None) for c in extract_coefficients(expression)]
        if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise ValueError("Each coefficient of a kernel needs a name of its own.")
        # One vector for all parameters makes equal formulas share their compiled code.
        self._parameters = [c for c in extract_constants(expression) if isinstance(c, Parameter)]
        vector = _constant(dimension, max(1, sum(p.value.size for p in self._parameters)))
        slots, start = {}, 0
        for p in self._parameters:
            entries = np.array([vector[start + i] for i in range(p.value.size)] + [None])[:-1]
            slots[p] = ufl.as_tensor(entries.reshape(p.ufl_shape).tolist())
            start += p.value.size
        if lookup and depends_on(expression, s.segment):
            slots[s.segment] = point_data(_SEGMENT, (3,), rule)
            self._argument, self._table = evaluator(lookup.argument, rule.points), lookup.table
        self.expression = ufl.replace(expression, slots)
        self.widths: dict[str, int] = {}

    def select(self, coefficients: Sequence[NamedCoefficient], positions: list[int]) -> None:
        """Note which of the expression's coefficients the compiler has kept."""
        used = [coefficients[position] for position in positions]
        self.widths = {c.name: c.ufl_element().dim for c in used}

    def constants(self) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(p.value.ravel() for p in self._parameters)])

    def coefficients(self, space: Space, cells: np.ndarray, given: Coefficients) -> np.ndarray:
        """All that the kernel reads, side by side. The compiled code checks nothing itself."""
        columns, placed = [], cache(lambda: space.cells(cells))
        for name, width in self.widths.items():
            if name == _SEGMENT:
                t = self._argument(space, cells, given).ravel()
                values = self._table(np.where(np.isfinite(t), t, 1))
                # On the axis t is 0/0. A NaN would spread to the cell's other points.
                values[~np.isfinite(t), 1] = 0
            elif name in MAP_DATA and name not in given:
                values = getattr(placed(), name)(self._points)
                values = np.broadcast_to(values, (len(cells), len(self._points), *values.shape[2:]))
            elif name not in given or given[name].shape != (len(cells), width):
                raise ValueError(f"The kernel needs '{name}', with {width} values for each cell.")
            else:
                values = given[name]
            columns.append(values.reshape(len(cells), width))
        if len(columns) == 1:
            return np.ascontiguousarray(columns[0])
        return np.hstack([np.empty((len(cells), 0)), *columns])
