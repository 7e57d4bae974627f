"""Keeps Gmsh's process to its folder, with Linux's Landlock where the kernel has it."""

import ctypes
import os
import struct
import sys
from pathlib import Path

_CREATE_RULESET, _ADD_RULE, _RESTRICT_SELF = 444, 445, 446  # the numbers of the system calls
_NO_NEW_PRIVILEGES = 38
_EXECUTE = 1
# The rights to write, make, remove, move and truncate files that each version of Landlock knows.
_WRITE = {1: 0x1FF2, 2: 0x3FF2, 3: 0x7FF2}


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
