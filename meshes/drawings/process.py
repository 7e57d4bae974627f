"""Runs Gmsh in a process of its own, within limits on time and memory.

The request and the reply are files in its folder. They hold only JSON and plain arrays.
"""

import errno
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from subprocess import PIPE
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from meshes.initial.data import MeshError

SECONDS, GIGABYTES = "PICARD_AFEM_GMSH_SECONDS", "PICARD_AFEM_GMSH_GIGABYTES"
LIMITS = {SECONDS: 120.0, GIGABYTES: 4.0}
OUT_OF_MEMORY, NO_GMSH, NO_SPACE = 3, 4, 5  # exit statuses
LIBRARIES = "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1 libgomp1"
# Only what Python needs is passed on. A launcher's variables would make the process join its job.
_INHERITED = ("PATH", "HOME", "LD_LIBRARY_PATH", "DYLD_", "PYTHON", "VIRTUAL_ENV", "CONDA_PREFIX")
# A module of the user's that is called meshes must not stand in for this package.
_START = (
    "import runpy, sys; sys.path.insert(0, sys.argv.pop(1)); import meshes; del sys.path[0]; "
    "runpy.run_module(sys.argv.pop(1), run_name='__main__')"
)
_COARSER = "Look for an endless loop or a tiny mesh size; the solver refines a coarse mesh itself."


class Request(NamedTuple):
    """What to mesh. For the other attributes, see `read_drawing`.

    Attributes:
        unknown: The names and options that the drawing may use only if they are harmless.
        transfinite: Whether it prescribes numbers of cells, which sizes do not override.
        sides: For boundaries that are chosen by their position, their curves or surfaces.
    """

    unknown: dict[str, tuple[int, int]]
    transfinite: bool
    parameters: dict[str, float]
    size: float | None
    unit: str
    periodic: list[tuple[str, str]]
    sides: dict[str, list[int]]
    gigabytes: float = 0


def ask_gmsh(files: dict[str, bytes], request: Request) -> dict[str, Any]:
    """The `answer`, from a temporary folder with these files."""
    seconds, gigabytes = _limit(SECONDS), _limit(GIGABYTES)
    try:
        with tempfile.TemporaryDirectory(prefix="picard-afem-drawing-") as name:
            folder = Path(name).resolve()
            for copy, data in files.items():
                (folder / copy).write_bytes(data)
            (folder / "request.json").write_text(json.dumps(request._replace(gigabytes=gigabytes)))
            _run_worker(folder, seconds, gigabytes)
            with np.load(folder / "reply.npz", allow_pickle=False) as arrays:
                reply = dict(arrays) | json.loads(arrays["facts"].item())
    except OSError as error:
        raise MeshError(
            f"cannot write to the temporary folder {tempfile.tempdir or ''}: {error.strerror}. "
            "Make room there, or set TMPDIR to another folder."
        ) from None
    if "error" in reply:
        raise MeshError(reply["error"])
    return reply


def _run_worker(folder: Path, seconds: float, gigabytes: float) -> None:
    root, log = Path(__file__).resolve().parents[2], folder / "output.txt"
    command = [sys.executable, "-P", "-c", _START, str(root), "meshes.drawings.worker"]
    environment = _environment(folder)
    # Nothing is sent through the pipe. The worker ends when it closes, however we end.
    with (
        log.open("wb") as output,
        subprocess.Popen(
            command, cwd=folder, env=environment, stdin=PIPE, stdout=output, stderr=output
        ) as worker,
        _passing_signals(worker),
    ):
        try:
            status = worker.wait(seconds)
        except subprocess.TimeoutExpired:
            raise MeshError(
                f"Gmsh did not finish within {seconds:g} s. {_COARSER} {SECONDS} raises the limit."
            ) from None
        finally:
            worker.kill()
    if status == NO_SPACE:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    if status or not (folder / "reply.npz").exists():
        with log.open("rb") as file:
            file.seek(max(0, log.stat().st_size - 4000))
            raise MeshError(_cause(status, file.read().decode(errors="replace"), gigabytes))


@contextmanager
def _passing_signals(worker: subprocess.Popen[bytes]) -> Iterator[None]:
    """The solver's handlers only take note of a signal, which would leave Gmsh running."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
    handlers = {int(n): handler for n in numbers if callable(handler := signal.getsignal(n))}

    def pass_on(number: int, frame: FrameType | None) -> None:
        worker.terminate()
        handlers[number](number, frame)

    for number in handlers:
        signal.signal(number, pass_on)
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _cause(status: int, output: str, gigabytes: float) -> str:
    last = output.strip().rpartition("\n")[2][:200]
    starved = ("bad_alloc", "MemoryError", "OutOfMemory", "failed to map segment", "emory alloc")
    if status in (OUT_OF_MEMORY, -signal.SIGKILL) or any(sign in output for sign in starved):
        return (
            f"Gmsh ran out of memory, of which it may use {gigabytes:g} GB. {_COARSER} "
            f"{GIGABYTES} raises the limit."
        )
    if status == NO_GMSH:
        return (
            f"Gmsh is not installed, or does not load ({last}). A drawing needs: pip install "
            f'"picard-afem[drawings]". On Debian or Ubuntu also: apt-get install {LIBRARIES}'
        )
    if status in (-signal.SIGINT, -signal.SIGTERM):
        return "Gmsh was interrupted before it had meshed the drawing."
    how = signal.strsignal(-status) if status < 0 else last or f"status {status}"
    return (
        f"Gmsh ended without a mesh ({how}). Open the drawing in Gmsh to find the cause. If it "
        f"works there, it may need more than {gigabytes:g} GB; {GIGABYTES} raises that limit."
    )


def _limit(name: str) -> float:
    text = os.environ.get(name, "").strip()
    with suppress(ValueError):
        if 0 < (value := float(text or LIMITS[name])) <= 1e6:
            return value
    raise MeshError(f"{name} must be a positive number up to a million, not {text!r:.40}.")


def _environment(folder: Path) -> dict[str, str]:
    inherited = {name: value for name, value in os.environ.items() if name.startswith(_INHERITED)}
    given = [os.path.abspath(p) for p in inherited.get("PYTHONPATH", "").split(os.pathsep) if p]
    paths = {"PYTHONPATH": os.pathsep.join(given), "GMSH_HOME": str(folder), "TMPDIR": str(folder)}
    return inherited | paths | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
