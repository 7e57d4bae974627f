"""Carrying out the runs of a study, side by side on teams of ranks."""

import hashlib
import json
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from mpi4py import MPI

import numpy as np

from solver import __version__
from solver.cli import running
from solver.cli.console import Console
from solver.input.files import ProblemFiles, read_files
from solver.output import verdict
from solver.output.claim import claimed
from solver.output.writer import ResultWriter, Wanted
from solver.runtime.collective import meet, on_root, teams
from solver.runtime.errors import InputError, SolverError
from solver.storage.formats import LEVELS, SUMMARY, SUMMARY_VERSION
from solver.storage.tables import Json, read_json
from solver.studies.plan import Case, Manifest

LARGE = 500_000  # cells or dofs
IN_A_ROW = 4  # runs of a team between meetings, so that short and long ones even out

# A run's summary, and whether it was there already; or why it failed.
type _Outcome = tuple[Json, bool] | Exception


class Sweep:
    """Runs the cases in rounds, on teams of ranks. All is collective."""

    def __init__(
        self,
        manifest: Manifest,
        folder: Path,
        probes: dict[str, list[float]],
        accept: frozenset[str],
        wanted: Wanted,
        console: Console,
        comm: MPI.Intracomm,
    ) -> None:
        self._manifest, self._folder, self._probes = manifest, folder, probes
        self._accept, self._wanted, self._console, self._comm = accept, wanted, console, comm
        self._large = [case for case in manifest.cases if _is_large(case)]
        self._statuses: dict[str, int] = {}

    def run(self) -> list[int]:
        """The exit status of each run."""
        comm, waiting = self._comm, list(self._manifest.cases)
        while waiting and not comm.allreduce(int(self._console.signal), MPI.MAX):
            most = comm.size * IN_A_ROW if comm.size > 1 else 1
            small = list(takewhile(lambda case: case not in self._large, waiting[:most]))
            small = small if len(small) == most else small[: comm.size]
            cases, waiting = small or waiting[:1], waiting[len(small) or 1 :]
            for case, outcome in zip(cases, self._round(cases), strict=True):
                if outcome is None:
                    continue
                starved = isinstance(outcome, tuple) and outcome[0]["stopped_by"] == "memory"
                if starved and len(cases) > 1:  # it had to share the memory with other runs
                    self._manifest.finished.pop(case.folder, None)
                    self._large += [case, *waiting]
                    waiting.append(case)
                else:
                    self._tell(case, outcome)
        return list(self._statuses.values())

    def _round(self, cases: list[Case]) -> list[_Outcome | None]:
        """None for a run that a signal has kept from starting."""
        comm, manifest = self._comm, self._manifest
        team, leaders = teams(comm, count := min(len(cases), comm.size))
        own = cases[int(np.searchsorted(leaders, comm.rank, "right")) - 1 :: count]

        def gathered[T](values: list[T]) -> list[T]:
            meet(comm)
            everyones = comm.allgather(values)
            return [everyones[leaders[k % count]][k // count] for k in range(len(cases))]

        inputs = [self._read(case, team) for case in own]
        kept = gathered([isinstance(found, tuple) for found, _ in inputs])
        for case, skipped in zip(cases, kept, strict=True):
            if not skipped and manifest.finished.pop(case.folder, "") != "":
                self._console.say(
                    f"{case.label}: the earlier results are out of date, and replaced"
                )
        on_root(comm, lambda: manifest.write(self._folder))
        outcomes = gathered(
            [
                (
                    self._attempt(case, found, team) if isinstance(found, ProblemFiles) else found,
                    key,
                )
                for case, (found, key) in zip(own, inputs, strict=True)
            ]
        )
        for case, (outcome, digest) in zip(cases, outcomes, strict=True):
            if isinstance(outcome, tuple) and outcome[0]["status"] != "interrupted":
                manifest.finished[case.folder] = digest
        on_root(comm, lambda: manifest.write(self._folder))
        return [outcome for outcome, _ in outcomes]

    def _read(self, case: Case, team: MPI.Intracomm) -> tuple[ProblemFiles | _Outcome, str]:
        """Its files, unless it is finished already or they are faulty; and their digest."""
        try:
            files = read_files(case.problem, case.parameters, team)
            files = replace(files, probes=self._probes, accept=self._accept)
            digest, kept = on_root(team, lambda: _digest(case, files)), None
            if self._manifest.finished.get(case.folder) == digest:
                kept = on_root(team, lambda: _kept(self._folder / case.folder))
        except (InputError, OSError) as error:
            return error, ""
        return (kept, True) if kept else files, digest

    def _attempt(self, case: Case, files: ProblemFiles, team: MPI.Intracomm) -> _Outcome | None:
        if team.allreduce(int(self._console.signal), MPI.MAX):
            return None
        try:
            return self._solved(case, files, team)
        except (InputError, SolverError, OSError) as error:
            return error

    def _solved(self, case: Case, files: ProblemFiles, team: MPI.Intracomm) -> _Outcome:
        run, physics = running.start(files, case.settings, team)
        for note in run.model.description if case is self._manifest.cases[0] else ():
            self._console.say(note)
        with claimed(team, self._folder / case.folder, "", may_hold_files=True) as folder:
            results = ResultWriter(folder, run, physics, files, self._wanted)
            return running.execute(run, results, self._console, lambda _: None), False

    def _tell(self, case: Case, outcome: _Outcome) -> None:
        manifest, console = self._manifest, self._console
        title = f"[{manifest.cases.index(case) + 1}/{len(manifest.cases)}] {case.label}"
        if isinstance(outcome, OSError):
            raise outcome
        if isinstance(outcome, Exception):
            manifest.failed[case.folder] = str(outcome)
            self._statuses[case.folder] = 2 if isinstance(outcome, InputError) else 1
            console.warn(f"{title}: failed. {outcome}", prefix="")
            return
        summary, skipped = outcome
        # Some of the paper's runs iterate too little on purpose.
        excused = {"iteration": "unfinished"} if manifest.paper else {}
        self._statuses[case.folder] = running.exit_status(summary | excused)
        console.say(f"{title}: {'already finished, skipped' if skipped else _brief(summary)}")
        for warning in summary["warnings"] * (not skipped and not manifest.paper):
            console.warn(f"{case.label}: {warning}" if len(manifest.cases) > 1 else warning)


def _is_large(case: Case) -> bool:
    """Whether its budget asks for all ranks."""
    return any((case.settings.get(name) or 0) > LARGE for name in ("max_cells", "max_dofs"))


def _kept(folder: Path) -> Json | None:
    try:
        summary = read_json(folder / SUMMARY, SUMMARY_VERSION)
    except InputError:
        return None
    return summary if (folder / LEVELS).exists() else None


def _digest(case: Case, files: ProblemFiles) -> str:
    """Changes with anything that a run's result depends on, so that no stale run is kept."""
    mesh = files.mesh
    assert mesh
    groups = (*mesh.regions, *mesh.boundaries)
    names = [[group.key, group.tag] for group in groups]
    facts: list[object] = [__version__, files.text, case.settings, case.parameters, files.probes]
    facts += [names, len(mesh.regions), mesh.rounding]
    digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
    curves = (values for table in files.tables.values() for values in (table.b, table.h))
    bent = (mesh.curves.cells, mesh.curves.bulges) if mesh.curves else ()
    for values in (mesh.points, mesh.cells, *(group.members for group in groups), *curves, *bent):
        # Without its shape, rows could pass unseen from one array to the next.
        digest.update(repr(values.shape).encode() + values.tobytes())
    return digest.hexdigest()


def _brief(summary: Json) -> str:
    if summary["status"] == "interrupted":
        return "interrupted"
    rate = "" if summary["rate"] is None else f", rate {summary['rate']:.2f}"
    missed = " (short of its goal)" * bool(running.exit_status(summary))
    first = [f". {line}" for line in verdict.quantities(summary)[:1]]
    return (
        f"{summary['status']}{missed}, {summary['cells']:,} cells, "
        f"estimator {summary['estimator']:.3e}"
        f"{rate}, {summary['timings']['total']:.1f} s{''.join(first)}"
    )
