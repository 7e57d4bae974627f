"""What a study stores to tell which runs are finished, and from which input.

Writing study.json after every run would take quadratic time, and only rank 0 could do it. So
whoever finishes a run leaves a *receipt* in its folder, with the digest of its input.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

from solver.storage.folder import write_text

OPTIONAL_ENTRIES = ("source", "probes", "accept")  # of study.json, since 1.2
RECEIPT = ".finished"  # It names its folder too, so that a user's copy of a run does not count


def write_receipt(run: Path, digest: str) -> None:
    write_text(run / RECEIPT, f"{run.name} {digest}")


def receipts(study: Path) -> dict[str, str]:
    """The digests, by the runs' folders."""
    digests = {}
    for path in study.glob(f"*/{RECEIPT}"):
        name, _, digest = path.read_text(encoding="ascii", errors="replace").partition(" ")
        if name == path.parent.name:
            digests[name] = digest
    return digests


def run_digest(source: str, *options: Mapping[str, object]) -> str:
    return f"{source}:{hashlib.sha256(json.dumps(options, sort_keys=True).encode()).hexdigest()}"


def source_of(digest: str) -> str:
    """Empty for a digest of release 1.1 or before."""
    return digest.rpartition(":")[0]
