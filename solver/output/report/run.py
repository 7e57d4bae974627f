"""The report of one run."""

from pathlib import Path
from xml.etree.ElementTree import Element

from solver.output import digits, verdict
from solver.output.options import shown
from solver.output.report.page import Content, element, listed, picture, section, table, write
from solver.physics import PHYSICS
from solver.storage import formats
from solver.storage.tables import Json

PROMISE = (
    "A guaranteed interval holds the exact value of the model as it is described below. It does "
    "not cover errors in the drawing or in the materials' data."
)
_CAPTIONS = {
    formats.SOLUTION: "The field.",
    formats.CLOSING: "The intervals, mesh by mesh. Those on the way are quick estimates.",
    formats.MESH: "The mesh that the results are from.",
    formats.CONVERGENCE: "The error estimator, and the nonlinear steps on each mesh.",
}


def write_report(folder: Path, summary: Json, problem: Json) -> None:
    """`problem` is empty for the results of the first release."""
    (field, *others), lines = (picture(folder / n, text) for n, text in _CAPTIONS.items()), []
    for line in problem.get("lines", []):
        caption = f"Along the line {line['name']}. {line['file']} has the numbers."
        lines += picture((folder / line["file"]).with_suffix(".png"), caption)
    pictures = [*field, *lines, *(figure for own in others for figure in own)]
    pictures = pictures or [
        element("p", "To draw them, run this in this folder: python -m solver plot .")
    ]
    body = [
        *section("answers", "Answers", answers(summary)),
        *section("warnings", "Warnings", listed(summary["warnings"], class_="doubt")),
        *section("pictures", "Pictures", pictures),
        *understood(folder, problem),
        *repetition(problem.get("command"), problem.get("text"), summary),
    ]
    write(folder / formats.REPORT, Path(problem.get("name", folder.absolute().name)).name, body)


def standing(entry: Json) -> Element:
    return element(
        "span", digits.standing(entry), class_="sure" if entry["guaranteed"] else "doubt"
    )


def answers(summary: Json) -> list[Element]:
    rows: list[list[Content]] = [
        [title, element("strong", digits.amount(entry)), standing(entry)]
        for title, entry in verdict.titled(summary).items()
    ]
    promise = [element("p", PROMISE)] * any(
        e["guaranteed"] for e in verdict.titled(summary).values()
    )
    facts = [*verdict.share(summary), *verdict.probes(summary)]
    if summary["energy"] is not None:
        bound, text = summary.get("bound") or {}, f"{summary['energy']:.10g}, with no interval"
        if (ends := bound.get("interval")) and None not in ends:
            text = digits.sentence(bound | {"value": sum(ends) / 2, "unit": ""})
        facts.append(
            f"The energy E(u) that the solution minimises is {text}. It is the field's energy "
            "less the work of the sources. With currents as the only sources, that is minus the "
            "co-energy."
        )
    outcome = verdict.outcome(summary)
    if summary["cells"]:
        outcome += (
            f" The last of {summary['levels']} meshes has {summary['cells']:,} cells and "
            f"{summary['dofs']:,} unknowns. The run took {summary['timings']['total']:.1f} s."
        )
    return [
        *table(["Quantity", "Value", "Interval"], rows),
        element("p", outcome, class_="" if summary["status"] == "converged" else "doubt"),
        *listed(facts),
        *promise,
    ]


def understood(folder: Path, problem: Json, remark: str = "") -> list[Element]:
    if not problem["regions"]:
        return []
    physics = PHYSICS[problem["physics"]]
    kind = f"This is a problem of {physics.name or 'the general equation'}."
    if problem["axisymmetric"]:
        kind += " It is a body of revolution about x = 0, and results are for the whole ring."
    elif physics.vacuum:
        kind += f" It is planar, and its quantities are for a depth of {problem['depth'] or 1:g} m."
    regions = [
        [r["name"], ", ".join(filter(None, [r["law"], r.get("magnet")])), r.get("source", "")]
        for r in problem["regions"]
    ]
    boundaries = [[b["name"], b["condition"]] for b in problem["boundaries"]]
    content = [
        element("p", f"{remark} {kind}".strip()),
        *listed(problem["notes"]),
        *picture(folder / formats.REGIONS, "The regions and the boundaries, by name."),
        *table(["Region", "Material", "Current" if physics.vacuum else "Source"], regions),
        *table(
            ["Coil", "Current in one turn"],
            ([k, f"{v:.6g} A"] for k, v in problem["coils"].items()),
        ),
        *table(["Boundary", "Condition"], boundaries),
        *table(["Parameter", "Value"], ([k, shown(v)] for k, v in problem["parameters"].items())),
        *picture(folder / formats.MATERIALS, "The curves. A magnet's is without its own field."),
    ]
    return section("problem", "The problem as it was understood", content)


def repetition(command: str | None, text: str | None, summary: Json) -> list[Element]:
    versions = ", ".join(f"{name} {version}" for name, version in summary["versions"].items())
    settings = ((key, shown(v)) for key, v in summary["settings"].items() if v not in (None, {}))
    folded = {"All settings": table(["Setting", "Value"], settings)}
    folded |= {"The problem file": [element("pre", text)]} if text else {}
    ranks = f"{summary['ranks']} rank{'s' * (summary['ranks'] > 1)}"
    content = [
        *([element("pre", command)] if command else []),
        element("p", f"It ran on {ranks}, with {versions}."),
        *(element("details", element("summary", title), *own) for title, own in folded.items()),
    ]
    return section("repeat", "How to repeat it", content)
