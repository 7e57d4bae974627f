"""What a kernel reads when it runs: parameters, named coefficients, tables and the cells' map."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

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

MAP_BYTES = 32 << 20


class Lookup(NamedTuple):
    """How to fill `Symbols.segment`: evaluate `argument`, then pass it through `table`.

    UFL cannot index a table, so kernels take the looked-up values as point data.
    """

    argument: Source
    table: Callable[[np.ndarray], np.ndarray]


class _Maps:
    """The `MAP_DATA` of the latest mesh, since each step of an iteration needs them again."""

    def __init__(self) -> None:
        self._known: WeakKeyDictionary[Space, dict[object, np.ndarray]] = WeakKeyDictionary()
        self._room = 0

    def __call__(
        self, name: str, space: Space, cells: np.ndarray, points: np.ndarray
    ) -> np.ndarray:
        if space not in self._known:
            self._known, self._room = WeakKeyDictionary({space: {}}), MAP_BYTES
        known, key = self._known[space], (name, points.tobytes(), len(cells), cells.tobytes())
        if (values := known.get(key)) is None:
            # Most cells of a curved part are straight, and their map is far cheaper on its own.
            bent, at = space.bent[cells], barycentric(points)
            straight = getattr(space.cells(cells[~bent]), name)(at)
            values = np.empty((len(cells), len(points), *straight.shape[2:]))
            values[~bent], values[bent] = straight, getattr(space.cells(cells[bent]), name)(at)
            if values.nbytes <= self._room:
                known[key], self._room = values, self._room - values.nbytes
        return values


_maps = _Maps()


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

    def constants(self) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(p.value.ravel() for p in self._parameters)])

    def coefficients(self, space: Space, cells: np.ndarray, given: Coefficients) -> np.ndarray:
        """All that the kernel reads, side by side. The compiled code checks nothing itself."""
        columns = []
        for name, width in self.widths.items():
            if name == SEGMENT:
                t = self._argument(space, cells, given).ravel()
                holes = np.flatnonzero(~np.isfinite(t))
                t[holes] = 1
                values = self._table(t)
                values[holes, 1] = 0  # on the axis t is 0/0
            elif name in MAP_DATA and name not in given:
                values = _maps(name, space, cells, self._points)
            elif name not in given or given[name].shape != (len(cells), width):
                raise ValueError(f"The kernel needs '{name}', with {width} values for each cell.")
            else:
                values = given[name]
            columns.append(values.reshape(len(cells), width))
        if len(columns) == 1:
            return np.ascontiguousarray(columns[0])
        return np.hstack([np.empty((len(cells), 0)), *columns])
