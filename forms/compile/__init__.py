"""Turning expressions into kernels. Only this package calls DOLFINx's compiled assemblers."""

import os
from pathlib import Path


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "picard-afem"
