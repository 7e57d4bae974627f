"""The command study."""

from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from solver.cli.arguments import accept_of, parameters_of, probes_of, settings_of
from solver.cli.console import Console
from solver.cli.sweep import Sweep
from solver.input.files import read_files
from solver.output.claim import claimed
from solver.output.writer import Wanted
from solver.problem.settings import checked
from solver.runtime.collective import on_root
from solver.runtime.errors import InputError
from solver.storage.formats import LEVELS, STUDY
from solver.studies import paper
from solver.studies.plan import Case, Manifest, combinations
from solver.studies.report import report


def study(arguments: Namespace, console: Console, comm: MPI.Intracomm) -> int:
    manifest = Manifest(_cases(arguments, comm), arguments.paper)
    output = arguments.output
    continued = bool(output) and on_root(comm, (output / STUDY).exists)
    if output and not continued and on_root(comm, (output / LEVELS).exists):
        raise InputError(f"{output} holds a single run. Give this study a folder of its own.")
    name = "paper" if arguments.paper else f"{Path(arguments.problem).stem}-study"
    wanted = Wanted(plots=False, checkpoints=not (arguments.no_checkpoint or arguments.paper))
    with claimed(comm, output, name, continued or arguments.overwrite) as folder:
        if continued and not arguments.overwrite:
            manifest.finished = on_root(comm, lambda: Manifest.read(folder).finished)
        probes, accept = probes_of(arguments), accept_of(arguments)
        sweep = Sweep(manifest, folder, probes, accept, wanted, console, comm)
        statuses = sweep.run()
        stopped = comm.allreduce(int(console.signal), MPI.MAX)
        on_root(comm, lambda: manifest.write(folder))
        on_root(comm, lambda: report(folder, plots=not (arguments.no_plots or stopped)))
    console.say(f"Results are in {folder}")
    if stopped:
        console.warn(f"Interrupted. To go on, repeat the command with --output {folder}", prefix="")
        return 128 + stopped
    if manifest.failed:
        return 2 if set(statuses) == {2} else 1
    return max(statuses)


def _cases(arguments: Namespace, comm: MPI.Intracomm) -> list[Case]:
    settings, parameters = settings_of(arguments), parameters_of(arguments)
    if arguments.paper:
        if arguments.problem or parameters or arguments.probe or settings.keys() - {"max_cells"}:
            raise InputError("study --paper takes no problem, and no setting but --max-cells.")
        return paper.cases(checked("max_cells", settings.get("max_cells", paper.DEFAULT_CELLS)))
    if not arguments.problem:
        raise InputError("study needs a PROBLEM, or --paper.")
    probes_of(arguments)
    cases = combinations(arguments.problem, settings, parameters)
    # A mistake in the file or in a parameter's name is the same for every run.
    read_files(arguments.problem, dict.fromkeys(parameters), comm)
    return cases
