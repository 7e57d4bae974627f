"""Work that can fail on some ranks, made to fail on all, so that none is left waiting."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI
from mpi4py.util import pkl5

from solver.runtime.errors import InputError, SolverError, Stopped

_SHARED = (InputError, SolverError, Stopped, OSError)
_lasting: list[MPI.Intracomm] = []
_teams: dict[tuple[int, int], MPI.Intracomm] = {}  # like those, never freed


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise the first rank's error on all. The block must hold nothing collective."""
    failure = None
    try:
        yield
    except _SHARED as error:
        if comm.size == 1:
            raise
        failure = error
    if comm.size > 1:
        meet(comm)
        for failed in comm.allgather(failure):
            if failed is not None:
                raise failed


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do the work on rank 0, and share its result or its error."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = work()
    return large(comm).bcast(result) if comm.size > 1 else result  # type: ignore[return-value]


def large(comm: MPI.Comm) -> pkl5.Intracomm:
    """The communicator, for objects of any size. Before MPI 4, other pickles end at 2 GiB."""
    return pkl5.Intracomm(comm)


def lasting(comm: MPI.Intracomm) -> MPI.Intracomm:
    """A communicator of the same ranks that is never freed. Collective.

    A mesh's own is unsafe (see `Domain`), and PETSc's last objects on it would never be collected.
    """
    for known in _lasting:
        if known.Compare(comm) == MPI.CONGRUENT:
            return known
    _lasting.append(comm.Dup())
    return _lasting[-1]


def team_of(comm: MPI.Intracomm, count: int) -> tuple[MPI.Intracomm, int]:
    """This rank's among so many teams of neighbouring ranks, and that team's number."""
    number, key = ((comm.rank + 1) * count - 1) // comm.size, (comm.py2f(), count)
    if count > 1 and key not in _teams:
        _teams[key] = MPI.Intracomm(comm.Split(number))
    return _teams.get(key, comm), number


def meet(comm: MPI.Comm, seconds: float = float("inf")) -> bool:
    """A barrier that leaves the processor to others. False if the time ran out."""
    request, start = comm.Ibarrier(), time.monotonic()
    while not request.Test():
        waited = time.monotonic() - start
        if waited > seconds:
            return False
        if waited > 0.002:
            time.sleep(min(waited / 10, 0.02))
    return True
