"""The plots that compare the runs of any study."""

from pathlib import Path

import numpy as np

from solver.output.options import shown
from solver.output.pictures import charts
from solver.storage.tables import Json
from solver.studies.outcomes import Outcome, scalars

MOST_PANELS = 10  # for quantities; study.csv has them all


def draw(folder: Path, outcomes: list[Outcome], results: list[Json]) -> None:
    """`results` holds the runs' rows of the combined table."""
    fig, (by_cells, by_work, steps) = charts.figure(3)
    by_cells.set(xscale="log", yscale="log", xlabel="cells", ylabel="estimator")
    by_work.set(xscale="log", yscale="log", xlabel="work: cells summed over all steps")
    steps.set(xscale="log", xlabel="cells", ylabel="steps on each mesh")
    for index, outcome in enumerate(outcomes):
        levels, label = outcome.levels, charts.plain(outcome.case.label)
        charts.curve(by_cells, levels["cells"], levels["estimator"], index, label=label)
        charts.curve(by_work, levels["work"], levels["estimator"], index)
        charts.curve(steps, levels["cells"], levels["steps"], index)
    steps.set_ylim(bottom=0)
    charts.legend(by_cells)
    charts.save(fig, folder / "convergence.png", pdf=True)

    cases = [outcome.case for outcome in outcomes]
    for name in cases[0].varied:
        values = [case.parameters.get(name.removeprefix("set.")) for case in cases]
        if all(isinstance(value, float) for value in values):
            _draw_sweep(folder, name, outcomes, results)
            break


def _holds_zero(interval: list[float | None]) -> bool:
    low, high = interval
    return (low or 0) <= 0 <= (high or 0)


def _draw_sweep(folder: Path, parameter: str, outcomes: list[Outcome], results: list[Json]) -> None:
    """The results against a parameter: for a magnet and its current, the saturation curve."""
    probed = [name for name in results[0] if name.endswith((".|B|", ".|gradient|"))][:2]
    answers = [scalars(outcome.summary) for outcome in outcomes]
    # The radial force on a body of revolution, for one, is zero in every run.
    found = [(name, entry) for own in answers for name, entry in own.items()]
    nonzero = {name for name, entry in found if entry["interval"] != [0, 0]}
    units = {name: entry["unit"] for name, entry in found if name in nonzero}
    # One that is never told from zero, as by symmetry, comes last.
    telling = {name for name, entry in found if not _holds_zero(entry["interval"])}
    panels = {}
    for name, unit in sorted(units.items(), key=lambda item: item[0] not in telling)[:MOST_PANELS]:
        entries = [own.get(name, {"value": None, "interval": [None, None]}) for own in answers]
        title = "flux linkage of " * any("incremental" in e for e in entries)
        title += name + f" in {unit}" * bool(unit)
        title += ", only estimated" * any(e.get("reason") for e in entries)
        panels[title] = [[e["value"], *e["interval"]] for e in entries]
    for quantity in probed if panels else [*probed, "source_integral"]:
        probe, _, what = quantity.rpartition(".")
        title = f"{what} at {probe}{' in T' * (what == '|B|')}" if probe else quantity
        panels[title] = [[row.get(quantity), None, None] for row in results]
    families: dict[str, list[tuple[float, int]]] = {}
    for number, outcome in enumerate(outcomes):
        varied = outcome.case.varied
        label = ", ".join(f"{k}={shown(v)}" for k, v in varied.items() if k != parameter)
        families.setdefault(label, []).append((varied[parameter], number))
    values = [value for family in families.values() for value, _ in family]
    wide = min(values) > 0 and max(values) > 300 * min(values)
    down = -(-len(panels) // (2 if len(panels) <= 4 else 3))
    fig, axes = charts.figure(-(-len(panels) // down), down)
    for spare in axes[len(panels) :]:
        spare.remove()
    for ax, (title, rows) in zip(axes, panels.items(), strict=False):
        ax.set(xscale="log" if wide else "linear")
        ax.set(xlabel=charts.plain(parameter), ylabel=charts.plain(title))
        for index, (label, family) in enumerate(families.items()):
            x, numbers = zip(*sorted(family), strict=True)
            value, low, high = np.array(rows, float)[list(numbers)].T
            charts.curve(ax, x, value.tolist(), index, label=charts.plain(label))
            charts.band(ax, x, low, high, index)
    if units:
        remark = (
            "The marks end each run's interval. Between the runs, the band is only interpolated."
        )
        fig.supxlabel(remark, fontsize=8.5, color="0.3")
    charts.legend(axes[0])
    charts.save(fig, folder / "sweep.png", pdf=True)
