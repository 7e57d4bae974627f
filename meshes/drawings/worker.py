"""The program that Gmsh's process runs, confined to the folder that holds the request."""

import ctypes
import errno
import json
import os
import resource
import shutil
import signal
import struct
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from meshes.drawings.process import NO_GMSH, NO_SPACE, OUT_OF_MEMORY, Request
from meshes.initial.data import MeshError

_CREATE_RULESET, _ADD_RULE, _RESTRICT_SELF = 444, 445, 446  # Landlock's system calls
_NO_NEW_PRIVILEGES = 38
_EXECUTE = 1
# The rights to write, make, remove, move and truncate files that each version of Landlock knows.
_WRITE = {1: 0x1FF2, 2: 0x3FF2, 3: 0x7FF2}


def main() -> int:
    folder, request = Path.cwd(), Request(*json.loads(Path("request.json").read_text()))
    memory = int(request.gigabytes * 2**30)
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python's handler would wait for Gmsh to return
    threading.Thread(target=_end_with_parent, args=(folder,), daemon=True).start()
    for kind, limit in ((resource.RLIMIT_AS, memory), (resource.RLIMIT_CORE, 0)):
        with suppress(ValueError, OSError):  # a lower limit is already in force
            resource.setrlimit(kind, (limit, limit))
    try:
        import gmsh

        from meshes.drawings.answer import answer

        confine(folder)
        gmsh.initialize([], readConfigFiles=False)
    except (ImportError, OSError, AttributeError) as error:
        print(error)
        return NO_GMSH
    try:
        try:
            with np.errstate(all="ignore"):
                _reply(folder, answer(request))
        except MeshError as error:
            _reply(folder, {"error": str(error)})
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return NO_SPACE
        # Gmsh's interface drops the cause of a failed allocation.
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        if isinstance(error, MemoryError) or peak > memory / 3:
            return OUT_OF_MEMORY
        raise
    return 0


def confine(folder: Path) -> bool:
    """Whether this thread, and those that it starts, can now write only there and run nothing."""
    libc = ctypes.CDLL(None)
    if sys.platform != "linux" or (version := libc.syscall(_CREATE_RULESET, None, 0, 1)) < 1:
        return False
    write = _WRITE[min(version, 3)]
    rules = libc.syscall(_CREATE_RULESET, struct.pack("=Q", write | _EXECUTE), 8, 0)
    libc.syscall(_ADD_RULE, rules, 1, struct.pack("=Qi", write, os.open(folder, os.O_RDONLY)), 0)
    libc.prctl(_NO_NEW_PRIVILEGES, 1, 0, 0, 0)
    return bool(libc.syscall(_RESTRICT_SELF, rules, 0) == 0)


def _reply(folder: Path, reply: dict[str, Any]) -> None:
    """A slip becomes a list of two texts."""
    arrays: dict[str, Any] = {k: v for k, v in reply.items() if isinstance(v, np.ndarray)}
    facts = json.dumps({name: reply[name] for name in reply.keys() - arrays.keys()})
    facts = facts.replace(json.dumps(f"{folder}/")[1:-1], "")
    np.savez(folder / "reply.npz", facts=facts, **arrays)


def _end_with_parent(folder: Path) -> None:
    os.read(0, 1)
    if (folder / "request.json").exists():
        shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


if __name__ == "__main__":
    status = main()
    sys.stdout.flush()
    os._exit(status)  # Gmsh's destructors are slow, and can crash after an error
