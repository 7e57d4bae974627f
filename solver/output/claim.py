"""A folder for results, held by one run at a time."""

import itertools
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from solver.output import lock
from solver.runtime.collective import on_root
from solver.runtime.errors import InputError
from solver.storage.folder import PARTIAL, partial_path, remove


@contextmanager
def claimed(
    comm: MPI.Comm, folder: Path | None, name: str, may_hold_files: bool, python: bool = False
) -> Iterator[Path]:
    """Collective. In `python`, messages name arguments, not options."""
    claims = []

    def claim() -> Path:
        claims.append(Claim(folder, name, may_hold_files, python))
        return claims[0].folder

    try:
        yield on_root(comm, claim)
    finally:
        for held in claims:
            held.release()


class Claim:
    """A writable folder, locked until `release` or the end of the process. For rank 0."""

    def __init__(
        self, folder: Path | None, name: str, may_hold_files: bool, python: bool = False
    ) -> None:
        """Without a folder, a fresh one under results/ is named after `name`."""
        try:
            self._created = folder is None or not folder.exists()
            self.folder = folder or _fresh(name)
            self.folder.mkdir(parents=True, exist_ok=True)
            self._lock = lock.hold(self.folder)
            try:
                self._check(may_hold_files, "overwrite=True" if python else "--overwrite")
            except BaseException:
                self._lock.close()
                raise
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(
                f"Cannot write results to {folder or 'results/'}: {cause}. "
                f"Choose another folder{' with --output' * (not python)}."
            ) from None

    def _check(self, may_hold_files: bool, option: str) -> None:
        remove(self.folder, [file.name for file in self.folder.glob(PARTIAL + "*")])
        # NFS keeps a deleted file under such a name for as long as it is open.
        others = (f for f in self.folder.iterdir() if not f.name.startswith((lock.LOCK, ".nfs")))
        if not may_hold_files and any(others):
            raise InputError(
                f"{self.folder} is not empty. Choose another folder, or add {option} to "
                "replace the results in it."
            )
        probe = partial_path(self.folder / "probe")
        try:
            probe.write_bytes(bytes(4096))
        finally:
            with suppress(OSError):
                probe.unlink()

    def release(self) -> None:
        self._lock.close()
        if self._created:
            with suppress(OSError):  # it goes only if nothing was written
                self.folder.rmdir()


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
