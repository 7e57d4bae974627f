"""What a kernel reads when it runs: parameters, named coefficients, tables and the cells' map."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from forms.compile.jit import Compiled
from forms.compile.keys import Source
from forms.compile.lowering import SEGMENT
from forms.compile.plans import Plan, Request
from forms.compile.pullback import MAP_DATA, Space
from forms.quadrature import barycentric
from forms.symbols import Parameter

# By name, a row of each coefficient's dofs for each cell.
type Coefficients = Mapping[str, np.ndarray]
type Evaluator = Callable[[Space, np.ndarray, Coefficients], np.ndarray]


class Lookup(NamedTuple):
    """How to fill `Symbols.segment`: evaluate `argument`, then pass it through `table`.

    UFL cannot index a table, so kernels take the looked-up values as point data.
    """

    argument: Source
    table: Callable[[np.ndarray], np.ndarray]


class Inputs:
    """Those of one kernel, whose point data belong to these reference points."""

    def __init__(
        self,
        planned: tuple[Plan, Request, list[Parameter]],
        points: np.ndarray,
        lookup: Lookup | None,
        evaluator: Callable[[Source, np.ndarray], Evaluator],
    ) -> None:
        """`evaluator` compiles an expression at some points."""
        self.plan, self._request, self._parameters = planned
        self._points = points
        if SEGMENT in dict(self.plan.coefficients):
            assert lookup
            self._argument, self._table = evaluator(lookup.argument, points), lookup.table

    @cached_property
    def compiled(self) -> Compiled:
        assert self._request
        return self._request()

    @cached_property
    def widths(self) -> dict[str, int]:
        """Of the coefficients that the compiler has kept, in its order."""
        return dict(self.plan.coefficients[position] for position in self.compiled.positions)

    @cached_property
    def _barycentric(self) -> np.ndarray:
        return barycentric(self._points)

    def constants(self) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(p.value.ravel() for p in self._parameters)])

    def coefficients(self, space: Space, cells: np.ndarray, given: Coefficients) -> np.ndarray:
        """All that the kernel reads, side by side. The compiled code checks nothing itself."""
        columns, placed = [], None
        for name, width in self.widths.items():
            if name == SEGMENT:
                t = self._argument(space, cells, given).ravel()
                values = self._table(np.where(np.isfinite(t), t, 1))
                # On the axis t is 0/0. A NaN would spread to the cell's other points.
                values[~np.isfinite(t), 1] = 0
            elif name in MAP_DATA and name not in given:
                placed = space.cells(cells) if placed is None else placed
                values = getattr(placed, name)(self._barycentric)
                values = np.broadcast_to(values, (len(cells), len(self._points), *values.shape[2:]))
            elif name not in given or given[name].shape != (len(cells), width):
                raise ValueError(f"The kernel needs '{name}', with {width} values for each cell.")
            else:
                values = given[name]
            columns.append(values.reshape(len(cells), width))
        if len(columns) == 1:
            return np.ascontiguousarray(columns[0])
        return np.hstack([np.empty((len(cells), 0)), *columns])
