"""Checks that the last level has converged, and warnings if not. Everything is collective."""

from contextlib import suppress
from dataclasses import replace

from solver.adapt.iteration import Iteration
from solver.adapt.level import Level, Start
from solver.adapt.outcome import Outcome
from solver.linear.tangent import Strategy, Tangent
from solver.nonlinear import diagnosis
from solver.nonlinear.methods import Method
from solver.nonlinear.methods.newton import Newton
from solver.problem.settings import Settings
from solver.runtime.clock import Clock
from solver.runtime.errors import SolverError

SLOW = 20  # the L / alpha from which a method is not trusted to contract
FAR = 0.05  # the relative distance, in the energy norm, from which an iteration has not converged


def distance(level: Level, method: Method, settings: Settings, clock: Clock) -> float | None:
    """The relative distance from the solution on the same mesh, if it is large, and is more than
    the mesh's own error.

    The residual of a slow method can be far smaller than its error. So where there is room for
    doubt, one more step, by Newton's method, measures the distance.
    """
    if level.vanished or method.exact or (level.answers and level.answers.bound.meets(FAR)):
        return None
    condition = method.condition(level.solution)
    small = level.update.residual * condition <= FAR * level.indicators.flux
    if small or not (_limits(level) or condition > SLOW):
        return None
    if not clock.overdue():
        newton = Newton(level.solution.space.discretisation, replace(settings, method="newton"))
        start = Start(level.number, level.solution, level.hierarchy, level.update.pace)
        strategy, untimed = Strategy(settings.linear_solver), replace(clock, max_seconds=None)
        tangent = Tangent(level.solution.space, level.hierarchy, newton.product, strategy)
        with suppress(SolverError):  # if it fails, the run's own figures must do
            level = Iteration(start, newton, tangent, settings.lam, untimed).step()
    residual, flux = level.update.residual, level.indicators.flux
    # The estimator overstates the mesh's error about fourfold. A method that contracts well
    # makes up for that much on the next meshes, as the paper's does on its first ones.
    total = level.indicators.total
    far = residual > max(FAR * flux, min(total / 4, flux) if condition > SLOW else total)
    return residual / max(flux, residual) if far else None


def verdict(level: Level, distance: float | None) -> str:
    """The summary's word for the state of the iteration."""
    if distance is not None:
        return "slow"
    return "unfinished" if _limits(level) and not level.vanished else "converged"


def warnings(outcome: Outcome, method: Method) -> list[str]:
    level = outcome.last
    assert level
    u, said = level.solution, _of_tolerances(outcome, level)
    remedy = (
        "Use a smaller lambda" if method.quadratic else "Use a smaller lambda, or the method newton"
    )
    if outcome.distance is not None:
        said.append(
            f"The iteration has not converged: its linearisation error is about "
            f"{outcome.distance:.0%} of the field, so the results are far from the solution. "
            f"{remedy}."
        )
    elif outcome.iteration == "unfinished":
        said.append(
            "The residual exceeds the estimator or the flux: linearisation, not the mesh, limits "
            f"the accuracy. {remedy}."
        )
    if (error := outcome.levels[-1].error) is not None and outcome.distance is None:
        limit = 3 * level.error_estimate + 1e-7 * level.indicators.flux
        said.append(diagnosis.wrong_exact(u, error, limit, level.indicators.weighted))
    said += diagnosis.regularisations(u)
    if outcome.stopped_by == "precision":
        said.append(diagnosis.contrast(u))
    return list(filter(None, said))


def _of_tolerances(outcome: Outcome, level: Level) -> list[str]:
    settings, answers, said = outcome.settings, level.answers, []
    if not answers:
        return []
    if level.goals:
        goals = {name: answer for name, answer in answers.quantities.items() if answer.kind.goal}
        said += replace(level.goals, answers=goals).warnings(settings.proof)
    if settings.accuracy and answers.bound.floor > settings.accuracy:
        said.append(
            f"accuracy cannot be met: the proof's allowances alone are {answers.bound.floor:.1e}."
        )
    if settings.accuracy and settings.proof and answers.bound.reason:
        said.append(f"accuracy rests on an estimate, because {answers.bound.reason}.")
    return said


def _limits(level: Level) -> bool:
    """Whether the iteration's own residual shows that it limits the accuracy."""
    return level.update.residual > min(level.indicators.total, level.indicators.flux)
