"""All that results are made from."""

from collections.abc import Mapping, Sequence
from dataclasses import field

from meshes.records import frozen
from meshes.slips import Slip
from solver.adapt.history import Entries, History
from solver.adapt.level import Level
from solver.adapt.records import LevelRecord, Step
from solver.certificate.energy import EnergyBound
from solver.problem.model import Model
from solver.problem.settings import TOLERANCES, Settings


@frozen()
class Outcome:
    """A run at one moment.

    Attributes:
        last: The last finished level, which is what results describe.
        stopped_by: Set once the run has ended, unless it failed.
        distance: If the iteration has not converged, the relative distance that is left.
        iteration: "converged", "unfinished" or "slow"; None unless a stop rule ended the run.
        complete: False if a stop came before the answers of the last level.
        evaluations: How often the bound was computed.
    """

    model: Model
    settings: Settings
    levels: Sequence[LevelRecord] = ()
    steps: Sequence[Step] = ()
    last: Level | None = None
    history: History = field(default_factory=History)
    timings: Mapping[str, float] = field(default_factory=dict)
    seconds: float = 0.0
    warnings: Sequence[str] = ()
    accepted: Sequence[Slip] = ()
    stopped_by: str | None = None
    distance: float | None = None
    iteration: str | None = None
    failure: str | None = None
    complete: bool = False
    evaluations: int = 0

    @property
    def status(self) -> str:
        if self.stopped_by in (None, "interrupted"):
            return self.stopped_by or "failed"
        met = self.stopped_by in (*TOLERANCES, "exact") and self.distance is None
        return "converged" if met else "budget"

    @property
    def bound(self) -> EnergyBound | None:
        """That of the last level, if it was computed."""
        answers = self.last and self.last.answers
        return answers.bound if answers and not self.failure else None

    @property
    def quantities(self) -> Entries:
        if self.failure or not self.last:
            return {}
        names = [*self.model.requests, *self.history.best]
        return self.history.reported(self.last, dict.fromkeys(names), self.status == "converged")
