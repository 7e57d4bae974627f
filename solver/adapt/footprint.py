"""Whether the next level fits into memory."""

import os
import resource
from collections.abc import Sequence
from itertools import pairwise
from math import comb
from pathlib import Path

from mpi4py import MPI

import psutil

from solver.adapt.prediction import expectation
from solver.adapt.records import LevelRecord
from solver.problem.settings import Settings

SMALL = 30e6  # bytes; a level that needs less is assumed to fit
RESERVE = 40e6  # on each rank, for libraries and kernels that are loaded later
MODEST = 2.2  # growth; a run goes on while there is room for so much
PROOF = 4  # how many times the memory of a solve a proof takes


class Footprint:
    """Scales the run's peak so far by the growth of the mesh."""

    def __init__(self, settings: Settings, dimension: int, comm: MPI.Comm) -> None:
        self._dimension, self._comm, near = dimension, comm, expectation(settings, dimension).near
        self._growth = near * settings.growth if settings.growth > 1 else 1
        self._base, self._earlier_peak = psutil.Process().memory_info().rss, _peak()
        # For what cannot have been measured yet: a resumed run's first solve, and the proof.
        self._per_cell = 100 * dimension + 45 * comb(settings.degree + dimension, dimension) ** 2
        if settings.bound or settings.accuracy or settings.goal_rtol:
            self._per_cell *= PROOF
        if comm.size > 1:  # matrices are copied once more, and repartitioning holds the mesh twice
            self._per_cell = int(1.6 * self._per_cell)

    def allows_next(self, levels: Sequence[LevelRecord]) -> bool:
        """Collective."""
        most, recent = 2**self._dimension, pairwise(levels[-4:])
        gain = max(((b.cells - a.cells) / max(a.marked, 1) for a, b in recent), default=most)
        cells = min(levels[-1].cells + 1.1 * gain * levels[-1].marked, most * levels[-1].cells)
        return self._fits(max(cells, min(self._growth, MODEST) * levels[-1].cells), levels)

    def room(self, levels: Sequence[LevelRecord]) -> float:
        """The cells to which a level must keep that would grow by more. Collective."""
        growth = self._growth
        while growth > MODEST and not self._fits(growth * levels[-1].cells, levels):
            growth = max(0.8 * growth, MODEST)
        return growth * levels[-1].cells if growth < self._growth else float("inf")

    def _fits(self, cells: float, levels: Sequence[LevelRecord]) -> bool:
        comm = self._comm
        if (needed := self._per_cell * cells) < SMALL:
            return True
        memory = psutil.Process().memory_info()
        held = memory.rss - self._base
        peak = _peak() - self._base if _peak() > self._earlier_peak else held
        more = max(needed / comm.size, peak * cells / levels[-1].cells) + RESERVE - held
        free = min(psutil.virtual_memory().available, cgroup_room())
        host = os.uname().nodename
        on_host = sum(extra for name, extra in comm.allgather((host, more)) if name == host)
        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        addressable = limit < 0 or memory.vms + 1.3 * more < limit
        return all(comm.allgather(on_host < 0.95 * free and addressable))


def _peak() -> int:
    """Of the whole process, in bytes."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if psutil.MACOS else 1024)


def cgroup_room(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> float:
    """The bytes left under the tightest limit of this process's cgroups, v1 or v2."""
    room = float("inf")
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        top, names, prefix = root, ("memory.max", "memory.current"), ""
        if controllers:
            top, names = root / "memory", ("memory.limit_in_bytes", "memory.usage_in_bytes")
            prefix = "total_"
        # Inside a container, the group named is often mounted as the root.
        for folder in (top / path for path in (Path(group[1:]), *Path(group[1:]).parents)):
            try:
                limit, used = (int((folder / name).read_text()) for name in names)
                stat = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
            except (OSError, ValueError):  # no such group here, or the limit is "max"
                continue
            cached = sum(int(stat.get(prefix + key, 0)) for key in ("active_file", "inactive_file"))
            room = min(room, limit - used + cached)
    return room
