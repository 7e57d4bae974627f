"""A problem as the user has posed it."""

from collections.abc import Callable, Mapping

from meshes.distributed.tags import Tagged
from meshes.records import frozen
from solver.adapt.outcome import Outcome
from solver.adapt.run import Run
from solver.input.files import ProblemFiles
from solver.physics import Physics
from solver.problem.model import Model
from solver.problem.requests import Request
from solver.problem.settings import Settings
from solver.quantities.answers import Kept


@frozen()
class LoadedProblem:
    """One from code has no `files`, nor a `request` to read the table of a further quantity."""

    model: Model
    physics: Physics
    settings: Settings
    tagged: Tagged
    files: ProblemFiles | None = None
    request: Callable[[dict[str, object]], Request] | None = None

    def run(
        self,
        settings: Settings,
        past: Outcome | None = None,
        requests: Mapping[str, Request] | None = None,
        kept: Kept | None = None,
    ) -> Run:
        """One that has yet to take its first step; the rest is as in `Run`. Collective."""
        run = Run(self.model, settings, self.physics.review, past, requests, kept)
        for material in run.discretisation.materials:
            run.note([*self.physics.law_warnings(material.examined)])
        return run
