"""A run's time: where it goes, and when the run must stop what it is doing."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from mpi4py import MPI

from solver.runtime.errors import Stopped

LEAST_GRACE = 2.0  # seconds that a proof may take once `max_seconds` have passed
GRACE = 0.25  # or this share of them, if that is more


class Interrupted(Stopped):
    """By a signal."""


class OutOfTime(Stopped):
    """`max_seconds` have passed."""


_CAUSES = {1: OutOfTime, 2: Interrupted}


@dataclass
class Clock:
    """Times are those of `time.perf_counter`.

    Attributes:
        has_result: Until a level is finished, only a proof can run out of time.
        signalled: Tells whether this rank has been asked to stop.
        timings: The seconds that each phase has taken.
    """

    comm: MPI.Comm
    max_seconds: float | None = None
    has_result: bool = False
    signalled: Callable[[], bool] | None = None
    timings: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    _started: float = field(default_factory=lambda: time.perf_counter())
    _in_grace: bool = False
    _late_since: float | None = None
    _phases: list[str] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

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

    @contextmanager
    def grace(self) -> Iterator[None]:
        """For a proof, without which the work so far would give no answer."""
        self._in_grace = True
        try:
            yield
        finally:
            self._in_grace = False

    @property
    def stop(self) -> Callable[[], None] | None:
        """A callback that raises `Stopped` on this rank alone; None if nothing can stop the run."""
        return self._stop if self.signalled or self.max_seconds else None

    def raise_if_stopped(self) -> None:
        """Collective. It stands between long phases, since a batch system waits only so long."""
        if self.stop and (cause := self.comm.allreduce(self._cause(), MPI.MAX)):
            raise _CAUSES[cause]

    def _stop(self) -> None:
        if cause := self._cause():
            raise _CAUSES[cause]

    def _cause(self) -> int:
        if self.signalled and self.signalled():
            return 2
        if not (self.max_seconds and self._late()):
            return 0
        if not self._in_grace:
            return int(self.has_result)
        if self._late_since is None:  # a long step before it takes none of the grace
            self._late_since = self.seconds
        return int(self.seconds - self._late_since > max(LEAST_GRACE, GRACE * self.max_seconds))

    def overdue(self) -> bool:
        """Whether `max_seconds` have passed. Collective."""
        return bool(self.max_seconds) and self.comm.bcast(self._late())

    def _late(self) -> bool:
        return self.seconds >= (self.max_seconds or float("inf"))
