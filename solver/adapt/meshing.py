"""The first mesh, and each next one, with its initial guess. Everything is collective."""

from dataclasses import replace

import numpy as np
from dolfinx import fem

from meshes.distributed import partition
from meshes.distributed.domain import Domain
from meshes.distributed.seams import Seams
from meshes.refine import bisection, newest, tracing, transfer
from solver.adapt.forecast import Forecast
from solver.adapt.level import Level, Start
from solver.adapt.prediction import PredictedIndicators
from solver.discrete.discretisation import Discretisation
from solver.discrete.solution import Solution
from solver.discrete.space import Space
from solver.linear.multigrid import Hierarchy
from solver.nonlinear.balance import require_balance
from solver.nonlinear.lifting import lifted
from solver.nonlinear.step import Pace
from solver.problem.settings import Settings
from solver.runtime.clock import Clock
from solver.witnesses.level import Aids

MOST_PASSES = 24


def first(discretisation: Discretisation, settings: Settings) -> Start:
    domain = discretisation.model.domain
    space = Space(discretisation, domain, transfer.lagrange(domain, discretisation.degree))
    if space.model.floats:
        require_balance(space)
    hierarchy = Hierarchy(domain.comm)
    guess = lifted(_admissible(space, np.zeros(space.owned)), hierarchy)
    return Start(0, guess, hierarchy, Pace(), forecast=Forecast.first(settings))


def _admissible(space: Space, owned: np.ndarray) -> Solution:
    u = Solution.of(space, owned).constrained()
    if fixed := space.model.fixed:
        null, weights = space.gauge()
        u = u.plus((fixed.value - space.dot(weights, u.owned)) / space.dot(weights, null), null)
    return u


def refined(
    level: Level, settings: Settings, clock: Clock, prediction: PredictedIndicators | None = None
) -> Start:
    """Bisect the marked cells, share the mesh out anew if need be, and carry u over.

    With a `prediction`, cells are marked and bisected again for as long as it says.
    """
    coarse, hierarchy, marked = level.solution.space, level.hierarchy, level.marked
    assert marked is not None

    def space(domain: Domain) -> fem.FunctionSpace:
        with clock.phase("dofmap"):
            return transfer.lagrange(domain, coarse.degree)

    cutoffs = level.aids.cutoffs
    values = [transfer.portable(v.function()) for v in (level.solution, *cutoffs.values())]
    domain = coarse.domain
    seams = coarse.seams
    level.solution.release()
    for count in range(1, MOST_PASSES + 1):
        clock.raise_if_stopped()
        traced = _bisected(domain, seams, marked, settings, clock, level.number + count == 1)
        clock.raise_if_stopped()
        with clock.phase("transfer"):
            values = [transfer.prolonged(v, traced, coarse.element) for v in values]
        if settings.linear_solver not in ("direct", "amg"):
            with clock.phase("linear_solver"):
                nodes = coarse.constraints.nodes if count == 1 else None
                hierarchy = hierarchy.refined(traced, nodes)
        with clock.phase("mark"):
            prediction = prediction and prediction.after(traced)
            if (marked := prediction.marked() if prediction else None) is None:
                break
        with clock.phase("refine"):
            domain, seams = traced.fine, coarse.model.seams(traced.fine)
    with clock.phase("transfer"):
        functions = space(traced.fine)
        carried = [transfer.from_portable(functions, v) for v in values]
    with clock.phase("balance"):
        domain = partition.balanced(traced.fine)
        if domain is not traced.fine:
            functions = space(domain)
            carried = [transfer.moved(v, domain, functions) for v in carried]
            hierarchy = hierarchy.moved(traced.fine, domain)
    with clock.phase("edges"):
        domain.entities(domain.dimension - 1)
    with clock.phase("transfer"):
        fine = Space(coarse.discretisation, domain, functions)
        u, *gammas = (v.x.array[: fine.owned] for v in carried)
        if settings.initial_guess == "zero":
            guess = lifted(_admissible(fine, np.zeros(fine.owned)), hierarchy)
        else:
            guess = _admissible(fine, u)
        aids = Aids({body: Solution.of(fine, v) for body, v in zip(cutoffs, gammas, strict=True)})
    estimate = replace(level.indicators, squares=np.zeros(0))
    expected = level.true_error * (prediction.reduction if prediction else 0.5) ** 0.5
    forecast = replace(level.next_forecast, last=bool(prediction and prediction.suffices))
    return Start(
        level.number + 1, guess, hierarchy, level.update.pace, estimate, expected, aids, forecast
    )


def _bisected(
    domain: Domain,
    seams: Seams | None,
    marked: np.ndarray,
    settings: Settings,
    clock: Clock,
    initial: bool,
) -> tracing.Refinement:
    with clock.phase("edges"):
        domain.entities(1)
    with clock.phase("refine"):
        if settings.refinement == "newest-vertex":
            return newest.refined(domain, marked, settings.split, seams, initial)
        return bisection.bisect(domain, bisection.edges_of(domain, marked, settings.split), seams)
