"""How far a run's last iterate is from the solution on its own mesh."""

from dataclasses import replace

from solver.adapt.context import Context
from solver.adapt.level import Level
from solver.errors import SolverError
from solver.nonlinear.monotonicity import largest_t

FAR = 0.05  # the relative distance, in the energy norm, from which an iteration has not converged


def unconverged(level: Level) -> float | None:
    """The relative distance, if it is large and is more than the mesh's own error. Collective.

    The residual of a slow method can be far smaller than its error. So where there is room for
    doubt, one Newton step on a copy measures the distance.
    """
    context, residual, indicators = level.context, level.update.residual, level.indicators
    laws, method, bound = context.laws, context.settings.method, level.known_bound
    if level.vanished or (laws.linear and method != "picard") or (bound and bound.meets(FAR)):
        return None
    condition = 1.0
    if method != "newton":
        reach = largest_t(level.problem, list(range(len(laws.surveys)))).max()
        alpha, lipschitz = laws.constants(reach, trust=False)
        condition = lipschitz / alpha
    exceeds = residual > min(indicators.total, indicators.flux)
    if residual * condition <= FAR * indicators.flux or not (exceeds or condition > 20):
        return None
    if not context.clock.overdue():
        plain = replace(context.settings, method="newton", petsc_options=None, max_seconds=None)
        trial = Level(
            Context(context.model, plain), 0, level.domain, level.u.copy(), level.hierarchy
        )
        try:
            residual, indicators = trial.step().residual, trial.estimate()
        except SolverError:
            pass  # the run's own figures must do
        finally:
            trial.release()
    # The estimator overstates the mesh's error about fourfold.
    far = residual > max(FAR * indicators.flux, min(indicators.total / 4, indicators.flux))
    return residual / max(indicators.flux, residual) if far else None
