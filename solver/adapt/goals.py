"""Whether the quantities' intervals are narrow enough, and where to refine if not."""

from collections.abc import Mapping
from functools import cached_property
from math import dist

from mpi4py import MPI

import numpy as np

from meshes.records import frozen
from solver.problem.settings import Settings
from solver.quantities.answers import Answer, FieldError
from solver.quantities.kinds import Kind

NEGLIGIBLE = 0.01  # times goal_rtol and a quantity's scale: a value below this may be zero


@frozen()
class Goals:
    """The goals' intervals on one level.

    Attributes:
        before: Their values on an earlier level, where they are known.
        field: What the flux shows of the field's own error.
    """

    answers: Mapping[str, Answer]
    settings: Settings
    before: Mapping[str, list[float]]
    field: FieldError

    @property
    def rtol(self) -> float:
        return self.settings.goal_rtol or 0.0

    @cached_property
    def rules(self) -> dict[str, str | None]:
        """For each, the stop rule that it meets, or None if it needs a finer mesh."""
        return {name: self._rule(name, answer) for name, answer in self.answers.items()}

    @property
    def rule_met(self) -> str | None:
        met = {*self.rules.values(), None if self._field_excess > 1 else "goal_rtol"}
        return next((rule for rule in (None, "allowances", "zero") if rule in met), "goal_rtol")

    @property
    def close(self) -> list[str]:
        """Those that are not well within their tolerance. The others can wait for the proof."""
        return [name for name, a in self.answers.items() if 2 * a.radius > self._tolerance(a)]

    @property
    def excess(self) -> float | None:
        """The greatest half-width over its tolerance."""
        counted = (a for name, a in self.answers.items() if self.rules[name] != "zero")
        counted = (a for a in counted if a.size or self._negligible(a))  # or there is no field
        ratios = [answer.radius / max(self._tolerance(answer), 1e-300) for answer in counted]
        return max([*ratios, self._field_excess]) or None

    @property
    def _field_excess(self) -> float:
        """It is squared, and so falls as fast as a half-width."""
        return (self.field.relative / (self.settings.goal_field or np.inf)) ** 2

    def indicators(self, comm: MPI.Comm) -> np.ndarray | None:
        """Each cell's share of the intervals that are too wide, in multiples of what is allowed.

        None if they give no guidance. Collective.
        """
        pending = [answer for name, answer in self.answers.items() if not self.rules[name]]
        if not all(answer.radius < np.inf for answer in pending):
            return None
        squares = sum(map(self._shares, pending), np.zeros(len(self.field.squares)))
        if self._field_excess > 1:
            squares += self.field.squares * (self._field_excess / self.field.norm**2)
        return squares if 0 < comm.allreduce(squares.sum()) < np.inf else None

    def warnings(self, proof: bool) -> list[str]:
        warnings = []
        for name, answer in self.answers.items():
            unit = f" {answer.kind.unit}".rstrip()
            if self.rules[name] == "zero":
                warnings.append(
                    f"Quantity '{name}' is zero to within {answer.radius:.1e}{unit}, so it cannot "
                    "meet a relative tolerance. If that is as it should be, give it an atol, or "
                    "goal = false. Otherwise check the regions' materials and the currents."
                )
            if self.rules[name] == "allowances":
                warnings.append(
                    f"Quantity '{name}' cannot meet its tolerance of {self._tolerance(answer):.1e}"
                    f"{unit}: the allowances for round-off, and for a mesh's deviation from its "
                    f"drawing, are {_floor(answer):.1e}{unit} alone. Ask for at least twice that."
                )
            if proof and answer.reason:
                warnings.append(
                    f"For '{name}', goal_rtol rests on an estimate, because {answer.reason}."
                )
        return warnings

    def _tolerance(self, answer: Answer) -> float:
        scale = max(component.scale for component in answer.components)
        return tolerance(answer.kind, self.settings, answer.size, scale)

    def _negligible(self, answer: Answer) -> float:
        return max(NEGLIGIBLE * self.rtol, 1e-11) * max(c.scale for c in answer.components)

    def _rule(self, name: str, answer: Answer) -> str | None:
        radius, floor = answer.radius, _floor(answer)
        if radius <= self._tolerance(answer):
            return "goal_rtol"
        if not radius < np.inf:
            return None
        # With a budget, the run refines on until the allowances are half of the interval.
        hopeless = floor > self._tolerance(answer) + self.rtol * radius
        stuck = radius <= 1.05 * floor or (
            hopeless and (radius <= 2 * floor or not self.settings.has_budget)
        )
        if not answer.kind.atol and all(
            c.interval.low <= 0 <= c.interval.high for c in answer.components
        ):
            # A small value that is the same from mesh to mesh is no zero, as inside a shield.
            noise = answer.size <= floor or (
                name in self.before and 2 * dist(answer.values, self.before[name]) >= answer.size
            )
            if radius <= self._negligible(answer) and (noise or stuck):
                return "zero"
        return "allowances" if stuck else None

    def _shares(self, answer: Answer) -> np.ndarray:
        allowed = self._tolerance(answer)
        if answer.size < answer.radius and not answer.kind.atol:
            allowed = max(allowed, self._negligible(answer))
        shares = np.sum([c.shares for c in answer.components if c.shares is not None], axis=0)
        return shares / max(allowed, 1e-12 * answer.radius)


def tolerance(kind: Kind, settings: Settings, size: float, scale: float) -> float:
    """The half-width that will do for a quantity of this size, and with this `scale`."""
    small = (settings.goal_floor or 0) * kind.typical * scale
    return max((settings.goal_rtol or 0) * size, kind.atol or 0, small - size, small / 4)


def _floor(answer: Answer) -> float:
    return max(component.floor for component in answer.components)
