"""The report of one run."""

from xml.etree.ElementTree import Element

from solver.output import digits, verdict
from solver.output.report.page import Content, element, listed, table
from solver.storage.tables import Json

PROMISE = (
    "A guaranteed interval holds the exact value of the model as it is described below. It does "
    "not cover errors in the drawing or in the materials' data."
)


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
