"""Signs that a result is not the answer that the user is after. Everything is collective."""

import numpy as np

from forms.laws.potential import dot
from forms.quadrature import rule
from solver.discrete.problem import DiscreteProblem
from solver.nonlinear.monotonicity import largest_t

CONTRAST = 1e9  # from here on, round-off in the stiff part shows in the result


def overload(problem: DiscreteProblem, start: np.ndarray) -> str:
    """Why there is no solution, if the way from `start` to the iterate proves it.

    Where the flux stays below S, the energy falls without end along any v whose load exceeds the
    integral of S |grad v|.
    """
    laws = [material.constitution for material in problem.forms.materials]
    if any(law.survey.saturation == np.inf for law in laws):
        return ""
    points, weights = rule(problem.forms.dimension, 2 * problem.forms.degree)
    iterate, carried = problem.iterate.copy(), 0.0
    problem.move_to(iterate - start)
    for material, cells, _ in problem.blocks():
        g = problem.gradients(cells, points)
        # The root mean square is at least the mean, and is integrated exactly.
        sizes = np.sqrt(dot(g, g) @ weights)
        carried += material.constitution.survey.saturation * problem.volumes[cells] @ sizes
    problem.move_to(iterate)
    load, carried = problem.dot(problem.loads[1], iterate - start), problem.comm.allreduce(carried)
    if not load > 1.001 * carried > 0:
        return ""
    law = max(laws, key=lambda law: law.survey.saturation)
    return (
        f"The problem has no solution: the flux of region '{law.name}' stays below "
        f"{law.survey.saturation:.4g}, and the load needs at least {load / carried:.3g} times as "
        "much. Lower the load, or give the law a slope that stays positive."
    )


def saturated(problem: DiscreteProblem, depth: float) -> str:
    """Names a law whose flux has levelled off, at a gradient `depth` times below the iterate's."""
    d, found = problem.forms.dimension, []
    for material, cells in problem.parts:
        law = material.constitution
        if law.survey.fading:
            g = problem.gradients(cells, np.full((1, d), 1 / (d + 1)))[:, 0] - law.law.origin
            a = law.at(problem.domain.corners(cells).mean(axis=1))
            before, flux, beyond = (
                np.linalg.norm(law.potential.flux(a, factor * g), axis=1)
                for factor in (1 / depth, 1, 1e3)
            )
            rows = np.flatnonzero((before > flux / 2) & (beyond < 1.01 * flux))
            found += [(np.linalg.norm(g[k]), beyond[k], law.name) for k in rows[:1]]
    if not (found := [each for own in problem.comm.allgather(found) for each in own]):
        return ""
    length, limit, name = max(found)
    return (
        f"The problem seems to have no solution: the flux of region '{name}' stays below "
        f"{limit:.4g} where |grad u| has grown to {length:.3g}. Lower the load, or give the law a "
        "slope that stays positive."
    )


def contrast(problem: DiscreteProblem) -> str:
    surveys = [material.constitution.survey for material in problem.forms.materials]
    ratio = max(s.high[0] for s in surveys) / min(s.low[0] for s in surveys)
    if not ratio > CONTRAST or any(s.degenerate for s in surveys):
        return ""
    return (
        f"The laws have a contrast of {ratio:.2g}, at which round-off limits the accuracy. A "
        "contrast of 1e6 stands as well for a perfect conductor or insulator."
    )


def regularisations(problem: DiscreteProblem) -> list[str]:
    """A warning for each law in which a small number, meant to keep t from zero, matters."""
    warnings, d = [], problem.forms.dimension
    points, weights = rule(d, 2)
    for material, cells in problem.parts:
        law = material.constitution
        if not (law.formula and (found := law.formula.less_regularised)):
            continue
        number, program = found
        g = problem.gradients(cells, points) - law.law.origin
        t, a = dot(g, g), law.at(problem.domain.corners(cells).mean(axis=1))[..., None]
        mu = law.formula.radial(a, t, slope=False)[0]
        change = abs(program(law.formula.variables(a) | {"t": t})[0] - mu)
        sums = np.array([change * t, mu * t]) @ weights @ problem.volumes[cells]
        change, size = problem.comm.allreduce(sums)
        if change > 0.01 * size:
            warnings.append(
                f"In the law of region '{law.name}', the {number:g} governs the result: t is not "
                f"much larger, and with a smaller number the flux changes by {change / size:.0%}. "
                "If it is there only to keep t from zero, make it far smaller than the t that "
                "occur."
            )
    return warnings


def wrong_exact(problem: DiscreteProblem, error: float, estimate: float, flux: float) -> str:
    """The estimator bounds the error of the problem that is solved, with a constant below one."""
    materials = problem.forms.materials
    reached = largest_t(problem, list(range(len(materials))))
    alpha = min(m.constitution.survey.slopes(t)[0] for m, t in zip(materials, reached, strict=True))
    scaled = error * (alpha**0.5 if problem.forms.weighted else alpha)
    if not scaled > 3 * estimate + 1e-7 * flux:
        return ""
    return (
        f"The exact solution that was given does not solve this problem: its distance from u, "
        f"{error:.3g}, is far above the estimator. Check that it meets the source and every "
        "boundary condition. Data that are derived from it lack the line load of any kink or jump "
        "in its flux."
    )
