"""Folders for caches and settings, for a user who has no usable home directory."""

import atexit
import os
import shutil
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path


def provide() -> None:
    """Point each variable that needs it to a private folder. What the user has set stays."""
    try:
        home = Path.home()
    except RuntimeError:  # DOLFINx and FFCx would raise it too, whatever else is set
        os.environ["HOME"] = str(home := _private_folder())
    if not (os.environ.get("XDG_CACHE_HOME") or _usable(home, ".cache", "picard-afem")):
        os.environ["XDG_CACHE_HOME"] = str(_private_folder())
    if os.environ.get("XDG_CONFIG_HOME"):
        return
    if not (os.environ.get("MPLCONFIGDIR") or _usable(home, ".config", "matplotlib")):
        os.environ["MPLCONFIGDIR"] = str(_private_folder() / "matplotlib")
    try:
        (home / ".config" / "dolfinx").stat()
    except FileNotFoundError:
        pass
    except OSError:  # DOLFINx and FFCx bear with a missing file of options, but with no other error
        os.environ["XDG_CONFIG_HOME"] = str(_private_folder())


def _usable(home: Path, *names: str) -> bool:
    """Whether this folder can be written or made. A home that is missing is not made."""
    nearest = home
    for name in names:
        if os.path.lexists(nearest / name):
            nearest /= name
        else:
            break
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)


@cache
def _private_folder() -> Path:
    """Compiled code is loaded from it, so nobody else may have made it or be able to change it."""
    folder = Path(tempfile.gettempdir(), f"picard-afem-{os.geteuid()}")
    with suppress(FileExistsError):
        folder.mkdir(mode=0o700)
    info = folder.lstat()
    if stat.S_ISDIR(info.st_mode) and info.st_uid == os.geteuid() and not info.st_mode & 0o077:
        return folder
    fresh = tempfile.mkdtemp(prefix="picard-afem-")
    atexit.register(shutil.rmtree, fresh, ignore_errors=True)
    return Path(fresh)
