"""A study's combined table, comparison plots and report, made from its files."""

import math
from pathlib import Path

from solver.output import presentation
from solver.physics import physics_with
from solver.storage.folder import remove
from solver.storage.formats import FIELDS, REPORT
from solver.storage.tables import Json, write_table, write_text
from solver.studies import claims, page, paper
from solver.studies.outcomes import Outcome, finished, scalars
from solver.studies.plan import Manifest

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
    rows = [
        {"run": case.folder, "status": "pending"} | results.get(case.folder, {})
        for case in manifest.cases
    ]
    varied = list(dict.fromkeys(name for case in manifest.cases for name in case.varied))
    columns = list(dict.fromkeys(name for row in rows for name in row))
    write_table(
        folder / _TABLE,
        [*(f"set.{name}" if name in columns else name for name in varied), *columns],
        (
            [*map(case.varied.get, varied), *map(row.get, columns)]
            for case, row in zip(manifest.cases, rows, strict=True)
        ),
    )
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
    page.write_report(folder, manifest, outcomes)
    return list(dict.fromkeys(warnings))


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
