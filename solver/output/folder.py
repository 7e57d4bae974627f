"""A folder for results, held by one run at a time."""

import itertools
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from solver.errors import InputError
from solver.output import lock

PARTIAL = ".picard-afem-partial-"


def partial_path(path: Path) -> Path:
    return path.with_name(PARTIAL + path.name)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Make an OSError name `path`, and not a scratch file."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path whose content replaces `path` whole, or not at all."""
    scratch = partial_path(path)
    try:
        with naming(path):
            yield scratch
            scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def remove(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        (folder / name).unlink(missing_ok=True)


class Claim:
    """A writable folder, locked until `release` or the end of the process. For rank 0."""

    def __init__(self, folder: Path | None, name: str, may_hold_files: bool) -> None:
        """Without a folder, a fresh one under results/ is named after `name`."""
        try:
            self._created = folder is None or not folder.exists()
            self.folder = folder or _fresh(name)
            self.folder.mkdir(parents=True, exist_ok=True)
            self._lock = lock.hold(self.folder)
            try:
                self._check(may_hold_files)
            except BaseException:
                self._lock.close()
                raise
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(
                f"Cannot write results to {folder or 'results/'}: {cause}. "
                "Choose another folder with --output."
            ) from None

    def _check(self, may_hold_files: bool) -> None:
        remove(self.folder, [file.name for file in self.folder.glob(PARTIAL + "*")])
        # NFS keeps a deleted file under such a name for as long as it is open.
        others = (f for f in self.folder.iterdir() if not f.name.startswith((lock.LOCK, ".nfs")))
        if not may_hold_files and any(others):
            raise InputError(
                f"{self.folder} is not empty. Choose another folder, or add --overwrite to "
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
