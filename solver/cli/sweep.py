"""Carrying out the runs of a study, side by side on teams of ranks."""

import time
from bisect import bisect
from collections import ChainMap
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from mpi4py import MPI

from solver import __version__
from solver.cli import running
from solver.cli.console import Console
from solver.input.files import ProblemFiles, ProblemSource, shared
from solver.output import verdict
from solver.output.locked_folder import LockedFolder
from solver.output.writer import ResultWriter, Wanted
from solver.runtime.collective import meet, on_root, teams
from solver.runtime.errors import InputError, SolverError
from solver.storage.study import write_receipt
from solver.storage.tables import Json
from solver.studies.plan import Case, Manifest

LARGE = 500_000  # cells or dofs; a run with a greater budget gets all the ranks
IN_A_ROW = 4  # runs of a team between meetings, so that short and long ones even out
PATIENCE = 20  # wait this many times as long as writing study.json took, before doing so again

# A run's summary, or why it failed, or None if a signal has kept it from starting.
type _Ending = Json | Exception | None


class Sweep:
    """Runs the cases in rounds. All is collective, and `sources` are needed on rank 0 only."""

    def __init__(
        self,
        manifest: Manifest,
        sources: dict[str, ProblemSource],
        folder: Path,
        wanted: Wanted,
        console: Console,
        comm: MPI.Intracomm,
    ) -> None:
        self._manifest, self._folder, self._wanted = manifest, folder, wanted
        self._console, self._comm = console, comm
        self._numbers = {case.folder: k for k, case in enumerate(manifest.cases, 1)}
        self._sharing = len(manifest.cases) > 1 and any(map(_is_small, manifest.cases))
        self._sources = comm.bcast(sources) if self._sharing and comm.size > 1 else sources
        self._statuses: set[int] = set()
        self._next_save = 0.0

    def require_usable_input(self) -> None:
        """Raise the first run's error if no run can start."""
        errors = []
        for case in self._manifest.cases:
            try:
                running.start(self._files(case, self._comm), case.settings, self._comm)
                return
            except (InputError, SolverError) as error:
                errors.append(error)
            if self._signalled(self._comm):
                break
        raise errors[0]

    def run(self, finished: dict[str, Json]) -> set[int]:
        """The runs' exit statuses. `finished` has the summaries of those to skip, by folder."""
        comm, waiting = self._comm, []
        for case in self._manifest.cases:
            if summary := finished.get(case.folder):
                self._skip(case, summary)
            else:
                waiting.append(case)
        while waiting and not self._signalled(comm):
            on_root(comm, self._save)
            cases = self._next_round(waiting)
            del waiting[: len(cases)]
            endings = self._side_by_side(cases)
            for case in cases:
                if _is_starved(endings[case.folder], shares_memory=len(cases) > 1):
                    self._sharing = False
                    waiting.append(case)
                else:
                    self._record(case, endings[case.folder])
        on_root(comm, lambda: self._save(now=True))
        return self._statuses

    def _next_round(self, waiting: list[Case]) -> list[Case]:
        ranks = self._comm.size
        if ranks == 1 or not self._sharing:
            return waiting[:1]
        small = list(takewhile(_is_small, waiting[: ranks * IN_A_ROW]))
        return small if len(small) == ranks * IN_A_ROW else small[:ranks] or waiting[:1]

    def _side_by_side(self, cases: list[Case]) -> ChainMap[str, _Ending]:
        """Deal the cases out to teams, and tell all ranks how each has ended."""
        comm = self._comm
        team, leaders = teams(comm, min(len(cases), comm.size))
        dealt = cases[bisect(leaders, comm.rank) - 1 :: len(leaders)]
        endings = {case.folder: self._attempt(case, team, len(cases) > 1) for case in dealt}
        meet(comm)
        return ChainMap(*comm.allgather(endings if team.rank == 0 else {}))

    def _attempt(self, case: Case, team: MPI.Intracomm, shares_memory: bool) -> _Ending:
        if self._signalled(team):
            return None
        try:
            summary = self._solved(case, team)
            if summary["status"] != "interrupted" and not _is_starved(summary, shares_memory):
                run, digest = self._folder / case.folder, self._manifest.digest(case)
                on_root(team, lambda: write_receipt(run, digest))
        except InputError as error:
            return None if self._signalled(team) else error  # a signal also ends Gmsh
        except (SolverError, OSError) as error:
            return error
        return summary

    def _solved(self, case: Case, team: MPI.Intracomm) -> Json:
        files = self._files(case, team)
        run, physics = running.start(files, case.settings, team)
        for note in run.model.description if case is self._manifest.cases[0] else ():
            self._console.say(note)
        with LockedFolder(team, self._folder / case.folder, "", may_hold_files=True) as folder:
            results = ResultWriter(folder, physics, files, self._wanted)
            return running.execute(run, results, self._console, lambda _: None)

    def _files(self, case: Case, team: MPI.Intracomm) -> ProblemFiles:
        files = shared(team, lambda: self._sources[case.problem].files(case.parameters))
        return replace(files, probes=self._manifest.probes, accept=frozenset(self._manifest.accept))

    def _signalled(self, team: MPI.Intracomm) -> bool:
        return bool(team.allreduce(int(self._console.signal), MPI.MAX))

    def _save(self, now: bool = False) -> None:
        start = time.monotonic()
        if now or start >= self._next_save:
            self._manifest.write(self._folder)
            self._next_save = start + PATIENCE * (time.monotonic() - start)

    def _skip(self, case: Case, summary: Json) -> None:
        version = summary["versions"]["picard-afem"]
        by = "" if version == __version__ else f" by release {version}"
        self._statuses.add(self._status(summary))
        self._console.say(f"{self._title(case)}: already finished{by}, skipped")

    def _record(self, case: Case, ending: _Ending) -> None:
        manifest, console = self._manifest, self._console
        if isinstance(ending, OSError):
            raise ending
        if isinstance(ending, Exception):
            run = self._folder / case.folder
            manifest.failed[case.folder] = str(ending).replace(str(run), run.name)
            self._statuses.add(2 if isinstance(ending, InputError) else 1)
            console.warn(f"{self._title(case)}: failed. {ending}", prefix="")
        elif ending and ending["status"] == "interrupted":
            console.say(f"{self._title(case)}: interrupted")
        elif ending:
            manifest.finished[case.folder] = manifest.digest(case)
            self._statuses.add(self._status(ending))
            console.say(f"{self._title(case)}: {_brief(ending)}")
            for warning in () if manifest.paper else ending["warnings"]:
                console.warn(f"{case.label}: {warning}" if len(manifest.cases) > 1 else warning)

    def _title(self, case: Case) -> str:
        return f"[{self._numbers[case.folder]}/{len(self._numbers)}] {case.label}"

    def _status(self, summary: Json) -> int:
        # Some of the paper's runs iterate too little on purpose.
        excuse = {"iteration": "unfinished"} if self._manifest.paper else {}
        return running.exit_status(summary | excuse)


def _is_small(case: Case) -> bool:
    return all((case.settings.get(name) or 0) <= LARGE for name in ("max_cells", "max_dofs"))


def _is_starved(ending: _Ending, shares_memory: bool) -> bool:
    """Whether a run deserves another try, with the memory to itself."""
    return shares_memory and isinstance(ending, dict) and ending["stopped_by"] == "memory"


def _brief(summary: Json) -> str:
    status = summary["status"] + (" (short of its goal)" if running.exit_status(summary) else "")
    rate = "" if summary["rate"] is None else f", rate {summary['rate']:.2f}"
    answer = "".join(f". {line}" for line in verdict.quantities(summary)[:1])
    return (
        f"{status}, {summary['cells']:,} cells, estimator {summary['estimator']:.3e}{rate}, "
        f"{summary['timings']['total']:.1f} s{answer}"
    )
