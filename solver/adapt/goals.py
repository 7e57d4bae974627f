"""Refining for a problem's quantities, and stopping on their intervals."""

from collections.abc import Iterable, Iterator

import numpy as np

from solver.adapt.accuracy import Bounds
from solver.adapt.level import Level
from solver.discrete.discretisation import Discretisation
from solver.quantities.answers import Answer, Requests
from solver.runtime.clock import Clock
from solver.runtime.errors import InputError


class Goals:
    """Keeps the latest answers, so that no level pays for them twice. All is collective."""

    def __init__(
        self, discretisation: Discretisation, rtol: float | None, bounds: Bounds, clock: Clock
    ) -> None:
        self._requests, self._rtol = Requests(discretisation), rtol or 0.0
        self._bounds, self._clock = bounds, clock
        self._latest: tuple[int, dict[str, Answer]] = -1, {}
        self._guides: tuple[int, list[Answer]] = -1, []
        self._history: dict[int, dict[str, list]] = {}
        self._open = [name for name, r in discretisation.model.requests.items() if r.goal]
        if rtol and not self._open:
            raise InputError(
                "goal_rtol needs a quantity or a coil to refine for. Add one, as in "
                '[quantity.level] with mean = "u", or use accuracy.'
            )

    def release(self) -> None:
        self._requests.release()

    def known(self, level: Level) -> dict[str, Answer]:
        return self._latest[1] if self._latest[0] == level.number else {}

    def compute(self, level: Level, goals_only: bool) -> dict[str, Answer]:
        known, requests = self.known(level), level.problem.model.requests
        if names := [
            n for n, r in requests.items() if n not in known and (r.goal or not goals_only)
        ]:
            known = known | self._answers(level, names, sketch=False)
            self._latest = level.number, {name: known[name] for name in requests if name in known}
        return self.known(level)

    def _answers(self, level: Level, names: list[str], sketch: bool) -> dict[str, Answer]:
        evidence = self._bounds.sketch(level) if sketch else self._bounds.evidence(level)
        with self._clock.phase("quantities"):
            answers = self._requests.answers(evidence, self._clock, names, sketch)
        self.remember(_rows(level, answers))
        return answers

    def rows(self, levels: int) -> list[list]:
        """Of intervals.csv, for so many levels."""
        return [row for number in range(levels) for row in self._history.get(number, {}).values()]

    def remember(self, rows: Iterable[list]) -> None:
        for row in rows:
            self._history.setdefault(row[0], {})[row[2]] = row

    def _goals(self, level: Level) -> list[Answer]:
        """They are proved only where their sketches promise that the run can stop."""
        if self._guides[0] != level.number:
            goals = self._answers(level, self._open, sketch=True)
            if not any(answer.pending(self._rtol) for answer in goals.values()):
                goals = {n: a for n, a in self.compute(level, True).items() if a.kind.goal}
            # What is well within its tolerance waits for the proof.
            self._open = [n for n, a in goals.items() if 2 * a.radius > a.tolerance(self._rtol)]
            self._guides = level.number, list(goals.values())
        return self._guides[1]

    def _pending(self, level: Level) -> list[Answer]:
        return [answer for answer in self._goals(level) if answer.pending(self._rtol)]

    def indicators(self, level: Level) -> np.ndarray:
        """What to mark by: each cell's share of the intervals that are still too wide."""
        pending = self._pending(level)
        squares = np.zeros(level.problem.domain.local_cells)
        for answer in pending:
            squares += answer.indicators(self._rtol)
        bounded = all(answer.radius < np.inf for answer in pending)
        usable = bounded and 0 < level.problem.comm.allreduce(squares.sum()) < np.inf
        return squares if usable else level.indicators.squares

    def enough(self, level: Level) -> float:
        """The sum of `indicators` at which the intervals are expected to be narrow enough."""
        total = level.problem.comm.allreduce(self.indicators(level).sum())
        return total / max(self.excess(level.number) or 1, 1)

    def excess(self, number: int) -> float | None:
        """The greatest half-width over its tolerance, if that level has just been marked."""
        rtol, (latest, goals) = self._rtol, self._guides
        counted = (a for a in goals if latest == number and (a.pending(rtol) or a.meets(rtol)))
        return max((a.radius / max(a.tolerance(rtol), 1e-300) for a in counted), default=None)

    def rule_met(self, level: Level) -> str | None:
        if self._pending(level):
            return None
        goals = self._goals(level)
        return "goal_rtol" if all(answer.meets(self._rtol) for answer in goals) else "zero"

    def warnings(self, level: Level) -> list[str]:
        found = []
        for name, answer in self.known(level).items() if self._rtol else ():
            if answer.kind.goal and answer.vanishes(self._rtol) and not answer.meets(self._rtol):
                width = f"{answer.radius:.1e} {answer.kind.unit}".strip()
                found.append(
                    f"Quantity '{name}' is zero to within {width}, so it cannot meet a relative "
                    "tolerance. If that is as it should be, give it an atol, or goal = false. "
                    "Otherwise check the regions' materials and the currents."
                )
            if answer.kind.goal and answer.reason:
                found.append(
                    f"For '{name}', goal_rtol rests on an estimate, because {answer.reason}."
                )
        return found


def _rows(level: Level, answers: dict[str, Answer]) -> Iterator[list]:
    for name, answer in answers.items():
        for axis, part in zip("xy", answer.components, strict=False):
            numbers = [
                float(x) if np.isfinite(x) else None for x in (part.value, part.low, part.high)
            ]
            title, dofs = name + f".{axis}" * answer.kind.vector, level.problem.dof_map.size_global
            yield [level.number, dofs, title, *numbers, answer.kind.unit, answer.reason is None]
