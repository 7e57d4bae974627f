"""The report of a study."""

import shlex
from pathlib import Path
from urllib.parse import quote

from solver.output import digits, presentation, verdict
from solver.output.options import options, shown
from solver.output.report import run
from solver.output.report.page import Content, element, listed, picture, section, table, write
from solver.storage import formats
from solver.studies.outcomes import Outcome
from solver.studies.plan import Case, Manifest


def write_report(folder: Path, manifest: Manifest, outcomes: list[Outcome]) -> None:
    warnings: dict[str, list[str]] = {}
    for outcome in outcomes:
        for warning in outcome.summary["warnings"]:
            warnings.setdefault(warning, []).append(outcome.case.label)
    said = [
        f"{'Every run' if len(labels) == len(outcomes) > 1 else '; '.join(labels)}: {warning}"
        for warning, labels in warnings.items()
    ]
    pictures = picture(folder / "sweep.png", "The results against the parameter.")
    for path in sorted(folder.glob("figure-*.png")) if manifest.paper else ():
        pictures += picture(path, f"The paper's {path.stem.replace('-', ' ')}, computed anew.")
    rest = []
    for first in outcomes[:1]:
        problem, label = presentation.stored(first.folder)[1], first.case.label
        pictures += picture(
            first.folder / formats.SOLUTION, f"The field of the first run, {label}."
        )
        if not manifest.paper:
            rest += run.understood(first.folder, problem, f"The first run, {label}, is described.")
        text = None if manifest.paper else problem.get("text")
        rest += run.repetition(_command(manifest), text, first.summary)
    pictures += picture(folder / formats.CONVERGENCE, "The error estimator of each run.")
    body = [
        *section("answers", "Answers", _answers(manifest, outcomes)),
        *section("warnings", "Warnings", listed(said, class_="doubt")),
        *section("pictures", "Pictures", pictures),
        *rest,
    ]
    name = "the paper's experiments" if manifest.paper else Path(manifest.cases[0].problem).name
    write(folder / formats.REPORT, f"A study of {name}", body)


def _answers(manifest: Manifest, outcomes: list[Outcome]) -> list:
    summaries = {outcome.case.folder: outcome.summary for outcome in outcomes}
    entries = {folder: verdict.titled(summary) for folder, summary in summaries.items()}
    titles = list(dict.fromkeys(title for own in entries.values() for title in own))
    plain = [] if titles else ["energy", "estimator"]

    def row(case: Case) -> list[Content]:
        if not (summary := summaries.get(case.folder)):
            failure = manifest.failed.get(case.folder)
            state = element("span", f"Failed. {failure}" if failure else "Not run.", class_="doubt")
            return [case.label, *[""] * len(titles + plain), state]
        link = element("a", case.label, href=f"./{quote(case.folder)}/{formats.REPORT}")
        cells: list[Content] = [link]
        for entry in map(entries[case.folder].get, titles):
            if entry:
                amount = element("strong", digits.amount(entry))
                cells.append(element("span", amount, element("br"), run.standing(entry)))
            else:
                cells.append("")
        cells += ["" if summary[key] is None else f"{summary[key]:.10g}" for key in plain]
        return [*cells, " ".join([verdict.outcome(summary), *verdict.probes(summary)])]

    sure = any(entry["guaranteed"] for own in entries.values() for entry in own.values())
    return [
        *table(["Run", *titles, *plain, "Outcome"], map(row, manifest.cases)),
        *listed(dict.fromkeys(text for own in summaries.values() for text in verdict.share(own))),
        element("p", f"{run.PROMISE * sure} study.csv has the numbers in full."),
    ]


def _command(manifest: Manifest) -> str:
    cases = manifest.cases
    if manifest.paper:
        budget = options({k: v for k, v in cases[0].settings.items() if k == "max_cells"})
        return shlex.join(["python", "-m", "solver", "study", "--paper", *budget])

    def joined(values: list[object]) -> object:
        texts = list(dict.fromkeys(map(shown, values)))
        return values[0] if len(texts) == 1 else ",".join(texts)

    words = ["python", "-m", "solver", "study", cases[0].problem]
    for name in cases[0].parameters:
        words += ["--set", f"{name}={shown(joined([case.parameters[name] for case in cases]))}"]
    settings = {name: joined([case.settings[name] for case in cases]) for name in cases[0].settings}
    return shlex.join([*words, *options(settings)])
