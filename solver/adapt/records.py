"""What a run reports: its steps and its levels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Step:
    """One nonlinear step: a row of steps.csv."""

    step: int
    level: int
    iteration: int
    cells: int
    estimator: float
    increment: float
    residual: float
    damping: float
    linear_iterations: int
    work: int
    seconds: float


@dataclass(frozen=True)
class LevelRecord:
    """One mesh: a row of levels.csv."""

    level: int
    cells: int
    dofs: int
    steps: int
    estimator: float
    increment: float
    residual: float
    energy: float | None
    error: float | None
    marked: int
    work: int
    seconds: float


def rate(levels: Sequence[LevelRecord]) -> float | None:
    """The estimator's slope against cells; None if there are too few levels to tell."""
    late = [level for level in levels if 30 * level.cells >= levels[-1].cells]
    if len(levels) < 5 or len(late) < 3 or late[-1].cells < 8 * late[0].cells:
        return None
    return fitted_slope([level.cells for level in late], [level.estimator for level in late])


def fitted_slope(x: Sequence[float], y: Sequence[float | None], span: float = 30) -> float | None:
    """The slope of log y against log x, over the last factor `span` of x."""
    pairs = [(a, b) for a, b in zip(x, y, strict=True) if b and b > 0]
    pairs = [pair for pair in pairs if pair[0] * span >= pairs[-1][0]]
    if len({a for a, _ in pairs}) < 2:
        return None
    log_x, log_y = np.log(pairs).T
    return float(np.polyfit(log_x, log_y, 1)[0])
