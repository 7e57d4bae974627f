"""What this machine has to compile with. Loads no NumPy, so that start-up can ask before it."""

import os
import shlex
import sysconfig


def compiler() -> list[str]:
    """The command that starts the C compiler."""
    return shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")


def cores() -> int:
    """How many this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
