"""A run's time: where it goes, and when the run must stop what it is doing."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from mpi4py import MPI

LEAST_EXTRA = 2.0  # seconds that the last level's bound may take after the deadline


class Interrupted(Exception):
    """Raised on all ranks, to leave a level unfinished."""


class OutOfTime(Exception):
    """Likewise, once `max_seconds` have passed."""


@dataclass
class Clock:
    """Times are those of `time.perf_counter`.

    Attributes:
        deadline: From then on, work is wound up.
        cut_off: From then on, unfinished work is given up.
        signalled: Tells whether this rank has been asked to stop.
        timings: The seconds that each phase has taken.
    """

    comm: MPI.Comm
    deadline: float = float("inf")
    cut_off: float = float("inf")
    signalled: Callable[[], bool] | None = None
    timings: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    _phases: list[str] = field(default_factory=list)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Time that is spent in a nested phase counts for that phase alone."""
        self._phases.append(name)
        start = time.monotonic()
        try:
            yield
        finally:
            seconds = time.monotonic() - start
            self.timings[self._phases.pop()] += seconds
            if self._phases:
                self.timings[self._phases[-1]] -= seconds

    def heed(self) -> None:
        """Collective. It stands between long phases, since a batch system waits only so long."""
        if self.signalled or self.cut_off < float("inf"):
            cause = 2 if self.signalled and self.signalled() else int(self.expired())
            if cause := self.comm.allreduce(cause, MPI.MAX):
                raise Interrupted if cause == 2 else OutOfTime

    def expired(self) -> bool:
        """Whether the next `heed` is sure to raise. Not collective."""
        return time.perf_counter() > self.cut_off or bool(self.signalled and self.signalled())

    def late(self) -> bool:
        """Whether this rank should wind up what it is doing. Not collective."""
        return time.perf_counter() > self.deadline or self.expired()

    def overdue(self) -> bool:
        """Whether the deadline has passed. Collective."""
        return self.deadline < float("inf") and self.comm.bcast(time.perf_counter() > self.deadline)

    def extend(self, seconds: float) -> None:
        """Grant some more time, from the deadline or from now."""
        seconds = max(seconds, LEAST_EXTRA)
        self.cut_off = max(self.deadline, time.perf_counter()) + seconds
        self.deadline = self.cut_off - seconds / 2
