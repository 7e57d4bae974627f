"""Keeping a second run out of a folder, also on NFS and where there are no locks."""

import fcntl
import os
import socket
from contextlib import ExitStack, suppress
from pathlib import Path

from solver.runtime.errors import InputError

LOCK = ".picard-afem-lock"


def hold(folder: Path) -> ExitStack:
    """The folder is ours until the result is closed, or the process ends."""
    with ExitStack() as stack:
        own = None
        if not _lock(folder, stack):
            # Each run leaves its mark before it looks for others, so two cannot miss each other.
            own = folder / f"{LOCK}.{os.getpid()}.{socket.gethostname()}"
            own.touch()
            stack.callback(_discard, own)
        for mark in folder.glob(f"{LOCK}.*.*"):
            if mark != own and _may_be_alive(mark):
                raise InputError(
                    f"Another run is writing to {folder}, or was killed there. Wait for it, or "
                    f"choose another folder. If it has ended, delete {mark}."
                )
            if mark != own:
                _discard(mark)
        return stack.pop_all()


def _lock(folder: Path, stack: ExitStack) -> bool:
    """False if the file system has no locks. NFS locks only a file that is open for writing."""
    path = folder / LOCK
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        stack.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another run is writing to {folder}. Wait for it, or choose another folder."
            ) from None
        except OSError:
            stack.callback(_discard, path)
            return False
        # The last holder may have removed the file between our opening and locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                stack.callback(_discard, path)
                return True


def _may_be_alive(mark: Path) -> bool:
    import psutil

    process, _, host = mark.name.removeprefix(f"{LOCK}.").partition(".")
    here = host == socket.gethostname() and process.isdecimal()
    return not here or psutil.pid_exists(int(process))


def _discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
