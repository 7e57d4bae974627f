"""A folder for results, held by one run at a time."""

import itertools
import os
import re
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

from mpi4py import MPI

from solver.runtime.collective import on_root
from solver.runtime.errors import InputError
from solver.storage.folder import PARTIAL, partial_path, remove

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
                is_new = not (self.folder and self.folder.exists())
                folder = self.folder or _fresh(self.name)
                folder.mkdir(parents=True, exist_ok=True)
                if is_new:
                    held.callback(_remove_if_empty, folder)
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
    from filelock import FileLock, SoftFileLock, Timeout  # slow to import

    path, mark, advice = folder / LOCK, folder / f"{LOCK}-holder", ""
    # filelock would take a folder in which nothing can be created for one that is locked.
    os.close(os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666))
    try:
        try:
            held.enter_context(FileLock(path, timeout=0, fallback_to_soft=False))
        except (Timeout, PermissionError):
            raise
        except OSError:  # there are no locks here. filelock's own fallback misses NFS's error
            path.unlink(missing_ok=True)
            advice = f" If it was killed on another host, delete {mark}."
            held.enter_context(SoftFileLock(mark, timeout=0.1))  # time to clear a dead run's mark
    except Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Wait for it, or choose another folder.{advice}"
        ) from None
    held.callback(path.unlink, missing_ok=True)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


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
