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
import zlib
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import basix
import ffcx.codegeneration
import ffcx.naming
import ffcx.options
import numpy as np
import ufl

from forms.compile import cache_folder
from forms.machine import compiler, cores

DEFAULT_FLAGS = ["-O3", "-g0"]  # CFLAGS follows these, and so overrides them
FIXED_FLAGS = [
    "-fno-fast-math",  # the allowances for round-off assume IEEE arithmetic
    "-nostartfiles",  # with -Ofast, they would make the whole process flush subnormals to zero
    "-fno-math-errno",  # so that sqrt is inlined, and repeated calls are merged
    "-std=c17",
    "-D_GNU_SOURCE",
    "-shared",
    "-fPIC",
]
LIBRARY = "kernel.so"
PATIENCE = 60.0  # seconds to wait for another process's kernel, since it may have been suspended
ATTEMPTS = 2  # Ctrl-C reaches the C compiler too, and the run must still end in order

# A plain library builds in half the time of DOLFINx's Python module. These give what is read of it.
_ACCESS = """
const void* afem_address(void) {{ return &{0}; }}
int afem_coefficients(void) {{ return {0}.num_coefficients; }}
int afem_constants(void) {{ return {0}.num_constants; }}
int afem_position(int k) {{ return {0}.original_coefficient_positions[k]; }}
"""
# A shell finishes the work. A thread could not: while this rank waits in DOLFINx for another, which
# waits for the kernel, no Python runs here. The folder appears whole or not at all. Removing the
# lock's file frees those who wait for a compiler that failed or was interrupted.
_BUILD = """trap : INT TERM HUP; scratch=$1 folder=$2; shift 2
said=$(exec 2>&1; "$@" && rm "$scratch/kernel.c" && cksum <"$scratch/kernel.so" >"$scratch/cksum" &&
  [ ! -e "$folder" ] && mv "$scratch" "$folder") && exit
status=$?; rm -rf "$scratch" "$folder.lock"; echo "$1 failed with status $status:"
printf %s "$said" | tail -c 300
"""
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class Compiled(NamedTuple):
    """A UFCx form or expression. `positions` are those of the coefficients that it reads."""

    address: int
    positions: tuple[int, ...]
    constants: int


type Compilable = ufl.Form | tuple[ufl.core.expr.Expr, np.ndarray]

_loaded: dict[Path, Compiled] = {}  # a library that is loaded is never freed
_running: dict[Path, tuple[subprocess.Popen[bytes], IO[str]]] = {}  # each with its lock


class CompileError(RuntimeError):
    """A form could not be compiled."""


class _Recipe(NamedTuple):
    """All that decides a kernel's machine code."""

    source: Compilable
    options: dict[str, Any]
    command: list[str]

    def key(self) -> str:
        # FFCx hashes the points as NumPy prints them: rounded, and with gaps if they are many.
        if isinstance(self.source, ufl.Form):
            points = [part.metadata()["quadrature_points"] for part in self.source.integrals()]
        else:
            points = [self.source[1]]
        digest = zlib.crc32(np.array(points).tobytes())
        return ffcx.naming.compute_signature([self.source], f"{toolchain()} {digest}")

    def code(self) -> str:
        from ffcx.compiler import compile_ufl_objects  # slow to import, and not needed with a cache

        code = compile_ufl_objects([self.source], options=self.options, namespace="afem")[0][1]
        if isinstance(self.source, ufl.Form):
            return code + _ACCESS.format(ffcx.naming.form_name(self.source, 0, "afem"))
        return code + _ACCESS.format(ffcx.naming.expression_name(self.source, "afem"))


class Request(NamedTuple):
    """Call it to wait for the kernel."""

    recipe: _Recipe
    folder: Path

    def __call__(self) -> Compiled:
        return _obtain(*self)


def _settings() -> tuple[dict[str, Any], list[str]]:
    """FFCx's options, and the C compiler's command."""
    flags = [*DEFAULT_FLAGS, *shlex.split(os.environ.get("CFLAGS", "")), *FIXED_FLAGS]
    return ffcx.options.get_options({"scalar_type": "float64"}), [*compiler(), *flags]


def toolchain() -> str:
    """All but the source that decides a kernel's machine code."""
    options, command = _settings()
    host = socket.gethostname() if "native" in " ".join(command) else None
    versions = basix.__version__, ffcx.__version__, ffcx.codegeneration.get_signature()
    machine = command, sysconfig.get_platform(), host
    return repr((machine, sorted(options.items()), versions, _ACCESS))


def requested(source: Compilable) -> Request:
    """Start to compile a form or an (expression, points) pair, unless another process has."""
    recipe = _Recipe(source, *_settings())
    folder = cache_folder().absolute() / recipe.key()
    if not (folder in _loaded or folder in _running or folder.exists()):
        with suppress(Exception):  # whatever fails here is tried again, and reported, when needed
            _start(recipe, folder)
    return Request(recipe, folder)


def loaded(folder: Path) -> Compiled:
    """Raises OSError unless the library is there, and sound."""
    if folder not in _loaded:
        _loaded[folder] = _load(folder)
    return _loaded[folder]


def _explained(error: OSError, program: str, cache: Path) -> str:
    if not shutil.which(program):
        return (
            f"Forms are compiled at run time, and the C compiler '{program}' is missing. Install "
            "one (on Debian or Ubuntu: apt-get install gcc), or name yours in the variable CC."
        )
    return (
        f"Cannot compile a form into {cache}: {error}. This needs a working C compiler (see CC and "
        "CFLAGS), and a writable folder with free space; XDG_CACHE_HOME moves it."
    )


def _obtain(recipe: _Recipe, folder: Path) -> Compiled:
    deadline, attempts = time.monotonic() + PATIENCE, 0
    try:
        while folder not in _loaded:
            complaint = _finish(folder) if folder in _running else ""
            try:
                loaded(folder)
            except OSError as error:
                if attempts == ATTEMPTS:
                    raise OSError(complaint or error) from None
                if _start(recipe, folder, impatient=time.monotonic() > deadline):
                    attempts += 1
                else:
                    time.sleep(0.01)
    except OSError as error:
        raise CompileError(_explained(error, recipe.command[0], folder.parent)) from error
    return _loaded[folder]


def _start(recipe: _Recipe, folder: Path, impatient: bool = False) -> bool:
    """Start the compiler if it is needed. False if another process is at work on this kernel.

    The lock stays in this process, so that it ends with a killed run. It only saves work, since
    some file systems have no locks, or one for each host.
    """
    folder.parent.mkdir(parents=True, exist_ok=True)
    stem = f"{folder.name}.{socket.gethostname()}."
    with ExitStack() as stack:
        lock = stack.enter_context(folder.with_suffix(".lock").open("w"))
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # any other error means that there are no locks here
            if error.errno in (errno.EAGAIN, errno.EACCES) and not impatient:
                return False
        else:
            for abandoned in folder.parent.glob(stem + "*.partial"):
                shutil.rmtree(abandoned, ignore_errors=True)
        if folder.exists():
            with suppress(OSError):
                _load(folder)
                return True  # another process has just finished it
            shutil.rmtree(folder, ignore_errors=True)
        code, scratch = recipe.code(), folder.with_name(f"{stem}{os.urandom(6).hex()}.partial")
        _wait(min(cores(), 8) - 1)
        scratch.mkdir()
        (scratch / "kernel.c").write_text(code)
        headers = ffcx.codegeneration.get_include_path()
        files = ["-I", headers, scratch / "kernel.c", "-o", scratch / LIBRARY, "-lm"]
        words = ["sh", "-c", _BUILD, "sh", scratch, folder, *recipe.command, *files]
        process = subprocess.Popen(
            words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
        _running[folder] = process, lock
        stack.pop_all()
    return True


@atexit.register
def _wait(most: int = 0) -> None:
    """Until no more than so many compilers run."""
    for folder in sorted(_running, key=lambda folder: _running[folder][0].poll() is None):
        if len(_running) > most:
            _finish(folder)


def _finish(folder: Path) -> str:
    """Wait for a compiler, and give its complaint."""
    process, lock = _running.pop(folder)
    with lock:
        return " ".join(process.communicate()[0].decode(errors="replace").split())


def _load(folder: Path) -> Compiled:
    """Raises OSError for a damaged library, which would crash the process if it were loaded."""
    file = folder / LIBRARY
    if (folder / "cksum").read_bytes().split()[:2] != _cksum(file.read_bytes()):
        raise OSError(f"{file} is damaged")
    library = ctypes.CDLL(str(file))
    library.afem_address.restype = ctypes.c_void_p
    positions = tuple(map(library.afem_position, range(library.afem_coefficients())))
    return Compiled(library.afem_address(), positions, library.afem_constants())


def _cksum(data: bytes) -> list[bytes]:
    """What POSIX's `cksum` prints: zlib's CRC with the bits mirrored, and the size."""
    size = len(data).to_bytes((len(data).bit_length() + 7) // 8, "little")
    crc = zlib.crc32((data + size).translate(_MIRRORED), 0xFFFFFFFF)
    return [b"%d" % int(f"{crc:032b}"[::-1], 2), b"%d" % len(data)]
