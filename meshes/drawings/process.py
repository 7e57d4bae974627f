"""Runs Gmsh in a process of its own, within limits on time and memory.

That process is started once, and forks for each request, since Gmsh's state leaks between drawings.
The request and the reply are files in a folder. They hold only JSON and plain arrays.
"""

import atexit
import errno
import io
import json
import os
import resource
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from subprocess import DEVNULL, PIPE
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
_KEPT = 50e6  # bytes of earlier replies, for studies that do not change the drawing

# For a program whose handlers only take note of a signal, which would leave Gmsh running.
is_interrupted = ContextVar[Callable[[], bool]]("is_interrupted", default=lambda: False)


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
    seconds: float = 0


type _Task = tuple[tuple[str, bytes], ...]  # all files of a request


class _Worker:
    """The process, with the task that it is busy with, and its latest replies."""

    def __init__(self) -> None:
        self.lock, self.setting, self.replies = threading.RLock(), object(), dict[_Task, bytes]()
        self.task: _Task | None = None
        self.process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        """Anew, if what the process has inherited from ours has changed."""
        environment, root = _environment(), str(Path(__file__).resolve().parents[2])
        setting = environment, *map(resource.getrlimit, (resource.RLIMIT_FSIZE, resource.RLIMIT_AS))
        if setting != self.setting or not self.process or self.process.poll() is not None:
            self.end()
            self.setting, self.replies = setting, {}
            command = [sys.executable, "-P", "-c", _START, root, "meshes.drawings.worker"]
            self.process = subprocess.Popen(
                command, 0, cwd="/", env=environment, stdin=PIPE, stdout=PIPE, stderr=DEVNULL
            )

    def end(self) -> None:
        """It also ends if the pipe closes, and so however we end."""
        process, self.process = self.process, None
        if process:
            process.communicate(b"\n")
        if self.task:
            shutil.rmtree(self.folder, ignore_errors=True)
            self.task = None

    def send(self, task: _Task) -> None:
        if self.task not in (None, task):
            self.end()
        if not self.task:
            self.start()
        if self.task or task in self.replies:
            return
        self.folder, self.task = Path(tempfile.mkdtemp(prefix="picard-afem-drawing-")), task
        for name, data in task:
            (self.folder / name).write_bytes(data)
        assert self.process and self.process.stdin
        with suppress(BrokenPipeError):  # its status tells why
            self.process.stdin.write(json.dumps(str(self.folder.resolve())).encode() + b"\n")

    def reply(self, task: _Task, request: Request) -> bytes:
        self.send(task)
        if self.task:
            assert self.process and self.process.stdout
            (pipe := select.poll()).register(self.process.stdout)
            while not is_interrupted.get()() and not pipe.poll(100):
                pass
            line = self.process.stdout.readline() if pipe.poll(0) else b""
            if line != b"0\n" and is_interrupted.get()():
                raise MeshError(_cause(-signal.SIGINT, "", request))
            status = int(line or self.process.wait())
            if status == NO_SPACE:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            if status or not (self.folder / "reply.npz").exists():
                with (self.folder / "output.txt").open("ab+") as log:
                    log.seek(max(0, log.tell() - 4000))
                    raise MeshError(_cause(status, log.read().decode(errors="replace"), request))
            while sum(map(len, self.replies.values())) > _KEPT:
                del self.replies[next(iter(self.replies))]
            self.replies[task], self.task = (self.folder / "reply.npz").read_bytes(), None
            shutil.rmtree(self.folder, ignore_errors=True)
        return self.replies[task]


worker = _Worker()
atexit.register(worker.end)
os.register_at_fork(after_in_child=worker.__init__)  # type: ignore[misc]


def ask_gmsh(files: dict[str, bytes], request: Request, wait: bool = True) -> dict[str, Any]:
    """The `answer` for these files. Without `wait`, Gmsh only begins, for a later call."""
    request = request._replace(seconds=_limit(SECONDS), gigabytes=_limit(GIGABYTES))
    task = *files.items(), ("request.json", json.dumps(request).encode())
    with worker.lock:
        try:
            if not wait:
                worker.send(task)
                return {}
            data = worker.reply(task, request)
        except BaseException as error:
            worker.end()
            if not isinstance(error, OSError):
                raise
            raise MeshError(
                f"cannot write to the temporary folder {tempfile.tempdir or ''}: {error.strerror}. "
                "Make room there, or set TMPDIR to another folder."
            ) from None
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        reply = dict(arrays) | json.loads(arrays["facts"].item())
    if "error" in reply:
        raise MeshError(reply["error"])
    return reply


def _cause(status: int, output: str, request: Request) -> str:
    if status == -signal.SIGALRM:
        text = f"Gmsh did not finish within {request.seconds:g} s."
        return f"{text} {_COARSER} {SECONDS} raises the limit."
    last, gigabytes = output.strip().rpartition("\n")[2][:200], request.gigabytes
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


def _environment() -> dict[str, str]:
    inherited = {name: value for name, value in os.environ.items() if name.startswith(_INHERITED)}
    given = [os.path.abspath(p) for p in inherited.get("PYTHONPATH", "").split(os.pathsep) if p]
    paths = {"PYTHONPATH": os.pathsep.join(given)}
    return inherited | paths | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
