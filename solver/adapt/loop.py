"""The paper's adaptive algorithm, as the full sequence of its steps."""

from collections.abc import Callable, Iterator

from solver.adapt.iteration import Iteration
from solver.adapt.level import Level, Start


def adapt(
    start: Start,
    lam: float,
    iterate: Callable[[Start], Iteration],
    assess: Callable[[Level], Level],
    mark: Callable[[Level], Level],
    refine: Callable[[Level], Start],
) -> Iterator[Level]:
    """Yield the level after every step, without end. The last on a mesh has its cells marked.

    A mesh is settled when the step is at most lambda times the estimator: the "lambda rule".
    Beyond the paper, `assess` adds what quadrature misses, and the intervals that are asked for.
    """
    iteration = iterate(start)
    del start  # it would keep the first mesh alive
    while True:
        level = iteration.step()
        settled = level.update.size <= lam * level.indicators.total
        if iteration.finished(level, settled):
            del iteration  # free its matrix before the rest
            yield (level := mark(assess(level)))
            iteration = iterate(refine(level))
        else:
            yield level
