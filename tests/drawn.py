"""Drawings for tests."""

import subprocess
import sys
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from unittest import mock

from meshes.drawings import process
from meshes.drawings.reading import read_drawing
from meshes.slips import Slip

OCC = 'SetFactory("OpenCASCADE");\n'
SQUARE = OCC + "Rectangle(1) = {0, 0, 0, 1, 1};\n"
FRAGMENTS = "BooleanFragments{ Surface{:}; Delete; }{}\n"
_FORKING = """
import os, sys
from meshes.drawings import answer, worker
for line in sys.stdin:
    if not os.fork():
        os.chdir(line[:-1])
        os.dup2(2, 1)
        os._exit(worker.main())
    print(os.wait()[1], flush=True)
"""


def drawn(folder, text, fresh=False, **options):
    """Unless `fresh`, Gmsh's process is forked from one that has loaded it, which is quicker."""
    path = folder / "d.geo"
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    with nullcontext() if fresh else mock.patch.object(process, "_run_worker", _fork_worker):
        return read_drawing(path, **options).mesh


def slips(mesh):
    return [remark.name for remark in mesh.warnings if isinstance(remark, Slip)]


@cache
def _forker():
    """It ends with the tests, as its input closes."""
    root, pipe = Path(__file__).parents[1], subprocess.PIPE
    command, environment = [sys.executable, "-c", _FORKING], process._environment(root)
    return subprocess.Popen(command, cwd=root, env=environment, stdin=pipe, stdout=pipe, text=True)


def _fork_worker(folder, *_):
    print(folder, file=_forker().stdin, flush=True)
    assert _forker().stdout.readline() == "0\n"
