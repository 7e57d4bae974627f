"""A folder's checkpoints as files: versioned, checksummed and replaced in one move."""

import hashlib
import os
import re
from pathlib import Path

from mpi4py import MPI

from solver.runtime.collective import on_root
from solver.runtime.errors import InputError
from solver.storage.folder import naming, partial_path, replacing
from solver.storage.formats import CHECKPOINT_HEADER, CHECKPOINT_VERSION, CHECKPOINTS
from solver.storage.slabs import USER_BLOCK, Arrays, write_slabs

LATEST, PREVIOUS, REJECTED = CHECKPOINTS


def _header(path: Path, version: int = CHECKPOINT_VERSION) -> bytes:
    """The text at the start of the file, with the checksum of all that follows it."""
    with path.open("rb") as file:
        file.seek(USER_BLOCK)
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return (CHECKPOINT_HEADER + f"{version}\nsha256 {digest}\n".encode()).ljust(USER_BLOCK, b"\0")


def store(comm: MPI.Comm, folder: Path, arrays: Arrays, whole: Arrays) -> None:
    """Write a checkpoint, and keep the one before it. Collective; see `write_slabs`."""
    path = folder / LATEST
    scratch = partial_path(path)

    def publish() -> None:
        with scratch.open("r+b") as file:
            file.write(_header(scratch))
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            _keep_as(path, folder / PREVIOUS)
        scratch.replace(path)

    try:
        with naming(path):
            write_slabs(comm, scratch, arrays, whole)
            on_root(comm, publish)
    finally:
        if comm.rank == 0:
            scratch.unlink(missing_ok=True)


def _keep_as(path: Path, other: Path) -> None:
    """Keep `path` as `other` too. A link, unlike a rename, never leaves `path` missing."""
    try:
        with replacing(other) as scratch:
            scratch.hardlink_to(path)
    except OSError:  # some file systems have no links
        path.replace(other)


def recover(folder: Path) -> tuple[Path, list[str]]:
    """The latest good checkpoint, and a warning if a bad one had to be set aside."""
    faults: list[str] = []
    for path in (folder / name for name in (LATEST, PREVIOUS) if (folder / name).is_file()):
        if fault := fault_of(path):
            faults.append(fault)
        elif not faults:
            return path, []
        else:
            # Set the bad file aside, or the next checkpoint would make it the previous one. Keep
            # it, since a newer release may be able to read it.
            _keep_as(folder / LATEST, folder / REJECTED)
            warning = f"{faults[0]} It is kept as {REJECTED}. Using the earlier {PREVIOUS}."
            return path.replace(folder / LATEST), [warning]
    raise InputError(
        " ".join(faults)
        or f"There is no checkpoint in {folder}: the run ended before it wrote one, or had "
        f"--no-checkpoint. Start it again with: run PROBLEM --output {folder} --overwrite"
    )


def fault_of(path: Path) -> str:
    """Empty if it is sound. This may be stored as a warning, and so names no folder."""
    try:
        with path.open("rb") as file:
            header = file.read(USER_BLOCK)
        version = re.match(re.escape(CHECKPOINT_HEADER) + rb"(\d+)\n", header)
        if version and int(version[1]) > CHECKPOINT_VERSION:
            return (
                f"{path.name} has format {int(version[1])}, from a newer picard-afem; this one "
                f"reads formats up to {CHECKPOINT_VERSION}. Upgrade to use it."
            )
        sound = version and header == _header(path, int(version[1]))
        return "" if sound else f"{path.name} is damaged: its checksum is wrong."
    except OSError as error:
        return f"{path.name} cannot be read: {error.strerror}."
