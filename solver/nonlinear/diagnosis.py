"""Signs that a result is not the answer that the user is after. Everything is collective."""

import numpy as np

from forms.laws.potential import dot
from forms.quadrature import rule
from meshes.distributed.exchange import SharedSum
from solver.discrete.discretisation import Discretisation
from solver.discrete.solution import Solution
from solver.discrete.state import at_centres, largest_t
from solver.enclosures.projection import values_at
from solver.runtime.errors import place

CONTRAST = 1e9  # from here on, round-off in the stiff part shows in the result


def overload(u: Solution, start: Solution) -> str:
    """A message if the step from `start` to the iterate proves that no solution exists, or "".

    Where the flux stays below S, the energy falls without end along any v whose load exceeds the
    integral of S |grad v|.
    """
    laws = [material.examined for material in u.space.discretisation.materials]
    if u.space.terms or any(law.survey.saturation == np.inf for law in laws):
        return ""
    chosen = rule(u.space.dimension, 2 * u.space.degree)
    step, carried = u.plus(-1, start.owned), 0.0
    for _, material, cells in u.space.blocks(16):
        g = step.gradients(cells, chosen.points)
        # The root mean square is at least the mean, and is far easier to integrate.
        squares, volumes = (
            u.space.integrals(material, cells, v, chosen) for v in (dot(g, g), 1 + 0 * g[..., 0])
        )
        sizes = np.sqrt(squares * volumes)
        carried += material.examined.survey.saturation * sizes.sum()
    load = u.space.dot(u.space.loads.total, step.owned)
    carried = u.space.comm.allreduce(carried)
    if not load > 1.001 * carried > 0:
        return ""
    law = max(laws, key=lambda law: law.survey.saturation)
    return (
        f"The problem has no solution: the flux of region '{law.name}' stays below "
        f"{law.survey.saturation:.4g}, and the load needs at least {load / carried:.3g} times as "
        "much. Lower the load, or give the law a slope that stays positive."
    )


def saturated(u: Solution, depth: float) -> str:
    """A message if a law's flux has levelled off already at 1/`depth` of the present gradient."""
    levelled = []
    for part in u.space.parts:
        if (law := part.material.examined).survey.fading and law.survey.convex:
            a, g = at_centres(u, part)
            before, flux, beyond = (
                np.linalg.norm(law.potential.flux(a, factor * g), axis=1)
                for factor in (1 / depth, 1, 1e3)
            )
            rows = np.flatnonzero((before > flux / 2) & (beyond < 1.01 * flux))
            levelled += [(np.linalg.norm(g[k]), beyond[k], law.name) for k in rows[:1]]
    if not (levelled := [each for of_rank in u.space.comm.allgather(levelled) for each in of_rank]):
        return ""
    length, limit, name = max(levelled)
    return (
        f"The problem seems to have no solution: the flux of region '{name}' stays below "
        f"{limit:.4g} where |grad u| has grown to {length:.3g}. Lower the load, or give the law a "
        "slope that stays positive."
    )


def dirichlet_jumps(discretisation: Discretisation) -> list[str]:
    """A warning if the Dirichlet data jump, since the exact energy is then infinite."""
    domain, d = discretisation.model.domain, discretisation.model.dimension
    held = {key: b for key, b in discretisation.boundaries.items() if b.condition.fixes_value}
    if len({boundary.datum.tree for boundary in held.values()}) == 1 and not any(
        boundary.datum.program.names for boundary in held.values()
    ):
        return []
    nodes, values = [np.zeros(0, int)], [np.zeros(0)]
    for key, boundary in held.items():
        pairs = discretisation.facets(domain, *key)
        inside, rows = (1 - 1e-9 * d) * np.eye(d) + 1e-9, np.arange(len(pairs))
        values.append(values_at(boundary.datum.program, domain.facets(pairs), inside, rows).ravel())
        nodes.append(domain.facet_nodes(pairs).ravel())
    node, value, shared = np.concatenate(nodes), np.concatenate(values), SharedSum(domain.node_map)
    sums, counts = (
        shared(np.bincount(node, v, len(domain.points)).astype(float))
        for v in (value, 1 + 0 * value)
    )
    scale = max((b.datum.findings.scales[0] for b in held.values()), default=0)
    scale = max(scale, *domain.comm.allgather(abs(value).max(initial=0)))
    apart = domain.points[node[abs(value - sums[node] / counts[node]) > 1e-3 * scale]].tolist()
    apart += [
        b.datum.findings.jump.tolist() for b in held.values() if b.datum.findings.jump is not None
    ]
    if not (
        points := [point for some in domain.comm.allgather(sorted(apart)[:1]) for point in some]
    ):
        return []
    return [
        f"The Dirichlet data jump at {place(min(points))}, so the exact energy is infinite. No "
        "bound can be guaranteed, and refinement will go on there without end. Join the two "
        "values by a short ramp, or leave a gap between them."
    ]


def contrast(u: Solution) -> str:
    surveys = [material.examined.survey for material in u.space.discretisation.materials]
    ratio = max(s.high[0] for s in surveys) / min(s.low[0] for s in surveys)
    if not ratio > CONTRAST or any(s.degenerate for s in surveys):
        return ""
    return (
        f"The laws have a contrast of {ratio:.2g}, at which round-off limits the accuracy. A "
        "contrast of 1e6 stands as well for a perfect conductor or insulator."
    )


def regularisations(u: Solution) -> list[str]:
    """Warn where a regularisation, like the 1e-8 in (1e-8 + t)^q, changes the flux by over 1 %."""
    warnings, d = [], u.space.dimension
    points, weights = rule(d, 2)
    for material, cells in u.space.parts:
        law = material.examined
        if not (law.formula and (variant := law.formula.less_regularised)):
            continue
        number, program = variant
        x = u.space.domain.cells(cells).centres[:, None]
        g = u.gradients(cells, points) - law.shift_at(x)
        t, a = dot(g, g), law.at(x)
        mu = law.formula.radial(a, t, slope=False)[0]
        change = abs(program(law.formula.variables(a) | {"t": t})[0] - mu)
        sums = np.array([change * t, mu * t]) @ weights @ u.space.volumes[cells]
        change, size = u.space.comm.allreduce(sums)
        if change > 0.01 * size:
            warnings.append(
                f"In the law of region '{law.name}', the {number:g} governs the result: t is not "
                f"much larger, and with a smaller number the flux changes by {change / size:.0%}. "
                "If it is there only to keep t from zero, make it far smaller than the t that "
                "occur."
            )
    return warnings


def wrong_exact(u: Solution, error: float, limit: float, weighted: bool) -> str:
    """Warn that the given exact solution is wrong if the error, in estimator units, > `limit`."""
    materials = u.space.discretisation.materials
    reached = largest_t(u, materials)
    alpha = min(m.examined.survey.slopes(t)[0] for m, t in zip(materials, reached, strict=True))
    scaled = error * (alpha**0.5 if weighted else alpha)
    if not scaled > limit:
        return ""
    return (
        f"The exact solution that was given does not solve this problem: its distance from u, "
        f"{error:.3g}, is far above the estimator. Check that it meets the source and every "
        "boundary condition. Data that are derived from it lack the line load of any kink or jump "
        "in its flux."
    )
