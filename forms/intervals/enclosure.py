"""Enclosing a whole formula on many simplices or boxes, and deciding its branches.

A branch is a test "switch > 0" in the formula. It is undecided on a set where it may go either way.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from forms.intervals.affine import DECIDED, EPSILON, Enclosure, Operations
from forms.intervals.tree import Node, Program

SLIVER = 256 * EPSILON  # relative to the coordinates; a switch this near a facet lies on it


class Arithmetic(Operations):
    """Runs programs on enclosures.

    Attributes:
        switches: After `enclose`, the argument of each branch that is undecided on some set, and
            on which sets.
    """

    def __init__(self, count: int, radii: tuple[float, ...] = (), boxes: bool = False) -> None:
        super().__init__(count, radii, boxes)
        self.switches: dict[int, tuple[Enclosure, np.ndarray]] = {}
        # By branch: 1, -1 or 0 for undecided, and where that rests on an allowance for round-off.
        self._decisions: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._strict: np.ndarray | bool = False  # the sets on which there is no such allowance

    def enclose(
        self, program: Program, variables: Mapping[str, Enclosure], sides: np.ndarray | None = None
    ) -> list[Enclosure]:
        """`sides` [set, branch] is 1 or -1 where a branch is known to be taken or not, else 0.

        A switch that changes sign by no more than its round-off is taken to lie on the set's
        boundary. That round-off is estimated at the centre, where it can be far larger than at
        the switch. So each such decision must also hold strictly on a slightly smaller set.
        """
        self._strict = False
        outputs = self._run(program, variables, sides)
        if not any(excused.any() for _, excused in self._decisions.values()):
            return outputs
        inner, refuted = Arithmetic(self.count, boxes=self._boxes), np.zeros(self.count, bool)
        inner._strict = True
        inner._run(program, self._shrunk(variables), sides)
        for number, (decision, excused) in self._decisions.items():
            refuted |= excused & (decision != inner._decisions[number][0])
        self._strict = refuted
        return self._run(program, variables, sides) if refuted.any() else outputs

    def _shrunk(self, variables: Mapping[str, Enclosure]) -> dict[str, Enclosure]:
        """The variables on sets that are smaller by some round-offs, without enlargements."""
        filled = [self._filled(a) for a in variables.values()]
        widths = np.array([a.width for a in filled])
        sizes = np.where(widths > 0, [a.size for a in filled], 0)
        if not self._boxes:  # a simplex must keep its shape, which its coordinates give
            coordinates = np.array([name[0] == "x" for name in variables])
            widths[:], sizes[:] = widths[coordinates].max(axis=0), sizes[coordinates].max(axis=0)
        shrunk = {}
        for name, a, width, size in zip(variables, filled, widths, sizes, strict=True):
            part = np.fmin(SLIVER * size / np.maximum(width, 1e-300), 1e-4)
            low, high = (
                np.where(width < np.inf, end + part * (a.centre - end), end)
                for end in (a.low, a.high)
            )
            slopes, reach = (1 - part) * a.slopes, (1 - part) * a.reach
            shrunk[name] = replace(
                a, slopes=slopes, reach=reach, rest=a.rest[:1], low=low, high=high
            )
        return shrunk

    def _run(
        self, program: Program, variables: Mapping[str, Enclosure], sides: np.ndarray | None
    ) -> list[Enclosure]:
        numbers = {node: k for k, node in enumerate(program.branches)}
        self.switches, self._decisions = {}, {}

        def step(node: Node, arguments: list[Enclosure]) -> Enclosure:
            if node.operation == "variable":
                return variables[node.value]
            if node.operation == "positive":
                known = 0 if sides is None else sides[:, numbers[node]]
                return self._positive(arguments[0], numbers[node], known)
            return self._operate(node, *arguments) if arguments else self.constant(node.value)

        return [self._filled(result) for result in program.run(step)]

    def _positive(self, s: Enclosure, number: int, known: np.ndarray | int) -> Enclosure:
        # A switch that vanishes on a facet, up to round-off, has one sign inside. That needs it to
        # be analytic: otherwise it could also vanish on a part of the inside.
        slack = np.where(self._strict, 0.0, np.fmin(8 * s.noise, 1e-4 * (s.high - s.low)))
        touches = (s.low >= -slack) & (s.centre > slack) & (s.branch == DECIDED)
        taken = np.where(known == 0, (s.low > 0) | touches, known > 0)
        undecided = ~taken & (s.high > slack) & (known == 0)
        excused = ~undecided & (known == 0) & (s.low < 0) & (s.high > 0)
        self._decisions[number] = np.where(undecided, 0, np.where(taken, 1, -1)), excused
        if undecided.any():
            self.switches[number] = self._filled(s), np.broadcast_to(undecided, self.count)
        centre = np.where(undecided, np.heaviside(s.centre, 0.0), taken)
        rest = np.where(undecided, np.where(self.radii > 1, np.inf, 1.0), 0.0)
        branch = np.where(undecided, np.minimum(s.branch, number), DECIDED)
        low, high, zero = 1.0 * taken, 1.0 * (taken | undecided), np.zeros(1)
        return Enclosure(centre, zero[None], zero, rest, low, high, zero, branch, s.invalid)
