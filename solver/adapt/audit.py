"""After the last step on a mesh: add the error that quadrature misses, and mark. Collective."""

from dataclasses import replace

import numpy as np

from meshes.distributed.search import holders
from solver.adapt.level import Level
from solver.estimate import marking
from solver.estimate.unresolved import missed, unproved
from solver.estimate.weights import Weights
from solver.nonlinear.monotonicity import check_laws

PROBED_LEVELS = 6  # after so many bisections, the error at a probe comes from elsewhere


def audited(level: Level) -> Level:
    """Check the laws, and add to the indicators what the estimator's quadrature misses."""
    u = level.solution
    with np.errstate(all="ignore"):
        check_laws(u)
        weights = Weights(u, level.indicators.weighted)
        level = raised(level, missed(u, weights))
        return raised(level, unproved(u, weights)) if level.vanished else level


def raised(level: Level, squares: np.ndarray) -> Level:
    return replace(level, indicators=level.indicators.plus(level.solution.space.comm, squares))


def guide(level: Level) -> np.ndarray:
    """The squares to mark by: the goals' shares if they are of use, or else the indicators."""
    shares = level.goals.indicators(level.solution.space.comm) if level.goals else None
    return level.indicators.squares if shares is None else shares


def marked(level: Level, theta: float) -> Level:
    domain, squares = level.solution.space.domain, guide(level)
    cells = marking.mark(domain.comm, squares, theta, lambda rows: domain.cells(rows).centres)
    return replace(level, marked=cells)


def with_probes(level: Level) -> Level:
    """Also mark the cell of each probe, since a small energy error says little about one point."""
    domain, model = level.solution.space.domain, level.solution.space.model
    if level.number >= PROBED_LEVELS or not model.probes:
        return level
    probed = holders(domain, np.array([*model.probes.values()]), model.real(domain))[1]
    assert level.marked is not None
    return replace(level, marked=np.union1d(level.marked, probed))
