"""Compilation into a cache that survives killed and concurrent runs. Never collective."""

import fcntl
import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import ffcx.naming
from dolfinx import jit

# Without errno, the compiler may inline sqrt and merge repeated calls.
FLAGS = ["-O2", "-g0", "-fno-math-errno"]

_loaded: dict[Path, tuple[Any, int]] = {}  # a module that is loaded again is never freed


class CompileError(RuntimeError):
    """A form could not be compiled."""


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "picard-afem"


def compiled(source: Any) -> tuple[Any, int]:
    """The UFCx structure and its address, for a form or an (expression, points) pair."""
    # FFCx leaves a lock file behind when it is killed. With a folder for each form and a lock
    # that dies with its process, whatever is found unfinished there is known to be stale.
    tag = repr((FLAGS, sys.version))
    folder = cache_folder() / ffcx.naming.compute_signature([source], tag)
    if folder not in _loaded:
        _loaded[folder] = _obtain(source, folder)
    return _loaded[folder]


def _obtain(source: Any, folder: Path) -> tuple[Any, int]:
    try:
        if _finished(folder):
            with suppress(Exception):  # a power cut can leave an empty module
                return _load(source, folder)
        folder.parent.mkdir(parents=True, exist_ok=True)
        with folder.with_suffix(".lock").open("w") as lock:
            locked = _acquire(lock)
            try:
                return _build(source, folder, afresh=locked and not _finished(folder))
            except Exception:  # Ctrl-C reaches the C compiler too, and the run must end in order
                return _build(source, folder, afresh=locked)
    except Exception as error:
        raise CompileError(
            f"Cannot compile a form into {folder.parent}: {error}. This needs a C compiler, "
            "Python's headers and a writable folder with free space; XDG_CACHE_HOME moves it."
        ) from error


def _finished(folder: Path) -> bool:
    return any(folder.glob("*.cached"))


def _acquire(lock: Any) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)
    except OSError:  # some cluster file systems have no locks; FFCx's own must do there
        return False
    return True


def _build(source: Any, folder: Path, afresh: bool) -> tuple[Any, int]:
    if afresh:
        shutil.rmtree(folder, ignore_errors=True)
    return _load(source, folder)


def _load(source: Any, folder: Path) -> tuple[Any, int]:
    options = {"cache_dir": folder, "cffi_extra_compile_args": FLAGS, "timeout": 300}
    structure, module, _ = jit.ffcx_jit(MPI.COMM_SELF, source, {"scalar_type": "float64"}, options)
    return structure, int(module.ffi.cast("uintptr_t", module.ffi.addressof(structure)))
