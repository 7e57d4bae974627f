"""Compilation into a cache that survives killed and concurrent runs. Never collective."""

import atexit
import ctypes
import errno
import fcntl
import os
import shlex
import shutil
import socket
import subprocess
import sysconfig
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import ffcx.codegeneration
import ffcx.naming
import ffcx.options
import numpy as np
import ufl

from forms.machine import compiler, cores

# Without errno, the compiler may inline sqrt and merge repeated calls.
FLAGS = ["-O2", "-g0", "-fno-math-errno", "-std=c17", "-D_GNU_SOURCE", "-shared", "-fPIC"]
LIBRARY = "kernel.so"
PATIENCE = 60.0  # seconds to wait for another process's kernel, since it may have been suspended
# A plain library builds in half the time of DOLFINx's Python module. These give what is read of it.
_ACCESS = """
const void* afem_address(void) {{ return &{0}; }}
int afem_coefficients(void) {{ return {0}.num_coefficients; }}
int afem_constants(void) {{ return {0}.num_constants; }}
int afem_position(int k) {{ return {0}.original_coefficient_positions[k]; }}
"""


class Structure(NamedTuple):
    """What is read of a UFCx form or expression."""

    num_coefficients: int
    num_constants: int
    original_coefficient_positions: Sequence[int]


type Compilable = ufl.Form | tuple[ufl.core.expr.Expr, np.ndarray]

_loaded: dict[Path, tuple[Structure, int]] = {}  # a library that is loaded is never freed
_running: dict[Path, tuple[subprocess.Popen[bytes], IO[str]]] = {}  # each with its lock
# Removing the lock's file frees those who wait for a compiler that failed or was interrupted.
_IN_BACKGROUND = """trap : INT TERM HUP; scratch=$1 folder=$2; shift 2
"$@" && rm "$scratch/kernel.c" && [ ! -e "$folder" ] && mv "$scratch" "$folder" && exit
rm -rf "$scratch" "$folder.lock"
"""


class CompileError(RuntimeError):
    """A form could not be compiled."""


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "picard-afem"


def requested(source: Compilable) -> Callable[[], tuple[Structure, int]]:
    """Start to compile a form or an (expression, points) pair, unless another process has.

    The result waits for the UFCx structure and its address.
    """
    tag = repr((FLAGS, sysconfig.get_platform()))
    folder = cache_folder() / ffcx.naming.compute_signature([source], tag)
    if folder not in _loaded and not folder.exists():
        with suppress(Exception):  # whatever fails here is tried again, and reported, when needed
            _start(source, folder)

    def wait() -> tuple[Structure, int]:
        if folder not in _loaded:
            _loaded[folder] = _obtain(source, folder)
        return _loaded[folder]

    return wait


def _start(source: Compilable, folder: Path) -> None:
    """A shell finishes the work, but the lock stays here, so that it ends with a killed run.

    A thread could not finish it: while this rank waits in DOLFINx for another, which waits for the
    kernel, no Python runs here.
    """
    with ExitStack() as stack:
        lock = stack.enter_context(_lock(folder))
        if _is_taken(lock, folder) or folder.exists() or folder in _running:
            return
        code, scratch = _code(source), _scratch(folder)
        _wait(min(cores(), 8) - 1)
        scratch.mkdir()
        words = ["sh", "-c", _IN_BACKGROUND, "sh", scratch, folder, *_command(code, scratch)]
        quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        _running[folder] = subprocess.Popen(words, **quiet), lock
        stack.pop_all()


@atexit.register
def _wait(most: int = 0) -> None:
    """Until no more than so many compilers run."""
    for folder in sorted(_running, key=lambda folder: _running[folder][0].poll() is None):
        if len(_running) > most:
            _finish(folder)


def _finish(folder: Path) -> None:
    process, lock = _running.pop(folder)
    with lock:
        process.wait()


def _lock(folder: Path) -> IO[str]:
    """It only saves work, since some file systems have no locks, or one for each host."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    return folder.with_suffix(".lock").open("w")


def _obtain(source: Compilable, folder: Path) -> tuple[Structure, int]:
    if folder in _running:
        _finish(folder)
    deadline = time.monotonic() + PATIENCE
    try:
        while not (found := _cached(folder)):
            with _lock(folder) as lock:
                if not _is_taken(lock, folder) or time.monotonic() > deadline:
                    # Ctrl-C reaches the C compiler too, and the run must still end in order.
                    with suppress(Exception):
                        return _cached(folder) or _build(_code(source), folder)
                    return _build(_code(source), folder)
            time.sleep(0.01)
        return found
    except Exception as error:
        raise CompileError(
            f"Cannot compile a form into {folder.parent}: {error}. This needs a C compiler, "
            "and a writable folder with free space; XDG_CACHE_HOME moves it."
        ) from error


def _cached(folder: Path) -> tuple[Structure, int] | None:
    if not folder.exists():
        return None
    with suppress(OSError, AttributeError):  # a power cut can leave an empty library
        return _load(folder)
    shutil.rmtree(folder, ignore_errors=True)
    return None


def _is_taken(lock: IO[str], folder: Path) -> bool:
    """Whether another process has the lock. If not, take it, and clear away what dead ones left."""
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in (errno.EAGAIN, errno.EACCES)  # otherwise there are no locks here
    for abandoned in folder.parent.glob(_stem(folder) + "*.partial"):
        shutil.rmtree(abandoned, ignore_errors=True)
    return False


def _stem(folder: Path) -> str:
    return f"{folder.name}.{socket.gethostname()}."


def _scratch(folder: Path) -> Path:
    return folder.with_name(f"{_stem(folder)}{uuid.uuid4().hex[:12]}.partial")


def _build(code: str, folder: Path) -> tuple[Structure, int]:
    """Compile in a scratch folder and rename it, so that `folder` appears whole or not at all."""
    scratch = _scratch(folder)
    try:
        scratch.mkdir()
        _compile(code, scratch)
        built = _load(scratch)
        with suppress(OSError):  # another process was first
            scratch.rename(folder)
        return built
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _code(source: Compilable) -> str:
    from ffcx.compiler import compile_ufl_objects  # slow to import, and not needed with a cache

    options = ffcx.options.get_options({"scalar_type": "float64"})
    code = compile_ufl_objects([source], options=options, namespace="afem")[0][1]
    if isinstance(source, ufl.Form):
        name = ffcx.naming.form_name(source, 0, "afem")
    else:
        name = ffcx.naming.expression_name(source, "afem")
    return code + _ACCESS.format(name)


def _command(code: str, folder: Path) -> list[str | Path]:
    """Writes the code into the folder."""
    (folder / "kernel.c").write_text(code)
    flags = [*shlex.split(os.environ.get("CFLAGS", "")), *FLAGS]
    files = [
        "-I",
        ffcx.codegeneration.get_include_path(),
        folder / "kernel.c",
        "-o",
        folder / LIBRARY,
    ]
    return [*compiler(), *flags, *files, "-lm"]


def _compile(code: str, folder: Path) -> None:
    words = _command(code, folder)
    done = subprocess.run(words, capture_output=True, stdin=subprocess.DEVNULL)
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip()[-300:]
        raise OSError(f"{words[0]} failed with status {done.returncode}: {said}")
    (folder / "kernel.c").unlink()


def _load(folder: Path) -> tuple[Structure, int]:
    library = ctypes.CDLL(str(folder.absolute() / LIBRARY))
    library.afem_address.restype = ctypes.c_void_p
    positions = [library.afem_position(k) for k in range(library.afem_coefficients())]
    return Structure(len(positions), library.afem_constants(), positions), library.afem_address()
