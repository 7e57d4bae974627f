"""What a study stores to tell which runs are finished, and from which input.

Writing study.json after every run would take quadratic time, and only rank 0 could do it. So
whoever finishes a run leaves a *receipt* in its folder, with the digest of its input.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

from meshes.initial.data import MeshData
from solver.input.files import ProblemFiles, ProblemSource
from solver.input.toml import parsed
from solver.physics.bh_table import BHTable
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


def source_digest(sources: list[ProblemSource]) -> str:
    """Changes with whatever in the files can change a result. Comments and `accept` cannot."""
    digests = []
    for source in sources:
        # As text, since the order of the tables matters.
        facts = [json.dumps({k: v for k, v in parsed(source.text).items() if k != "accept"})]
        if isinstance(source.shape, MeshData):
            digests.append(_digest(facts, source.tables, source.shape))
        else:
            digests.append(
                _digest(
                    [
                        *facts,
                        source.shape.read_text(errors="replace")
                        if isinstance(source.shape, Path)
                        else repr(source.shape),
                    ],
                    source.tables,
                )
            )
    return _digest(digests, {})


def run_digest(source: str, *options: Mapping[str, object]) -> str:
    return f"{source}:{_digest(list(options), {})}"


def source_of(digest: str) -> str:
    """Empty for a digest of release 1.1 or before."""
    return digest.rpartition(":")[0]


def digest_of_release_1_1(files: ProblemFiles, settings: Mapping[str, object]) -> str:
    facts = ["1.1.0", files.text, settings, files.parameters, files.probes]
    return _digest(facts, files.tables, files.mesh)


def _digest(facts: list, tables: Mapping[str, BHTable], mesh: MeshData | None = None) -> str:
    arrays = [values for table in tables.values() for values in (table.b, table.h)]
    if mesh:
        groups = (*mesh.regions, *mesh.boundaries)
        facts = [*facts, [[g.key, g.tag] for g in groups], len(mesh.regions), mesh.rounding]
        bent = (mesh.curves.cells, mesh.curves.bulges) if mesh.curves else ()
        arrays = [mesh.points, mesh.cells, *(group.members for group in groups), *arrays, *bent]
    digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
    for values in arrays:
        # Without its shape, rows could pass unseen from one array to the next.
        digest.update(repr(values.shape).encode() + values.tobytes())
    return digest.hexdigest()
