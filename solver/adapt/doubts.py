"""Checks that the last level has converged, and warnings if not. Everything is collective."""

from contextlib import suppress
from dataclasses import replace

from solver.adapt.iteration import Iteration, copied
from solver.adapt.level import Level
from solver.adapt.records import LevelRecord
from solver.linear.sequence import Solvers
from solver.nonlinear import diagnosis
from solver.nonlinear.methods import Method
from solver.nonlinear.methods.newton import Newton
from solver.problem.settings import Settings
from solver.runtime.clock import Clock
from solver.runtime.errors import SolverError

SLOW = 20  # the L / alpha from which a method is not trusted to contract
FAR = 0.05  # the relative distance, in the energy norm, from which an iteration has not converged


def unconverged(level: Level, method: Method, settings: Settings, clock: Clock) -> float | None:
    """The relative distance from the solution on the same mesh, if it is large, and is more than
    the mesh's own error.

    The residual of a slow method can be far smaller than its error. So where there is room for
    doubt, one Newton step on a copy measures the distance.
    """
    if level.vanished or method.exact:
        return None
    condition = method.condition(level.problem)
    small = level.update.residual * condition <= FAR * level.indicators.flux
    if small or not (_limits(level) or condition > SLOW):
        return None
    if not clock.overdue():
        newton = Newton(level.problem.discretisation, replace(settings, method="newton"))
        solvers, untimed = Solvers(settings.linear_solver), replace(clock, cut_off=float("inf"))
        with suppress(SolverError):  # if it fails, the run's own figures must do
            level = Iteration(copied(level), newton, solvers, settings.lam, untimed).step()
    residual, flux = level.update.residual, level.indicators.flux
    # The estimator overstates the mesh's error about fourfold. A method that contracts well
    # makes up for that much on the next meshes, as the paper's does on its first ones.
    total = level.indicators.total
    far = residual > max(FAR * flux, min(total / 4, flux) if condition > SLOW else total)
    return residual / max(flux, residual) if far else None


def verdict(level: Level, distance: float | None) -> str:
    """The summary's word for the state of the iteration. `distance` is what `unconverged` gave."""
    if distance is not None:
        return "slow"
    return "unfinished" if _limits(level) and not level.vanished else "converged"


def doubts(level: Level, record: LevelRecord, method: Method, distance: float | None) -> list[str]:
    """Warnings. `distance` is what `unconverged` gave."""
    problem, found = level.problem, []
    remedy = "Use a smaller lambda" + ", or the method newton" * (not method.quadratic)
    if distance is not None:
        found.append(
            f"The iteration has not converged: its linearisation error is about {distance:.0%} of "
            f"the field, so the results are far from the solution. {remedy}."
        )
    elif verdict(level, distance) == "unfinished":
        found.append(
            "The residual exceeds the estimator or the flux: linearisation, not the mesh, limits "
            f"the accuracy. {remedy}."
        )
    found.append(diagnosis.saturated(problem, 1e5))
    if record.error is not None and distance is None:
        limit = 3 * level.error_estimate + 1e-7 * level.indicators.flux
        found.append(diagnosis.wrong_exact(problem, record.error, limit, level.indicators.weighted))
    return [*filter(None, found), *diagnosis.regularisations(problem)]


def _limits(level: Level) -> bool:
    """Whether the iteration's own residual shows that it limits the accuracy."""
    return level.update.residual > min(level.indicators.total, level.indicators.flux)
