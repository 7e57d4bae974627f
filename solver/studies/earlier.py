"""The results that a study finds in its folder: going on from them, or removing them."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from meshes.initial.data import MeshData
from solver import examples
from solver.input.description import read_description
from solver.input.files import ProblemSource
from solver.input.toml import parsed
from solver.output import presentation
from solver.physics.bh_table import BHTable
from solver.runtime.errors import InputError
from solver.storage import formats
from solver.storage.folder import remove, remove_if_empty
from solver.storage.migrations import read_problem
from solver.storage.tables import Json
from solver.studies import report
from solver.studies.plan import Case, Manifest, finished, receipts

_OTHER_FILES = "they are of another problem, or its files have changed since"


def go_on(
    folder: Path, manifest: Manifest, sources: Mapping[str, ProblemSource]
) -> tuple[Manifest, dict[str, Json]]:
    """The manifest with the earlier runs in it, and the summaries of those that can be skipped.

    Raises:
        InputError: If going on would replace a result, or mix it with those of other input.
    """
    earlier = Manifest.read(folder)
    if not earlier.source:
        _migrate(folder, earlier, manifest, sources)

    def has_results(case: Case) -> bool:
        has_levels = (folder / case.folder / formats.LEVELS).exists()
        return has_levels and case.folder not in earlier.failed

    digests = {case.folder: earlier.digest(case) for case in earlier.cases if has_results(case)}
    digests |= {name: d for name, d in earlier.finished.items() if (folder / name).exists()}
    if {digest.rpartition(":")[0] for digest in digests.values()} - {manifest.source, ""}:
        raise _refusal(folder, _OTHER_FILES)
    for case in filter(has_results, manifest.cases):
        if digests.get(case.folder) != manifest.digest(case):
            raise _refusal(folder, f"{case.folder} has other settings, parameters or probes")

    manifest = replace(manifest, finished=earlier.finished, failed=earlier.failed)
    summaries = {outcome.case.folder: outcome.summary for outcome in finished(folder, manifest)}
    accepted = read_description(sources[manifest.cases[0].problem].text, {}).accept
    for name, summary in summaries.items():
        if slips := set(summary["accepted"]) - {*accepted, *manifest.accept}:
            raise _refusal(folder, f"{name} was solved with --accept {min(slips)}")

    waiting = {case.folder for case in manifest.cases} - summaries.keys()
    for name in waiting:
        manifest.finished.pop(name, None)
        manifest.failed.pop(name, None)
        remove(folder / name, [formats.RECEIPT])
    if waiting or manifest.cases != earlier.cases:
        remove(folder, report.pictures(earlier.paper))
    return manifest, summaries


def clear(folder: Path, manifest: Manifest) -> None:
    """Remove all that a study has written there, and nothing else."""
    earlier = replace(manifest, finished=receipts(folder))
    with suppress(InputError):
        earlier = Manifest.read(folder)
    remove(folder, [*report.pictures(earlier.paper), *report.documents(earlier.paper)])
    runs = {*earlier.finished, *earlier.failed, *(c.folder for c in earlier.cases + manifest.cases)}
    for run in [path for path in folder.iterdir() if path.name in runs and path.is_dir()]:
        remove(run, [formats.RECEIPT])
        presentation.remove_run(run)
        remove_if_empty(run)


def _refusal(folder: Path, cause: str) -> InputError:
    return InputError(
        f"The results in {folder} do not fit this study: {cause}. Choose another folder, or add "
        "--overwrite to replace them all."
    )


def _migrate(
    folder: Path, earlier: Manifest, manifest: Manifest, sources: Mapping[str, ProblemSource]
) -> None:
    """Up to release 1.1, a run's digest was of its mesh. So each must be meshed to check it."""
    earlier.source, earlier.probes = manifest.source, manifest.probes
    listed = {case.folder: case for case in earlier.cases}
    for name, case in ({case.folder: case for case in manifest.cases} | listed).items():
        if name not in earlier.finished:
            continue
        source = sources.get(case.problem, sources[manifest.cases[0].problem])
        if _digest_then(folder / name, case, source, manifest) == earlier.finished[name]:
            earlier.finished[name] = manifest.digest(case)
        elif name in listed and case.problem == source.name and source.name in examples.names():
            del earlier.finished[name]  # we have changed the example, so it is solved again
        elif name in listed:
            raise _refusal(folder, f"{_OTHER_FILES}, or an earlier release read them otherwise")


def _digest_then(run: Path, case: Case, source: ProblemSource, manifest: Manifest) -> str | None:
    with suppress(InputError):
        regions = read_description(source.text, case.parameters).regions.values()
        if not any("fill" in region for region in regions):  # that release gave other steel for it
            files = source.files(case.parameters)
            # It took the text as typed, so the stored one stands in where it means the same.
            stored = read_problem(run)["text"] or ""
            text = stored if _meaning(stored) == _meaning(files.text) else files.text
            facts = ["1.1.0", text, case.settings, files.parameters, manifest.probes]
            return _digest(facts, files.tables, files.mesh)
    return None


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
