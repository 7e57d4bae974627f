"""From the words of a command to an exit status."""

import contextlib
import gc
import io
import os
import signal
import sys
import time
import traceback
from argparse import Namespace
from collections.abc import Iterator
from importlib import import_module

from solver.cli import arguments
from solver.cli.console import Console
from solver.runtime import environment, launcher
from solver.runtime.errors import OUT_OF_MEMORY, InputError, SolverError, refusing_deep_formulas

GRACE = 5  # seconds in which the other ranks may run into the same error
_ENDING = signal.SIGINT, signal.SIGTERM  # these also end the meshing of a drawing


def main(words: list[str]) -> int:
    environment.configure_process()
    console = Console(root=launcher.mpi_rank() == 0)
    try:
        # One copy of --help is enough.
        with contextlib.redirect_stdout(sys.stdout if console.root else io.StringIO()):
            parsed = arguments.parse(words)
        console.quiet = getattr(parsed, "quiet", False)
        if parsed.command not in ("run", "resume", "study"):
            from solver.cli import tools

            return tools.run(parsed, console)
        console.catch_signals()
        with _loading("dolfinx"):
            if console.root and parsed.command != "resume":
                import_module(".ahead", __package__).mesh_ahead(parsed)
            environment.prepare(refuse_copies=True)
    except KeyboardInterrupt:
        return 130
    except environment.Unconnected as error:
        console.root = not (error.copy and error.copy.rank and error.copy.first_knows)
        if not console.root:
            time.sleep(GRACE)  # or the launcher might end the first copy before it has spoken
        return _report(error, console)
    except (InputError, SolverError, environment.SetupError, OSError) as error:
        # If other ranks failed, mpirun might end rank 0 before it has spoken.
        return _report(error, console) if console.root else 0
    return _in_parallel(parsed, console)


@contextlib.contextmanager
def _loading(module: str) -> Iterator[None]:
    """Imports make many objects and no garbage, so the collector need never look at them."""
    first = module not in sys.modules
    gc.disable()
    try:
        yield
    finally:
        if first:
            gc.freeze()
        gc.enable()


def _in_parallel(parsed: Namespace, console: Console) -> int:
    from mpi4py import MPI

    with _loading("solver.adapt.run"):
        module = import_module(".study" if parsed.command == "study" else ".running", __package__)
        from meshes.drawings.process import is_interrupted
        from solver.runtime.collective import meet

    comm, failures = MPI.COMM_WORLD, MPI.COMM_WORLD.Dup()
    console.root = comm.rank == 0
    console.catch_signals()  # again: MPI's start-up may have installed its own handlers
    heeding = is_interrupted.set(lambda: console.signal in _ENDING)
    try:
        with refusing_deep_formulas():
            return getattr(module, parsed.command)(parsed, console, comm)
    except Exception as error:
        if meet(failures, GRACE):
            return _report(error, console)
        # The others are waiting for this rank, or have gone on without it.
        console.root = True
        status = _report(error, console, f"Error on rank {comm.rank}: ")
        time.sleep(0.2)  # for mpirun to pass the message on
        comm.Abort(status)
        os._exit(status)
    finally:
        is_interrupted.reset(heeding)


def _report(error: Exception, console: Console, prefix: str = "Error: ") -> int:
    message = str(error)
    explained = type(error).__name__ == "CompileError"  # importing it would load NumPy
    if isinstance(error, OSError) and error.filename:
        message = f"Cannot write {error.filename}: {error.strerror}. What was written before stays."
    elif isinstance(error, MemoryError) or getattr(error, "ierr", None) == OUT_OF_MEMORY:
        message = (
            "Out of memory. If no level was finished, lower --degree, or start from a coarser "
            "mesh. Otherwise end the refinement sooner, with --max-dofs for example."
        )
    elif not (explained or isinstance(error, InputError | SolverError | environment.SetupError)):
        message = f"{error!r}\n{''.join(traceback.format_exception(error)).rstrip()}"
    console.warn(message, prefix)
    if isinstance(error, InputError) and console.signal in _ENDING:
        return 128 + console.signal  # the signal ended the meshing of a drawing
    return 2 if isinstance(error, InputError) else 1
