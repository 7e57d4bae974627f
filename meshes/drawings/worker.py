"""The program that Gmsh's process runs, in the folder that holds the request."""

import errno
import os
import resource
import shutil
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np

from meshes.drawings.confinement import confine
from meshes.drawings.exchange import NO_GMSH, NO_SPACE, OUT_OF_MEMORY, Request, write_reply
from meshes.initial.data import MeshError


def main(memory: int) -> int:
    folder = Path.cwd()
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
                write_reply(folder, *answer(Request.read(folder)))
        except MeshError as error:
            write_reply(folder, {"error": str(error)}, {})
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return NO_SPACE
        # Gmsh's interface drops the cause of a failed allocation.
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        if isinstance(error, MemoryError) or peak > memory / 3:
            return OUT_OF_MEMORY
        raise
    return 0


def _end_with_parent(folder: Path) -> None:
    os.read(0, 1)
    if (folder / "request.json").exists():
        shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


if __name__ == "__main__":
    status = main(int(sys.argv[1]))
    sys.stdout.flush()
    os._exit(status)  # Gmsh's destructors are slow, and can crash after an error
