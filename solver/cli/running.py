"""The commands run and resume."""

import shlex
import signal
from argparse import Namespace
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from solver.adapt.outcome import Outcome
from solver.adapt.records import Step
from solver.adapt.run import Run
from solver.cli import narration
from solver.cli.arguments import accept_of, parameters_of, probes_of, settings_of
from solver.cli.console import Console
from solver.input.files import ProblemFiles, read_files
from solver.input.from_file import load_problem
from solver.input.values import at
from solver.output.locked_folder import LockedFolder
from solver.output.writer import ResultWriter, Wanted
from solver.physics import Physics
from solver.problem.settings import Settings
from solver.runtime.collective import on_root
from solver.runtime.errors import InputError, SolverError
from solver.storage import checkpoint, checkpoint_files
from solver.storage.formats import STUDY
from solver.storage.tables import Json


def run(arguments: Namespace, console: Console, comm: MPI.Intracomm) -> int:
    given = settings_of(arguments)
    Settings().overridden(given)  # a mistake here need not wait for a large mesh
    if arguments.output and on_root(comm, (arguments.output / STUDY).exists):
        raise InputError(f"{arguments.output} holds a study. Give this run a folder of its own.")
    for name, value in parameters_of(arguments).items():
        if "," in value and "(" not in value:
            raise InputError(
                f"--set gives {name} the value {value!r:.60}. For several values, use the command "
                "study. Decimals take a point."
            )
    probes, accept = probes_of(arguments), accept_of(arguments)
    files = read_files(arguments.problem, parameters_of(arguments), comm)
    files = replace(files, probes=probes, accept=accept)
    started, physics = start(files, given, comm)
    with LockedFolder(comm, arguments.output, files.name, arguments.overwrite) as folder:
        return _narrated(started, physics, files, folder, arguments, console)


def resume(arguments: Namespace, console: Console, comm: MPI.Intracomm) -> int:
    folder = arguments.folder
    if not on_root(comm, folder.is_dir):
        raise InputError(f"{folder} is no folder, so it has no checkpoint. Name a run's folder.")
    if on_root(comm, (folder / STUDY).exists):
        raise InputError(f"{folder} is a study. To go on, repeat its command with this --output.")
    with LockedFolder(comm, folder, "", may_hold_files=True):
        path, faults = on_root(comm, lambda: checkpoint_files.recover(folder))
        stored = checkpoint.Checkpoint.read(path, comm)
        assert stored.files
        files = replace(stored.files, accept=stored.files.accept | accept_of(arguments))
        loaded = load_problem(files, comm)
        past = stored.outcome(loaded.model, stored.level(comm))
        resumed = loaded.run(past.settings.overridden(settings_of(arguments)), past)
        resumed.note([*faults])
        del stored, past  # they are as large as the mesh
        return _narrated(resumed, loaded.physics, files, folder, arguments, console)


def start(
    files: ProblemFiles, given: Mapping[str, object], comm: MPI.Intracomm
) -> tuple[Run, Physics]:
    loaded = load_problem(files, comm)
    with at(files.name):
        return loaded.run(loaded.settings.overridden(given)), loaded.physics


def execute(
    run: Run,
    results: ResultWriter,
    console: Console,
    on_level: Callable[[Outcome], None],
    announce: Callable[[Json], None] = lambda _: None,
) -> Json:
    """Carry a run through and return its summary. If it fails, its finished levels are kept."""
    run.clock.signalled = lambda: bool(console.signal)
    try:
        try:
            for record in run:
                if isinstance(record, Step):
                    results.add_step(run.comm, record)
                else:
                    results.add_level(run.outcome())
                    on_level(run.outcome())
        except (SolverError, InputError) as error:
            if run.outcome().levels or isinstance(error, SolverError):
                run.fail(str(error))
                results.finish(run.outcome())
            raise
        return results.finish(run.outcome(), announce=announce)
    except OSError as error:
        run.fail(f"Cannot write {Path(error.filename or '').name}: {error.strerror}.")
        if results.begun:
            with suppress(OSError):
                results.write_summary(run.outcome())
        raise


def exit_status(summary: Json, may_be_slow: bool = False) -> int:
    """Of a run that neither failed nor was interrupted."""
    asked = Settings().overridden(summary["settings"]).has_tolerance
    slow = summary["iteration"] == "slow" and not may_be_slow
    short = slow or (summary["status"] == "budget" and asked)
    stuck = summary["stopped_by"] in ("memory", "precision", "zero", "allowances")
    return 3 if short or stuck or not summary["complete"] else 0


def _narrated(
    run: Run,
    physics: Physics,
    files: ProblemFiles,
    folder: Path,
    arguments: Namespace,
    console: Console,
) -> int:
    wanted, outcome = Wanted(not arguments.no_plots, not arguments.no_checkpoint), run.outcome()
    results = ResultWriter(folder, physics, files, wanted, resumed=bool(outcome.last))
    for warning in outcome.warnings:
        console.warn(warning)
    said = len(outcome.warnings)
    console.say(narration.opening(files.name, run.method.title, outcome))
    if outcome.last:
        console.say(narration.line(outcome))
    del outcome  # it would keep a resumed run's first mesh alive

    def on_level(now: Outcome) -> None:
        console.say("\n".join([narration.line(now), *narration.first_answers(now)]))

    def announce(summary: Json) -> None:
        for text in narration.closing(run.outcome(), summary):
            console.say(text)

    with at(files.name):
        summary = execute(run, results, console, on_level, announce)
    number = run.comm.allreduce(int(console.signal), MPI.MAX)
    interrupted = summary["status"] == "interrupted"
    if interrupted and number == signal.SIGPIPE:
        return 128 + number  # the reader has gone; the summary keeps the warnings
    for warning in summary["warnings"][said:]:
        console.warn(warning)
    console.say(f"Results are in {folder}" if results.begun else f"{folder} is unchanged.")
    if not interrupted:
        return exit_status(summary)
    message = f"Interrupted, with {summary['levels']} levels finished."
    if summary["levels"] and wanted.checkpoints:
        launcher = f"mpirun -n {run.comm.size} " if run.comm.size > 1 else ""
        message += f" Continue with: {launcher}python -m solver resume {shlex.quote(str(folder))}"
    console.warn(message, prefix="")
    return 128 + number
