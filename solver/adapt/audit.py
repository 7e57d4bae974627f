"""After the last step on a mesh: add the error that quadrature misses, and mark. Collective."""

from dataclasses import replace

import numpy as np

from meshes.distributed.search import locate
from solver.adapt.level import Level
from solver.bound.exactness import unproved
from solver.estimate import marking
from solver.estimate.unresolved import missed
from solver.estimate.weights import Weights
from solver.nonlinear.monotonicity import check_laws

PROBED_LEVELS = 6  # after so many bisections, the error at a probe comes from elsewhere


def audited(level: Level) -> Level:
    """Check the laws, and add to the indicators what the estimator's quadrature misses."""
    problem = level.problem
    with np.errstate(all="ignore"):
        check_laws(problem)
        weights = Weights(problem, level.indicators.weighted)
        level = raised(level, missed(problem, weights))
        return raised(level, unproved(problem, weights)) if level.vanished else level


def raised(level: Level, squares: np.ndarray) -> Level:
    return replace(level, indicators=level.indicators.plus(level.problem.comm, squares))


def marked(level: Level, theta: float, squares: np.ndarray | None = None) -> Level:
    """By these squared indicators, or else by the level's own."""
    domain = level.problem.domain
    squares = level.indicators.squares if squares is None else squares
    cells = marking.mark(domain.comm, squares, theta, lambda rows: domain.cells(rows).centres)
    return replace(level, marked=cells)


def with_probes(level: Level) -> Level:
    """Also mark the cell of each probe, since a small energy error says little about one point."""
    if level.number >= PROBED_LEVELS:
        return level
    domain, model, own = level.problem.domain, level.problem.model, []
    for point in model.probes.values():
        rank, cell, _ = locate(domain, point, model.real(domain)) or (-1, 0, None)
        own += [cell] * (rank == domain.comm.rank)
    assert level.marked is not None
    return replace(level, marked=np.union1d(level.marked, np.array(own, int)))
