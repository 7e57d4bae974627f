"""The results that a study finds in its folder: going on from them, or removing them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from solver import examples
from solver.input.description import read_description
from solver.input.files import ProblemSource
from solver.output import presentation
from solver.runtime.errors import InputError
from solver.storage import formats, study
from solver.storage.folder import remove
from solver.storage.migrations import read_problem
from solver.storage.tables import Json
from solver.studies import report
from solver.studies.digests import digest_of_release_1_1
from solver.studies.outcomes import finished
from solver.studies.plan import Case, Manifest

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
        return (
            case.folder not in earlier.failed and (folder / case.folder / formats.LEVELS).exists()
        )

    digests = {case.folder: earlier.digest(case) for case in earlier.cases if has_results(case)}
    digests |= {name: d for name, d in earlier.finished.items() if (folder / name).exists()}
    if set(map(study.source_of, digests.values())) - {manifest.source, ""}:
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
        remove(folder / name, [study.RECEIPT])
    if waiting or manifest.cases != earlier.cases:
        remove(folder, report.pictures(earlier.paper))
    return manifest, summaries


def clear(folder: Path, manifest: Manifest) -> None:
    """Remove all that a study has written there, and nothing else."""
    earlier = replace(manifest, finished=study.receipts(folder))
    with suppress(InputError):
        earlier = Manifest.read(folder)
    remove(folder, [*report.pictures(earlier.paper), *report.documents(earlier.paper)])
    runs = {*earlier.finished, *earlier.failed, *(c.folder for c in earlier.cases + manifest.cases)}
    for run in [path for path in folder.iterdir() if path.name in runs and path.is_dir()]:
        remove(run, [study.RECEIPT])
        presentation.remove_run(run)
        with suppress(OSError):  # it stays if it holds a file of the user's
            run.rmdir()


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
            files = replace(source.files(case.parameters), probes=manifest.probes)
            return digest_of_release_1_1(files, case.settings, read_problem(run)["text"] or "")
    return None
