"""A folder for results, held by one run at a time."""

import fcntl
import itertools
import os
import re
import socket
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

from mpi4py import MPI

from solver.runtime.collective import on_root
from solver.runtime.errors import InputError
from solver.storage.folder import PARTIAL, partial_path, remove, remove_if_empty

LOCK = ".picard-afem-lock"


@dataclass
class LockedFolder:
    """A collective context that gives a writable folder, locked until its end or the process's.

    Attributes:
        folder: If None, a fresh one under results/ is named after `name`.
        python: Whether messages name arguments, and not options.
    """

    comm: MPI.Comm
    folder: Path | None
    name: str
    may_hold_files: bool
    python: bool = False
    _held: ExitStack = field(default_factory=ExitStack)

    def __enter__(self) -> Path:
        return on_root(self.comm, self._take)

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def _take(self) -> Path:
        try:
            with ExitStack() as held:
                folder = self.folder or _fresh(self.name)
                if not (self.folder and folder.exists()):
                    held.callback(remove_if_empty, folder)
                folder.mkdir(parents=True, exist_ok=True)
                _lock(folder, held)
                self._check(folder)
                self._held = held.pop_all()
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(
                f"Cannot write results to {self.folder or 'results/'}: {cause}. "
                f"Choose another folder{'' if self.python else ' with --output'}."
            ) from None
        return folder

    def _check(self, folder: Path) -> None:
        remove(folder, [file.name for file in folder.glob(PARTIAL + "*")])
        # NFS keeps a deleted file under such a name for as long as it is open.
        others = (file for file in folder.iterdir() if not file.name.startswith((LOCK, ".nfs")))
        if not self.may_hold_files and any(others):
            option = "overwrite=True" if self.python else "--overwrite"
            raise InputError(
                f"{folder} is not empty. Choose another folder, or add {option} to replace the "
                "results in it."
            )
        try:
            partial_path(folder / "probe").write_bytes(bytes(4096))
        finally:
            partial_path(folder / "probe").unlink(missing_ok=True)


def _lock(folder: Path, held: ExitStack) -> None:
    busy = f"Another run is writing to {folder}. Wait for it, or choose another folder."
    path, host = folder / LOCK, socket.gethostname()
    file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)  # NFS locks only to write
    held.callback(os.close, file)
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if not os.path.samestat(os.fstat(file), path.stat()):
            raise FileNotFoundError  # its last holder removed it after we had opened it
    except (BlockingIOError, FileNotFoundError):
        raise InputError(busy) from None
    except OSError:
        # There are no locks here. Each run leaves a mark before it looks for those of others.
        path.unlink(missing_ok=True)
        path = folder / f"{LOCK}.{os.getpid()}.{host}"
        path.touch()
    held.callback(path.unlink, missing_ok=True)
    for mark in set(folder.glob(f"{LOCK}.*.*")) - {path}:
        import psutil  # slow to import

        process, _, its_host = mark.name.removeprefix(f"{LOCK}.").partition(".")
        if its_host != host or not process.isdecimal() or psutil.pid_exists(int(process)):
            raise InputError(f"{busy} If it was killed on another host, delete {mark}.")
        mark.unlink(missing_ok=True)


def _fresh(name: str) -> Path:
    stem = re.sub(r"[^\w.-]+", "_", Path(name).stem)[:100]
    base = f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}"
    Path("results").mkdir(exist_ok=True)
    for count in itertools.count(1):
        folder = Path("results", base if count == 1 else f"{base}-{count}")
        with suppress(FileExistsError):
            folder.mkdir()
            break
    return folder
