"""A run: the loop's steps and levels, recorded until a stop rule is met."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from meshes.slips import Remark, Slip, text_of
from solver.adapt import audit, convergence, kernels, meshing
from solver.adapt.assessment import Assessor
from solver.adapt.footprint import Footprint
from solver.adapt.iteration import Iteration
from solver.adapt.level import Level, Start
from solver.adapt.loop import adapt
from solver.adapt.outcome import Outcome
from solver.adapt.prediction import predicted
from solver.adapt.recording import level_record, step_record
from solver.adapt.records import LevelRecord, Step
from solver.adapt.stopping import rule_met
from solver.discrete.discretisation import Discretisation
from solver.discrete.solution import Solution
from solver.linear.options import PetscOptions
from solver.linear.recipes import THOROUGH
from solver.linear.tangent import Strategy, Tangent
from solver.nonlinear import diagnosis, methods
from solver.problem.model import Model
from solver.problem.requests import Request
from solver.problem.settings import Settings
from solver.problem.slips import refuse_slips
from solver.quantities.answers import Kept
from solver.quantities.error import ExactError
from solver.runtime.clock import Clock, Interrupted, OutOfTime
from solver.runtime.errors import SolverError, Stopped

type Review = Callable[[Solution], list[Remark]]  # what the physics finds amiss with a solution


class Run:
    """Creation and all methods are collective. Only a run catches a stop."""

    def __init__(
        self,
        model: Model,
        given: Settings,
        review: Review,
        past: Outcome | None = None,
        requests: Mapping[str, Request] | None = None,
        kept: Kept | None = None,
    ) -> None:
        """It goes on from the last level of `past`. `requests` stand in place of the model's."""
        self.model, self.comm, self._review = model, model.comm, review
        self.settings = settings = given.completed(model.dimension, model.has_constants)
        past = past or Outcome(model, settings)
        self.clock = Clock(model.comm, settings.max_seconds, has_result=bool(past.last))
        self.clock.timings.update(past.timings)
        self._earlier = past.seconds
        self._levels, self._steps = list(past.levels), list(past.steps)
        self._state = Outcome(model, settings, self._levels, self._steps, past.last, past.history)
        self._postponed: Stopped | None = None

        with self.clock.phase("setup"), np.errstate(all="ignore"):
            self.discretisation = (
                past.last.solution.space.discretisation
                if past.last
                else Discretisation(model, settings.degree)
            )
            self._error = None if model.exact is None else ExactError(self.discretisation)
            jumps = diagnosis.dirichlet_jumps(self.discretisation)
        self.method = methods.named(settings.method)(self.discretisation, settings)
        # A run that aims at an interval needs Newton's iterate, and its factor, more exactly.
        aims = settings.goal_rtol or (settings.accuracy and settings.growth > 1)
        self._aims = bool(aims and self.method.quadratic)
        thorough = self._aims and settings.linear_solver == "auto"
        self._options = PetscOptions(settings.petsc_options)
        self._strategy = Strategy(THOROUGH if thorough else settings.linear_solver, self._options)
        requests = model.requests if requests is None else requests
        self._assessor = Assessor(self.discretisation, requests, settings, self.clock, kept)
        self._footprint = Footprint(settings, model.dimension, model.comm)
        laws = (material.examined for material in self.discretisation.materials)
        self.note([*model.warnings, *(warning for law in laws for warning in law.warnings), *jumps])
        if not given.method and self.method.product.weighted and given.damping != "optimal":
            self.note([f"damping has no effect on {settings.method}. Did you mean method picard?"])

    def outcome(self) -> Outcome:
        """As things stand."""
        return replace(
            self._state,
            levels=tuple(self._levels),
            steps=tuple(self._steps),
            timings=dict(self.clock.timings),
            seconds=self._earlier + self.clock.seconds,
            evaluations=self._assessor.evaluations,
        )

    def note(self, remarks: list[Remark]) -> None:
        """Keep warnings and accepted slips for the results, and refuse any other slip."""
        refuse_slips(remarks, self.model.accept)
        self._update(
            warnings=(*self._state.warnings, *(r for r in remarks if isinstance(r, str))),
            accepted=(*self._state.accepted, *(r for r in remarks if isinstance(r, Slip))),
        )

    def fail(self, message: str) -> None:
        self._update(stopped_by=None, iteration=None, failure=message)
        self.note([*self._options.warnings()])

    def __iter__(self) -> Iterator[Step | LevelRecord]:
        """Run, yielding a record of each step and of each finished level."""
        reviewed = False
        try:
            try:
                yield from self._records()
            except OutOfTime:
                self._update(stopped_by="max_seconds")
            self._release()
            reviewed = True
            self._conclude()
        except Interrupted:
            self._update(stopped_by="interrupted")
            if (last := self._state.last) and not reviewed:
                self.note([text_of(remark) for remark in self._review(last.solution)])
        self._assessor.release()
        self._release()
        if self._state.last:
            self.note([*self._options.warnings()])

    def _records(self) -> Iterator[Step | LevelRecord]:
        with self.clock.phase("setup"):
            kernels.request(self.discretisation, self.method.product, self._assessor.wanted)
        if last := self._state.last:
            self._keep(last := self._mark(self._enclosed(last, None)))
            if self._stops(last):
                return
        start = self._refine(last) if last else meshing.first(self.discretisation, self.settings)
        stages = self._iterate, self._assess, self._mark, self._refine
        sequence = adapt(start, self.settings.lam, *stages)
        del start, last  # they would keep a mesh alive
        for level in sequence:
            self._steps.append(step := step_record(level, self._steps, self._agreed_seconds()))
            yield step
            limit = self.settings.max_seconds
            late = bool(limit and step.seconds - self._earlier >= limit)
            if level.marked is None and late and not self._levels:
                level = self._mark(level)  # out of time: keep this iterate
            if level.marked is not None:
                with self.clock.phase("energy"):
                    record = level_record(level, step, self._error)
                self._levels.append(record := replace(record, seconds=self._agreed_seconds()))
                self._keep(level)
                yield record
                if self._stops(level):
                    return
            if late:
                raise OutOfTime

    def _iterate(self, start: Start) -> Iteration:
        with self.clock.phase("matrix"):
            tangent = Tangent(
                start.guess.space, start.hierarchy, self.method.product, self._strategy
            )
        start = replace(start, expected=(start.expected or 0.0) if self._aims else None)
        return Iteration(start, self.method, tangent, self.settings.lam, self.clock)

    def _assess(self, level: Level) -> Level:
        PETSc.garbage_cleanup(self.comm)
        with self.clock.phase("sampling"):
            level = audit.audited(level)
        return self._enclosed(level, self._state.last)

    def _enclosed(self, level: Level, previous: Level | None) -> Level:
        """With its estimates, and its certificate if they promise enough."""
        history = self._state.history
        level = self._assessor.estimated(level, previous, history)
        try:
            return self._assessor.proved(level, history, bool(previous and level.forecast.guiding))
        except Stopped as stop:  # the level is worth keeping, with its estimates
            self._postponed = stop
            return level

    def _mark(self, level: Level) -> Level:
        with self.clock.phase("mark"):
            level = audit.marked(level, self.settings.theta)
            return audit.with_probes(level) if self.settings.growth > 1 else level

    def _refine(self, level: Level) -> Start:
        self._assessor.release()
        with self.clock.phase("mark"):
            room = self._footprint.room(self._levels)
            prediction = predicted(level, self._levels[-1], self.settings, room)
        return meshing.refined(level, self.settings, self.clock, prediction)

    def _stops(self, level: Level) -> bool:
        if self._postponed:
            raise self._postponed
        self._update(stopped_by=rule_met(level, self._levels, self.settings, self._footprint))
        return self._state.stopped_by is not None

    def _keep(self, level: Level) -> None:
        """A level and what is proved on it become the result in one assignment."""
        self._update(last=level, history=self._state.history.after(level))
        self.clock.has_result = True

    def _conclude(self) -> None:
        level, settings = self._state.last, self.settings
        assert level, "time does not run out before the first level is finished"
        with self.clock.phase("summary"), np.errstate(all="ignore"):
            if cause := diagnosis.saturated(level.solution, 1e5):
                raise SolverError(cause)
            self.note(self._review(level.solution))
        try:
            if self._assessor.wanted:
                self._keep(level := self._assessor.completed(level, ()))
                self._keep(level := self._assessor.completed(level))
            self._update(complete=True)
        except OutOfTime:
            self.note([_NO_TIME])
        self._assessor.release()
        bound = self._state.bound
        if self._state.status == "budget" and bound and bound.meets(settings.accuracy):
            self._update(stopped_by="accuracy")  # although the estimator had not predicted it
        with self.clock.phase("summary"), np.errstate(all="ignore"):
            distance = convergence.distance(level, self.method, settings, self.clock)
            self._update(distance=distance, iteration=convergence.verdict(level, distance))
            self.note([*convergence.warnings(self._state, self.method)])

    def _update(self, **changes: Any) -> None:
        self._state = replace(self._state, **changes)

    def _release(self) -> None:
        self._strategy.coarse.clear()
        PETSc.garbage_cleanup(self.comm)

    def _agreed_seconds(self) -> float:
        """Ranks must agree on the time, or some would stop and others not."""
        return self.comm.bcast(self._earlier + self.clock.seconds)


_NO_TIME = (
    "There was no time left for the error bound and the intervals of the last mesh. Allow more "
    "seconds, or get them with: resume --bound --max-levels 1"
)
