"""The command study, which carries out its runs side by side on teams of ranks."""

import time
from argparse import Namespace
from collections import ChainMap
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path

from mpi4py import MPI

from solver import __version__
from solver.cli import running
from solver.cli.arguments import accept_of, parameters_of, probes_of, settings_of
from solver.cli.console import Console
from solver.input.files import ProblemFiles, ProblemSource, read_source, shared
from solver.output import verdict
from solver.output.locked_folder import LockedFolder
from solver.output.writer import ResultWriter, Wanted
from solver.problem.settings import checked
from solver.runtime.collective import meet, on_root, team_of
from solver.runtime.errors import InputError, SolverError
from solver.storage.formats import LEVELS, STUDY
from solver.storage.tables import Json
from solver.studies import earlier, paper
from solver.studies.plan import Case, Manifest, combinations
from solver.studies.report import report

LARGE = 500_000  # cells or dofs; a run with a greater budget gets all the ranks
IN_A_ROW = 4  # runs of a team between meetings, so that short and long ones even out
PATIENCE = 20  # wait this many times as long as writing study.json took, before doing so again

# A run's summary, or why it failed, or None if a signal has kept it from starting.
type _Ending = Json | Exception | None


def study(arguments: Namespace, console: Console, comm: MPI.Intracomm) -> int:
    sweep = Sweep(arguments, console, comm)
    output, overwrite = arguments.output, arguments.overwrite
    continued = bool(output) and on_root(comm, (output / STUDY).exists)
    if output and not continued and on_root(comm, (output / LEVELS).exists):
        raise InputError(f"{output} holds a single run. Give this study a folder of its own.")
    replacing = overwrite and bool(output) and on_root(comm, output.exists)
    name = "paper" if arguments.paper else f"{Path(arguments.problem).stem}-study"
    with LockedFolder(comm, output, name, continued or overwrite) as folder:
        statuses = sweep.run(folder, continued, replacing)
        stopped = comm.allreduce(int(console.signal), MPI.MAX)
        for warning in on_root(comm, lambda: report(folder, not (arguments.no_plots or stopped))):
            console.warn(warning)
    console.say(f"Results are in {folder}")
    if stopped:
        options = f"--output {folder}{' and without --overwrite' if overwrite else ''}"
        console.warn(f"Interrupted. To go on, repeat the command with {options}", prefix="")
        return 128 + stopped
    if {1, 2} & statuses:
        return 2 if statuses == {2} else 1
    return max(statuses)


def _cases(arguments: Namespace) -> list[Case]:
    settings, parameters = settings_of(arguments), parameters_of(arguments)
    if arguments.paper:
        if arguments.problem or parameters or arguments.probe or settings.keys() - {"max_cells"}:
            raise InputError("study --paper takes no problem, and no setting but --max-cells.")
        return paper.cases(checked("max_cells", settings.get("max_cells", paper.DEFAULT_CELLS)))
    if not arguments.problem:
        raise InputError("study needs a PROBLEM, or --paper.")
    return combinations(arguments.problem, settings, parameters)


class Sweep:
    """Runs a study's cases in rounds. All is collective."""

    def __init__(self, arguments: Namespace, console: Console, comm: MPI.Intracomm) -> None:
        self._console, self._comm = console, comm
        self._sources: dict[str, ProblemSource] = {}  # on rank 0, and on all if they form teams
        self._manifest = manifest = on_root(comm, lambda: self._planned(arguments))
        checkpoints = not (arguments.no_checkpoint or arguments.paper)
        self._wanted = Wanted(plots=False, checkpoints=checkpoints)
        self._numbers = {case.folder: k for k, case in enumerate(manifest.cases, 1)}
        self._sharing = len(manifest.cases) > 1 and any(map(_is_small, manifest.cases))
        if self._sharing and comm.size > 1:
            self._sources = comm.bcast(self._sources)
        self._statuses: set[int] = set()
        self._next_save = 0.0

    def _planned(self, arguments: Namespace) -> Manifest:
        """Reads all the input, once and for all."""
        names = {}
        cases, probes, accept = _cases(arguments), probes_of(arguments), accept_of(arguments)
        for problem in dict.fromkeys(case.problem for case in cases):
            # A mistake in the file or in a parameter's name is the same for every run.
            source = read_source(problem, dict.fromkeys(cases[0].parameters))
            names[problem], self._sources[source.name] = source.name, source
        cases = [replace(case, problem=names[case.problem]) for case in cases]
        digest = earlier.source_digest(list(self._sources.values()))
        return Manifest(cases, arguments.paper, source=digest, probes=probes, accept=sorted(accept))

    def run(self, folder: Path, continued: bool, replacing: bool) -> set[int]:
        """The runs' exit statuses."""
        comm, finished = self._comm, dict[str, Json]()
        self._folder = folder
        if replacing:
            self._require_usable_input()
            on_root(comm, lambda: earlier.clear(folder, self._manifest))
        elif continued:
            go_on = partial(earlier.go_on, folder, self._manifest, self._sources)
            self._manifest, finished = on_root(comm, go_on)
        for case in self._manifest.cases:
            if case.folder in finished:
                self._skip(case, finished[case.folder])
        self._solve([case for case in self._manifest.cases if case.folder not in finished])
        on_root(comm, lambda: self._manifest.write(folder))
        return self._statuses

    def _require_usable_input(self) -> None:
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

    def _solve(self, waiting: list[Case]) -> None:
        comm = self._comm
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

    def _next_round(self, waiting: list[Case]) -> list[Case]:
        ranks = self._comm.size
        if ranks == 1 or not self._sharing:
            return waiting[:1]
        small = list(takewhile(_is_small, waiting[: ranks * IN_A_ROW]))
        return small if len(small) == ranks * IN_A_ROW else small[:ranks] or waiting[:1]

    def _side_by_side(self, cases: list[Case]) -> ChainMap[str, _Ending]:
        """Deal the cases out to teams, and tell all ranks how each has ended."""
        comm, count = self._comm, min(len(cases), self._comm.size)
        team, number = team_of(comm, count)
        dealt = cases[number::count]
        endings = {case.folder: self._attempt(case, team, len(cases) > 1) for case in dealt}
        meet(comm)
        return ChainMap(*comm.allgather(endings if team.rank == 0 else {}))

    def _attempt(self, case: Case, team: MPI.Intracomm, shares_memory: bool) -> _Ending:
        if self._signalled(team):
            return None
        try:
            summary = self._solved(case, team)
            if summary["status"] != "interrupted" and not _is_starved(summary, shares_memory):
                on_root(team, lambda: self._manifest.write_receipt(self._folder, case))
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

    def _save(self) -> None:
        start = time.monotonic()
        if start >= self._next_save:
            self._manifest.write(self._folder)
            self._next_save = start + PATIENCE * (time.monotonic() - start)

    def _skip(self, case: Case, summary: Json) -> None:
        version = summary["versions"]["picard-afem"]
        by = "" if version == __version__ else f" by release {version}"
        self._statuses.add(running.exit_status(summary, may_be_slow=self._manifest.paper))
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
            # Some of the paper's runs iterate too little on purpose.
            self._statuses.add(running.exit_status(ending, may_be_slow=manifest.paper))
            console.say(f"{self._title(case)}: {_brief(ending)}")
            for warning in () if manifest.paper else ending["warnings"]:
                console.warn(f"{case.label}: {warning}" if len(manifest.cases) > 1 else warning)

    def _title(self, case: Case) -> str:
        return f"[{self._numbers[case.folder]}/{len(self._numbers)}] {case.label}"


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
