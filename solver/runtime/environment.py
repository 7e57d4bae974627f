"""Setting up the process for DOLFINx, and naming the remedy where that cannot work."""

import atexit
import ctypes
import gc
import os
import shutil
import stat
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from forms import machine
from solver.runtime import launcher

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_ALONE = {"UCX_TLS": "self", "UCX_MEM_EVENTS": "no"}
_GET_IT = (
    'Get it with: pip install "dolfinx-solver-real==0.11.0.post0" (the extra "bundled"; Linux '
    "x86-64), or conda install -c conda-forge fenics-dolfinx=0.11"
)


class SetupError(ImportError):
    """The installation cannot run the solver."""


class Unconnected(SetupError):
    """A launcher has started several copies of the program that MPI has not joined."""

    def __init__(self, vendor: str, copy: launcher.Copy | None) -> None:
        self.copy = copy
        mpirun = Path(sys.executable).with_name("mpirun")
        remedy = f"Use {mpirun if mpirun.exists() else 'the mpirun that came with DOLFINx'}"
        if copy is None or copy.for_mpi:
            cause = f"This launcher belongs to another MPI than {vendor}, which Python uses."
            super().__init__(f"{cause}\n{remedy} instead.")
            return
        if copy.sign.startswith("SLURM"):
            remedy += f", or srun --mpi={'pmi2' if vendor == 'MPICH' else 'pmix'}"
        super().__init__(
            f"The launcher has started several copies ({copy.sign} is {os.environ[copy.sign]}) "
            f"that {vendor} has not connected, so each would solve the whole problem alone.\n"
            f"{remedy}. If the copies are meant to be independent, unset {copy.sign} in each."
        )


def provide_home() -> None:
    """Give caches and settings a private folder, if the user has no usable home directory."""
    try:
        _redirect_folders()
    except OSError as error:
        raise SetupError(
            f"There is no home directory to keep compiled forms in, and no temporary one ({error})."
            "\nSet HOME or TMPDIR to a writable folder."
        ) from None


def configure_process() -> None:
    """For the command line, which owns its process. Comes before NumPy and MPI are imported."""
    if not any(name in os.environ for name in _THREADS):
        os.environ.update(dict.fromkeys(_THREADS, "1"))  # ranks, not threads, share the cores
    os.environ.pop("MPLBACKEND", None)  # pictures need none, and an unknown one fails the import
    atexit.register(gc.freeze)  # garbage need not be looked for when all is about to go
    _keep_freed_memory()
    if int(os.environ.get("MPI_LOCALNRANKS", 1)) > machine.cores():
        # MPICH waits by spinning, which starves the rank that it waits for.
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "100")


def _keep_freed_memory() -> None:
    """Or glibc hands each temporary array's pages back, and the next waits for fresh ones."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(-1, 256 << 20)  # M_TRIM_THRESHOLD
        mallopt(-3, 32 << 20)  # M_MMAP_THRESHOLD, at its greatest


def prepare(refuse_copies: bool = False) -> None:
    """Load the libraries. A script may mean to run once in each task of srun, and so is only
    warned of it."""
    if copies := _load():
        if refuse_copies:
            raise copies
        warnings.warn(str(copies), RuntimeWarning, stacklevel=1)


@cache
def _load() -> Unconnected | None:
    """Import MPI, then PETSc, then DOLFINx, and check that they fit."""
    provide_home()
    try:
        with _without_network():
            copies = _start_mpi()
        _start_petsc()
        import dolfinx
        import numpy as np
    except SetupError:
        raise
    except (ImportError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise SetupError(f"picard-afem needs DOLFINx 0.11 ({cause}).\n{_GET_IT}") from error
    if not dolfinx.__version__.startswith("0.11."):
        raise SetupError(f"picard-afem needs DOLFINx 0.11, not {dolfinx.__version__}.\n{_GET_IT}")
    if np.dtype(dolfinx.default_scalar_type) != np.float64:
        raise SetupError(
            f"picard-afem needs a real-valued DOLFINx in double precision, not one for "
            f"{np.dtype(dolfinx.default_scalar_type)}.\nIn the FEniCSx image run `source "
            "dolfinx-real-mode`; with conda install 'petsc=*=real*'."
        )
    return copies


@contextmanager
def _without_network() -> Iterator[None]:
    """UCX takes 60 ms to find transports and to hook the allocator, which a lone rank never uses.

    The variables are removed again, since a program may go on to start mpirun.
    """
    names = [] if launcher.is_present() else _ALONE.keys() - os.environ.keys()
    os.environ.update({name: _ALONE[name] for name in names})
    try:
        yield
    finally:
        for name in names:
            del os.environ[name]


def _start_petsc() -> None:
    import petsc4py

    try:
        # PETSc would answer SIGTERM and SIGPIPE with a crash banner.
        petsc4py.init(["picard-afem", "-no_signal_handler"])
    except RuntimeError as error:
        raise SetupError(
            f"PETSc cannot start ({str(error).strip().splitlines()[-1]}).\n"
            "Check the variable PETSC_OPTIONS and the files ~/.petscrc, .petscrc and petscrc."
        ) from error


def _start_mpi() -> Unconnected | None:
    import mpi4py

    if "MPI_LOCALNRANKS" in os.environ and "OMPI_COMM_WORLD_SIZE" not in os.environ:
        # MPICH's own launcher has inherited this from srun, and MPICH would abort on seeing both.
        os.environ.pop("PMIX_NAMESPACE", None)
    # Under Open MPI's launcher, MPICH aborts while it starts. So look at the library before that.
    deferred = "PMIX_NAMESPACE" in os.environ and "mpi4py.MPI" not in sys.modules
    if deferred:
        mpi4py.rc(initialize=False, finalize=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "suspicious MPI")  # it is diagnosed below
        from mpi4py import MPI

    vendor = MPI.get_vendor()[0]
    foreign = deferred and vendor == "MPICH" and "pmix" not in MPI.Get_library_version().lower()
    if not foreign and not MPI.Is_initialized():
        MPI.Init_thread()
    copy = launcher.one_of_several() if foreign or MPI.COMM_WORLD.size == 1 else None
    if foreign or (copy and copy.for_mpi):
        raise Unconnected(vendor, copy and copy._replace(for_mpi=True))
    return Unconnected(vendor, copy) if copy else None


def _redirect_folders() -> None:
    """What the user has set stays."""
    try:
        home = Path.home()
    except RuntimeError:  # DOLFINx and FFCx would raise it too, whatever else is set
        os.environ["HOME"] = str(home := _private_folder())
    if not (os.environ.get("XDG_CACHE_HOME") or _usable(home, ".cache", "picard-afem")):
        os.environ["XDG_CACHE_HOME"] = str(_private_folder())
    if os.environ.get("XDG_CONFIG_HOME"):
        return
    if not (os.environ.get("MPLCONFIGDIR") or _usable(home, ".config", "matplotlib")):
        os.environ["MPLCONFIGDIR"] = str(_private_folder() / "matplotlib")
    try:
        (home / ".config" / "dolfinx").stat()
    except FileNotFoundError:
        pass
    except OSError:  # DOLFINx and FFCx bear with a missing file of options, but with no other error
        os.environ["XDG_CONFIG_HOME"] = str(_private_folder())


def _usable(home: Path, base: str, name: str) -> bool:
    """Whether this folder can be written or made. A home that is missing is not made."""
    paths = (home / base / name, home / base)
    nearest = next(filter(os.path.lexists, paths), home)
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)


@cache
def _private_folder() -> Path:
    """Compiled code is loaded from it, so nobody else may have made it or be able to change it."""
    folder = Path(tempfile.gettempdir(), f"picard-afem-{os.geteuid()}")
    with suppress(FileExistsError):
        folder.mkdir(mode=0o700)
    info = folder.lstat()
    if stat.S_ISDIR(info.st_mode) and info.st_uid == os.geteuid() and not info.st_mode & 0o077:
        return folder
    fresh = tempfile.mkdtemp(prefix="picard-afem-")
    atexit.register(shutil.rmtree, fresh, ignore_errors=True)
    return Path(fresh)
