"""The stop rules that a finished level can meet."""

from collections.abc import Sequence

import numpy as np

from meshes.refine.bisection import at_precision_limit
from solver.adapt.context import Context
from solver.adapt.footprint import Footprint
from solver.adapt.level import Level
from solver.adapt.records import LevelRecord
from solver.bound.oscillation import dirichlet_data_in_space
from solver.errors import InputError


class StopRules:
    """Methods are collective."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self._footprint = Footprint(context)

    def met(self, level: Level, marked: np.ndarray, levels: Sequence[LevelRecord]) -> str | None:
        """The first rule that this level, the last of `levels`, meets."""
        record, settings, floor = levels[-1], self.context.settings, level.progress.floor
        if level.vanished:
            # An estimator that has crept down to round-off tells nothing about exactness.
            sudden = len(levels) == 1 or levels[-2].estimator > 1e4 * floor
            flux = level.indicators.flux
            load = level.problem.loads[1]
            at_rest = flux <= floor and not level.problem.dot(load, load)
            small = record.estimator <= 1e-8 * flux or at_rest
            if sudden and small and dirichlet_data_in_space(level.problem):
                return "exact"
        if met := level.tolerance_met():
            return met
        if settings.accuracy and self._accurate(level, settings.accuracy):
            return "accuracy"
        for rule, value in (
            ("max_cells", record.cells),
            ("max_dofs", record.dofs),
            ("max_levels", len(levels)),
        ):
            if (limit := getattr(settings, rule)) and value >= limit:
                return rule
        with self.context.timer("mark"):
            comm = self.context.model.comm
            if level.vanished or comm.allreduce(at_precision_limit(level.domain, marked)):
                return "precision"
        return None if self._footprint.allows_next(levels) else "memory"

    def _accurate(self, level: Level, accuracy: float) -> bool:
        """Compute the bound only where the estimator predicts that it is small enough."""
        memory, flux = self.context.memory, level.indicators.flux
        # A bound that just misses is paid for in vain, hence the margin.
        promising = flux and 1.05 * memory.sharpness * level.error_estimate / flux <= accuracy
        if not (promising or level.known_bound):
            return False
        bound = level.bound()
        if bound.stored < 0:
            raise InputError(
                "accuracy is relative to the stored energy, which is negative because the flux "
                "does not vanish with the gradient. Use rtol or atol."
            )
        if bound.relative is not None and bound.relative < np.inf:
            memory.sharpness = bound.relative * flux / max(level.error_estimate, 1e-300)
        return bound.meets(accuracy)
