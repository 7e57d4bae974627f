"""The program that Gmsh's process runs. Each fork is confined to the folder of its request."""

import ctypes
import errno
import gc
import json
import os
import resource
import select
import shutil
import signal
import struct
import sys
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from meshes.drawings.process import NO_GMSH, NO_SPACE, OUT_OF_MEMORY, Request
from meshes.initial.data import MeshError

_CREATE_RULESET, _ADD_RULE, _RESTRICT_SELF = 444, 445, 446  # Landlock's system calls
_NO_NEW_PRIVILEGES = 38
_EXECUTE = 1
# The rights to write, make, remove, move and truncate files that each version of Landlock knows.
_WRITE = {1: 0x1FF2, 2: 0x3FF2, 3: 0x7FF2}


def serve() -> None:
    """Reads a folder on each line, and prints the exit status of its fork."""
    statuses, folder = os.dup(1), ""
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(Exception):  # each fork tries again, and reports it
        for name in ("meshes.drawings.answer", "numpy.ma", "numpy.polynomial", "zipfile"):
            import_module(name)
    gc.freeze()
    gc.set_threshold(20_000)  # each call to Gmsh leaves some small cycles
    while line := sys.stdin.readline().strip():
        folder, (ended, running) = json.loads(line), os.pipe()
        if not (fork := os.fork()):
            os.close(statuses)
            _work_in(folder)
        os.close(running)
        if is_told_to_end := 0 in select.select([0, ended], [], [])[0]:
            os.kill(fork, signal.SIGKILL)
        os.close(ended)
        status = os.waitstatus_to_exitcode(os.waitpid(fork, 0)[1])
        if is_told_to_end:
            break
        with suppress(BrokenPipeError):
            os.write(statuses, b"%d\n" % status)
    shutil.rmtree(folder, ignore_errors=True)


def _work_in(folder: str) -> NoReturn:
    status = 1
    try:
        os.chdir(folder)
        os.environ |= {"GMSH_HOME": folder, "TMPDIR": folder}
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        for stream in 1, 2:
            os.dup2(os.open("output.txt", os.O_WRONLY | os.O_CREAT | os.O_APPEND), stream)
        status = main()
        sys.stdout.flush()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)  # Gmsh's destructors are slow, and can crash after an error


def main() -> int:
    folder, request = Path.cwd(), Request(*json.loads(Path("request.json").read_text()))
    memory = int(request.gigabytes * 2**30)
    for number in signal.SIGINT, signal.SIGALRM:  # Python's handler would wait for Gmsh to return
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    signal.setitimer(signal.ITIMER_REAL, request.seconds)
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


if __name__ == "__main__":
    serve()
    os._exit(0)
