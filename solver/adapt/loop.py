"""The paper's adaptive algorithm, as the full sequence of its steps."""

from collections.abc import Generator

import numpy as np

from solver.adapt.level import Level


def adapt(level: Level, lam: float) -> Generator[tuple[Level, np.ndarray | None], None, None]:
    """Yield the level after every step, with the marked cells once it is settled. Never ends."""
    while True:
        update = level.step()
        indicators = level.estimate()
        settled = level.finished(update.size <= lam * indicators.total)
        marked = level.mark(level.audit().squares) if settled else None
        yield level, marked
        if marked is not None:
            level = level.refined(marked)
