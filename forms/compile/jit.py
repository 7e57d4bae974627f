"""Compilation into a cache that survives killed and concurrent runs. Never collective."""

import fcntl
import os
import shutil
import socket
import sys
import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Protocol

from mpi4py import MPI

import ffcx.naming
import numpy as np
import ufl
from dolfinx import jit

# Without errno, the compiler may inline sqrt and merge repeated calls.
FLAGS = ["-O2", "-g0", "-fno-math-errno"]


class Structure(Protocol):
    """What is read of a UFCx form or expression."""

    num_coefficients: int
    num_constants: int
    original_coefficient_positions: Sequence[int]


type Compilable = ufl.Form | tuple[ufl.core.expr.Expr, np.ndarray]

_loaded: dict[Path, tuple[Structure, int]] = {}  # a module that is loaded again is never freed


class CompileError(RuntimeError):
    """A form could not be compiled."""


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "picard-afem"


def compiled(source: Compilable) -> tuple[Structure, int]:
    """The UFCx structure and its address, for a form or an (expression, points) pair."""
    tag = repr((FLAGS, sys.version))
    folder = cache_folder() / ffcx.naming.compute_signature([source], tag)
    if folder not in _loaded:
        _loaded[folder] = _obtain(source, folder)
    return _loaded[folder]


def _obtain(source: Compilable, folder: Path) -> tuple[Structure, int]:
    try:
        if found := _cached(source, folder):
            return found
        folder.parent.mkdir(parents=True, exist_ok=True)
        # The lock only saves work, since some file systems have none, or one for each host.
        with folder.with_suffix(".lock").open("w") as lock:
            stem = f"{folder.name}.{socket.gethostname()}."
            if _acquire(lock):
                for abandoned in folder.parent.glob(stem + "*.partial"):
                    shutil.rmtree(abandoned, ignore_errors=True)
            try:
                return _cached(source, folder) or _build(source, folder, stem)
            except Exception:  # Ctrl-C reaches the C compiler too, and the run must end in order
                return _build(source, folder, stem)
    except Exception as error:
        raise CompileError(
            f"Cannot compile a form into {folder.parent}: {error}. This needs a C compiler, "
            "Python's headers and a writable folder with free space; XDG_CACHE_HOME moves it."
        ) from error


def _cached(source: Compilable, folder: Path) -> tuple[Structure, int] | None:
    if not folder.exists():
        return None
    if any(folder.glob("*.cached")):
        with suppress(Exception):  # a power cut can leave an empty module
            return _load(source, folder)
    shutil.rmtree(folder, ignore_errors=True)
    return None


def _acquire(lock: IO[str]) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)
    except OSError:
        return False
    return True


def _build(source: Compilable, folder: Path, stem: str) -> tuple[Structure, int]:
    """Compile in a scratch folder and rename it, so that `folder` appears whole or not at all."""
    scratch = folder.with_name(f"{stem}{uuid.uuid4().hex[:12]}.partial")
    try:
        built = _load(source, scratch)
        with suppress(OSError):  # another process was first
            scratch.rename(folder)
        return built
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _load(source: Compilable, folder: Path) -> tuple[Structure, int]:
    options = {"cache_dir": folder, "cffi_extra_compile_args": FLAGS, "timeout": 300}
    structure, module, _ = jit.ffcx_jit(MPI.COMM_SELF, source, {"scalar_type": "float64"}, options)
    return structure, int(module.ffi.cast("uintptr_t", module.ffi.addressof(structure)))
