"""A problem as the user has posed it."""

from dataclasses import dataclass
from functools import partial

from meshes.distributed.tags import Tagged
from solver.adapt.run import Run
from solver.input.files import ProblemFiles
from solver.physics import Physics
from solver.physics.overdriven import beyond_tables
from solver.problem.model import Model
from solver.problem.settings import Settings


@dataclass(frozen=True, eq=False)
class Posed:
    """`settings` are those of the problem's file, and `files` None for a problem from code."""

    model: Model
    physics: Physics
    settings: Settings
    tagged: Tagged
    files: ProblemFiles | None = None

    def run(self, settings: Settings) -> Run:
        """A run that has yet to take its first step. Collective."""
        run = Run(self.model, settings, partial(beyond_tables, physics=self.physics))
        for material in run.discretisation.materials:
            run.warnings += self.physics.law_warnings(material.examined)
        return run
