"""The report of a study."""

import shlex
from collections.abc import Callable
from pathlib import Path

from solver.output import pages, verdict
from solver.output.options import as_argument, options, shown
from solver.storage import formats
from solver.storage.folder import write_text
from solver.storage.migrations import read_problem
from solver.storage.tables import Json
from solver.studies import paper
from solver.studies.outcomes import Outcome
from solver.studies.plan import Manifest


def write_report(folder: Path, manifest: Manifest, outcomes: list[Outcome]) -> None:
    summaries = {outcome.case.folder: outcome.summary for outcome in outcomes}
    entries = [pair for summary in summaries.values() for pair in verdict.titled(summary).items()]
    numbers = [] if entries else ["energy", "error", "estimator"]
    name = "the paper's experiments" if manifest.paper else Path(manifest.cases[0].problem).name
    page = pages.render(
        "study.html",
        title=f"A study of {name}",
        folder=folder,
        manifest=manifest,
        summaries=summaries,
        titles=list(dict(entries)),
        numbers=[key for key in numbers if any(s[key] is not None for s in summaries.values())],
        guaranteed=any(entry["guaranteed"] for _, entry in entries),
        notes=dict.fromkeys(note for s in summaries.values() for note in verdict.share(s)),
        warnings=_by_run(outcomes, lambda summary: summary["warnings"]),
        accepted=_by_run(outcomes, verdict.accepted),
        figures=paper.FIGURES if manifest.paper else (),
        first=outcomes[0] if outcomes else None,
        problem=read_problem(outcomes[0].folder) if outcomes else None,
        command=shlex.join(["python", "-m", "solver", "study", *_arguments(manifest, name)]),
    )
    write_text(folder / formats.REPORT, page)


def _by_run(outcomes: list[Outcome], sentences: Callable[[Json], list[str]]) -> list[str]:
    """Each sentence once, after the runs that it is about."""
    runs: dict[str, list[str]] = {}
    for outcome in outcomes:
        for sentence in sentences(outcome.summary):
            runs.setdefault(sentence, []).append(outcome.case.label)
    return [
        f"{'Every run' if len(labels) == len(outcomes) > 1 else '; '.join(labels)}: {sentence}"
        for sentence, labels in runs.items()
    ]


def _arguments(manifest: Manifest, problem: str) -> list[str]:
    """Those that repeat the study."""
    cases = manifest.cases
    if manifest.paper:
        return ["--paper", "--max-cells", shown(cases[-1].settings["max_cells"])]

    def joined(values: list[object]) -> object:
        texts = list(dict.fromkeys(map(shown, values)))
        return values[0] if len(texts) == 1 else ",".join(texts)

    words = [as_argument(problem)]
    for name in cases[0].parameters:
        words += ["--set", f"{name}={shown(joined([case.parameters[name] for case in cases]))}"]
    for name, point in manifest.probes.items():
        pair = f"{name}={','.join(map(shown, point))}"
        words += [f"--probe={pair}"] if name.startswith("-") else ["--probe", pair]
    for slip in manifest.accept:
        words += ["--accept", slip]
    settings = {name: joined([case.settings[name] for case in cases]) for name in cases[0].settings}
    return words + options(settings)
