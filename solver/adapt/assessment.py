"""From a level's solution to its estimates, and to its certificate once they promise enough."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from math import hypot

import numpy as np
from petsc4py import PETSc

from solver.adapt.audit import raised
from solver.adapt.goals import Goals, tolerance
from solver.adapt.history import History
from solver.adapt.level import Level
from solver.certificate.witness import Tolerance
from solver.discrete.discretisation import Discretisation
from solver.estimate.weights import Weights
from solver.problem.requests import Request
from solver.problem.settings import Settings
from solver.quantities.answers import Answer, Answers, Evidence, Kept, prepared
from solver.runtime.clock import Clock
from solver.runtime.errors import InputError


class Assessor:
    """Each stage takes a level and returns it with more known. Everything is collective.

    Attributes:
        evaluations: On how many levels the last stage has bounded the energy.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        requests: Mapping[str, Request],
        settings: Settings,
        clock: Clock,
        kept: Kept | None,
    ) -> None:
        self._requests = prepared(discretisation, requests)
        self._settings = settings
        self._clock, self._kept = clock, kept
        self._goals = [name for name, request in requests.items() if request.goal]
        self._evidence: Evidence | None = None
        self.evaluations = 0
        if settings.goal_rtol and not self._goals:
            raise InputError(
                "goal_rtol needs a quantity or a coil to refine for. Add one, as in "
                '[quantity.level] with mean = "u", or use accuracy.'
            )

    @property
    def wanted(self) -> bool:
        """Whether the run is to end with a bound."""
        return bool(self._settings.bound or self._settings.accuracy or self._requests)

    def release(self) -> None:
        """Drop the witnesses of the latest level."""
        if self._evidence:
            self._evidence = None
            PETSc.garbage_cleanup(self._clock.comm)

    def estimated(self, level: Level, previous: Level | None, history: History) -> Level:
        """With the goals' estimates, which marking needs."""
        if not self._settings.goal_rtol:
            return level
        names = previous.goals.close if previous and previous.goals else self._goals
        if level.forecast.last and self._settings.proof:
            names = []  # the proof will tell
        evidence = self._evidence_of(level)
        goals = self._judged(level, evidence.estimated(names).quantities if names else {}, history)
        return replace(level, goals=goals, aids=evidence.aids)

    def proved(self, level: Level, history: History, guided: bool) -> Level:
        """With as much of a certificate as may meet a stop rule.

        If `guided`, the bound is computed in any case, and raises the indicators.
        """
        settings, flux, estimate = self._settings, level.indicators.flux, level.error_estimate
        if accuracy := settings.accuracy:
            promising = bool(flux and estimate <= level.forecast.promising(accuracy, flux))
            is_first = not level.number and settings.is_bold(level.solution.space.dimension)
            if settings.growth > 1 and not guided and (promising or is_first):
                # The flux alone tells nearly as much as the bound, and costs far less.
                relative = self._evidence_of(level).field_error.relative
                if not (promising := relative <= accuracy):
                    level = replace(level, forecast=level.forecast.after(relative, estimate, flux))
            if guided or promising:
                level = _compared(self.completed(level, ()), guided)
        if level.goals and level.goals.rule_met:
            level = self.completed(level, self._goals, history)
            assert level.answers
            level = replace(level, goals=self._judged(level, level.answers.quantities, history))
        return level

    def completed(
        self, level: Level, names: Iterable[str] | None = None, history: History | None = None
    ) -> Level:
        """With the last stage's answers for the energy, and for these quantities or all.

        With a `history`, they are goals, and need be no narrower than their tolerances.
        """
        known = level.answers.quantities if level.answers else {}
        missing = [
            name for name in (self._requests if names is None else names) if name not in known
        ]
        if level.answers and not missing:
            return level
        with self._clock.grace():
            evidence = self._evidence_of(level)
            if self._settings.proof:
                new = evidence.proved(missing, self._tolerances(level, history) if history else {})
            else:
                known = {**(level.goals.answers if level.goals else {}), **known}
                new = evidence.estimated(name for name in missing if name not in known)
        self.evaluations += not level.answers
        if self._settings.accuracy and new.bound.stored < 0:
            raise InputError(
                "accuracy is relative to the stored energy, which is negative because the flux "
                "does not vanish with the gradient. Use rtol or atol."
            )
        return replace(
            level, answers=Answers(new.bound, known | new.quantities), aids=evidence.aids
        )

    def _tolerances(self, level: Level, history: History) -> dict[str, Tolerance]:
        """Each component of a vector has the tolerance of the whole, as far as that is known."""
        known = history.values_before(level.number, self._goals)
        known |= {name: a.values for name, a in level.goals.answers.items()} if level.goals else {}

        def of_component(name: str, value: float, scale: float) -> float:
            kind = self._requests[name][0]
            size = max(abs(value), hypot(*known.get(name, ())) if kind.vector else 0)
            return tolerance(kind, self._settings, size, scale)

        return {name: partial(of_component, name) for name in self._goals}

    def _evidence_of(self, level: Level) -> Evidence:
        if not (self._evidence and self._evidence.u is level.solution):
            self.release()
            state = level.solution, level.hierarchy, level.indicators
            self._evidence = Evidence(
                *state, level.aids, self._requests, self._clock, self._settings, self._kept
            )
        return self._evidence

    def _judged(self, level: Level, answers: Mapping[str, Answer], history: History) -> Goals:
        goals = {name: answer for name, answer in answers.items() if answer.kind.goal}
        before = history.values_before(level.number, goals)
        return Goals(goals, self._settings, before, self._evidence_of(level).field_error)


def _compared(level: Level, guided: bool) -> Level:
    """Note whether the bound exceeds the estimator. If `guided`, raise the indicators to it."""
    assert level.answers
    errors, comm = level.answers.bound.errors, level.solution.space.comm
    with np.errstate(all="ignore"):
        weights = Weights(level.solution, level.indicators.weighted)
        squares = np.nan_to_num(weights.of_energy(np.arange(len(errors)), errors), posinf=0)
    exceeds = bool(comm.allreduce(squares.sum()) > level.error_estimate**2)
    level = replace(level, forecast=replace(level.forecast, guiding=exceeds))
    return raised(level, np.maximum(0, squares - level.indicators.squares)) if guided else level
