"""The records of a step and of a finished level."""

from collections.abc import Sequence

from solver.adapt.level import Level
from solver.adapt.records import LevelRecord, Step
from solver.discrete.state import energy
from solver.quantities.error import ExactError


def step_record(level: Level, earlier: Sequence[Step], seconds: float) -> Step:
    cells, update = level.solution.space.domain.total_cells, level.update
    return Step(
        step=len(earlier),
        level=level.number,
        iteration=level.steps,
        cells=cells,
        estimator=level.indicators.total,
        increment=update.increment,
        residual=update.residual,
        damping=update.damping,
        linear_iterations=update.linear_iterations,
        work=cells + (earlier[-1].work if earlier else 0),
        seconds=seconds,
    )


def level_record(level: Level, step: Step, error: ExactError | None) -> LevelRecord:
    """`step` is its last. Collective."""
    u, space = level.solution, level.solution.space
    assert level.marked is not None
    return LevelRecord(
        level=level.number,
        cells=step.cells,
        dofs=space.dof_map.size_global,
        steps=step.iteration,
        estimator=step.estimator,
        increment=step.increment,
        residual=step.residual,
        energy=energy(u) if space.discretisation.symmetric else None,
        error=error(u) if error else None,
        marked=space.comm.allreduce(len(level.marked)),
        work=step.work,
        seconds=step.seconds,
    )
