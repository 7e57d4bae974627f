"""A study's combined table, comparison plots and report, made from its files."""

import math
from collections.abc import Callable
from pathlib import Path

from solver.output import pages, presentation, verdict
from solver.output.options import command, shown
from solver.physics import physics_with
from solver.storage.folder import remove, write_text
from solver.storage.formats import FIELDS, REPORT
from solver.storage.migrations import read_problem
from solver.storage.tables import Json, write_table
from solver.studies import claims, paper
from solver.studies.plan import Case, Manifest, Outcome, finished, scalars

_TABLE, _CLAIMS = "study.csv", "claims.md"
_FROM_SUMMARY = ["status", "stopped_by", "levels", "cells", "dofs", "estimator", "residual"]
_FROM_SUMMARY += ["energy", "error", "rate", "source_integral"]


def pictures(of_paper: bool) -> list[str]:
    stems = paper.FIGURES if of_paper else ("convergence", "sweep")
    return [f"{stem}.{kind}" for stem in stems for kind in ("png", "pdf")]


def documents(of_paper: bool) -> list[str]:
    return [REPORT, _TABLE, _CLAIMS] if of_paper else [REPORT, _TABLE]


def report(folder: Path, plots: bool) -> list[str]:
    """Returns warnings about the pictures."""
    manifest = Manifest.read(folder)
    outcomes = finished(folder, manifest)
    results = {name: {"status": "failed", "message": m} for name, m in manifest.failed.items()}
    results |= {outcome.case.folder: _results(outcome) for outcome in outcomes}
    _write_table(folder, manifest.cases, results)
    if manifest.paper:
        write_text(folder / _CLAIMS, claims.table(outcomes))
    warnings = []
    if plots:
        remove(folder, pictures(manifest.paper))
    if plots and outcomes:
        from solver.studies import comparison, paper_figures  # matplotlib is slow to import

        if manifest.paper:
            paper_figures.draw(folder, outcomes)
        else:
            warnings = comparison.draw(folder, outcomes, [results[o.case.folder] for o in outcomes])
            if (outcomes[0].folder / FIELDS).exists():
                warnings += presentation.draw(outcomes[0].folder)
                presentation.report(outcomes[0].folder)
    _write_page(folder, manifest, outcomes)
    return list(dict.fromkeys(warnings))


def _write_table(folder: Path, cases: list[Case], results: dict[str, Json]) -> None:
    rows = [{"run": c.folder, "status": "pending"} | results.get(c.folder, {}) for c in cases]
    varied = list(dict.fromkeys(name for case in cases for name in case.varied))
    columns = list(dict.fromkeys(name for row in rows for name in row))
    header = [*(f"set.{name}" if name in columns else name for name in varied), *columns]
    pairs = zip(cases, rows, strict=True)
    lines = ([*map(case.varied.get, varied), *map(row.get, columns)] for case, row in pairs)
    write_table(folder / _TABLE, header, lines)


def _results(outcome: Outcome) -> Json:
    summary, levels = outcome.summary, outcome.levels
    row = {key: summary[key] for key in _FROM_SUMMARY}
    row |= {"steps": int(sum(levels["steps"])), "work": int(levels["work"][-1])}
    row["seconds"] = levels["seconds"][-1]
    if bound := summary.get("bound"):
        row |= {f"bound.{key}": bound[key] for key in ("energy", "relative", "guaranteed")}
    for name, probe in summary["probes"].items():
        key = physics_with(probe).vector
        row[f"{name}.u"] = probe["u"]
        row |= {f"{name}.{key}_{axis}": v for axis, v in zip("xyz", probe[key], strict=False)}
        row[f"{name}.|{key}|"] = math.hypot(*probe[key])
    answers: Json = {}
    for name, entry in scalars(summary).items():
        low, high = entry["interval"]
        name = f"quantity.{name}" if name in {*row, *answers, "run", "message"} else name
        answers |= {name: entry["value"], f"{name}.low": low, f"{name}.high": high}
        answers[f"{name}.guaranteed"] = entry["guaranteed"]
    return answers | row


def _write_page(folder: Path, manifest: Manifest, outcomes: list[Outcome]) -> None:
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
        command=_command(manifest, name),
    )
    write_text(folder / REPORT, page)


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


def _command(manifest: Manifest, problem: str) -> str:
    cases = manifest.cases
    if manifest.paper:
        return f"python -m solver study --paper --max-cells {cases[-1].settings['max_cells']}"

    def joined(values: list[object]) -> object:
        texts = list(dict.fromkeys(map(shown, values)))
        return values[0] if len(texts) == 1 else ",".join(texts)

    parameters = {key: joined([c.parameters[key] for c in cases]) for key in cases[0].parameters}
    settings = {key: joined([c.settings[key] for c in cases]) for key in cases[0].settings}
    return command("study", problem, parameters, manifest.probes, manifest.accept, settings)
