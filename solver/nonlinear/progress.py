"""Watching the steps on one mesh for round-off and for stalling."""

from dataclasses import dataclass

from solver.runtime.errors import SolverError

PATIENCE = 200  # steps in which the residual must fall by one per cent


@dataclass
class Progress:
    """`rounded_off` tells that more steps are futile. An estimator up to `floor` is round-off."""

    degree: int
    steps: int = 0
    rounded_off: bool = False
    floor: float = -1.0
    _best: float = float("inf")
    _best_step: int = 0
    _milestone: float = float("inf")
    _milestone_step: int = 0

    def record(self, residual: float, noise: float) -> None:
        self.steps += 1
        if residual < self._best:
            self._best, self._best_step = residual, self.steps
        if residual < 0.99 * self._milestone:
            self._milestone, self._milestone_step = residual, self.steps
        tiny = residual <= 1e4 * noise
        self.rounded_off = residual <= noise or (tiny and self.steps - self._best_step >= 3)
        self.floor = 30 * self.degree * max(noise, residual * self.rounded_off) if tiny else -1.0
        if not self.rounded_off and self.steps - self._milestone_step >= PATIENCE:
            raise SolverError(
                f"The iteration stalled: in {PATIENCE} steps the residual has not fallen below "
                f"{self._milestone:.3e}. Try another method, or a larger lambda."
            )
