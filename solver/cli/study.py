"""The command study."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from solver.cli.arguments import accept_of, parameters_of, probes_of, settings_of
from solver.cli.console import Console
from solver.cli.sweep import Sweep
from solver.input.files import ProblemSource, read_source
from solver.output.locked_folder import LockedFolder
from solver.output.writer import Wanted
from solver.problem.settings import checked
from solver.runtime.collective import on_root
from solver.runtime.errors import InputError
from solver.storage.formats import LEVELS, STUDY
from solver.studies import earlier, paper
from solver.studies.digests import source_digest
from solver.studies.plan import Case, Manifest, combinations
from solver.studies.report import report


def study(arguments: Namespace, console: Console, comm: MPI.Intracomm) -> int:
    sources: dict[str, ProblemSource] = {}  # on rank 0
    manifest = on_root(comm, lambda: _planned(arguments, sources))
    output, overwrite = arguments.output, arguments.overwrite
    continued = bool(output) and on_root(comm, (output / STUDY).exists)
    if output and not continued and on_root(comm, (output / LEVELS).exists):
        raise InputError(f"{output} holds a single run. Give this study a folder of its own.")
    replacing = overwrite and bool(output) and on_root(comm, output.exists)
    name = "paper" if arguments.paper else f"{Path(arguments.problem).stem}-study"
    wanted = Wanted(plots=False, checkpoints=not (arguments.no_checkpoint or arguments.paper))
    with LockedFolder(comm, output, name, continued or overwrite) as folder:
        summaries: dict[str, dict] = {}
        if continued and not overwrite:
            manifest, summaries = on_root(comm, lambda: earlier.go_on(folder, manifest, sources))
        sweep = Sweep(manifest, sources, folder, wanted, console, comm)
        if replacing:
            sweep.require_usable_input()
            on_root(comm, lambda: earlier.clear(folder, manifest))
        statuses = sweep.run(summaries)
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


def _planned(arguments: Namespace, sources: dict[str, ProblemSource]) -> Manifest:
    """Reads all the input, once and for all, into `sources`."""
    cases, probes, accept = _cases(arguments), probes_of(arguments), sorted(accept_of(arguments))
    names = {}
    for problem in dict.fromkeys(case.problem for case in cases):
        # A mistake in the file or in a parameter's name is the same for every run.
        source = read_source(problem, dict.fromkeys(cases[0].parameters))
        names[problem], sources[source.name] = source.name, source
    cases = [replace(case, problem=names[case.problem]) for case in cases]
    digest = source_digest(list(sources.values()))
    return Manifest(cases, arguments.paper, source=digest, probes=probes, accept=accept)


def _cases(arguments: Namespace) -> list[Case]:
    settings, parameters = settings_of(arguments), parameters_of(arguments)
    if arguments.paper:
        if arguments.problem or parameters or arguments.probe or settings.keys() - {"max_cells"}:
            raise InputError("study --paper takes no problem, and no setting but --max-cells.")
        return paper.cases(checked("max_cells", settings.get("max_cells", paper.DEFAULT_CELLS)))
    if not arguments.problem:
        raise InputError("study needs a PROBLEM, or --paper.")
    return combinations(arguments.problem, settings, parameters)
