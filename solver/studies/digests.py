"""Digests of a problem's files, by which a study tells whether they have changed."""

import hashlib
import json
from collections.abc import Mapping

from meshes.initial.data import MeshData
from solver.input.files import ProblemFiles, ProblemSource
from solver.input.toml import parsed
from solver.physics.bh_table import BHTable


def source_digest(sources: list[ProblemSource]) -> str:
    """Changes with whatever in the files can change a result. `accept` cannot."""
    digests = []
    for source in sources:
        text = _meaning(source.text)
        if isinstance(shape := source.shape, MeshData):
            ties = None if shape.periodic is None else shape.periodic.tolist()
            digests.append(_digest([text, ties], source.tables, shape))
        else:
            files = [hashlib.sha256(data).hexdigest() for data in shape.files.values()]
            digests.append(_digest([text, files], source.tables))
    return _digest(digests, {})


def digest_of_release_1_1(files: ProblemFiles, settings: Mapping[str, object], stored: str) -> str:
    """It took the text as typed, so the `stored` one stands in where it means the same."""
    text = stored if _meaning(stored) == _meaning(files.text) else files.text
    facts = ["1.1.0", text, settings, files.parameters, files.probes]
    return _digest(facts, files.tables, files.mesh)


def _meaning(text: str) -> str:
    """In a normal form. Only the order of a section's entries matters, such as its regions'."""
    top = json.loads(json.dumps(parsed(text) | {"accept": None}, default=str), parse_int=float)
    sections = {k: list(v.items()) if isinstance(v, dict) else v for k, v in top.items()}
    return json.dumps(sections, sort_keys=True)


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
