"""The pictures that compare runs, from made-up results."""

import numpy as np
import pytest
from launching import cli
from problems import toml

from solver.output.pictures import charts
from solver.studies import comparison
from solver.studies.plan import Case, Outcome


def outcome(method, error=True, **varied):
    estimator = {"picard": [60, 30], "newton": [6, 3], "kacanov": [8, 4]}[method]
    levels = {"cells": [10, 40], "work": [20, 100], "steps": [2, 2], "estimator": estimator}
    levels["error"] = [0.4, 0.2] if error else [None, None]
    summary = {"settings": {"method": method}, "error": levels["error"][-1]}
    return Outcome(Case("p", {}, {}, {"method": method} | varied), None, summary, levels)


def curves(fig):
    """The last point of each curve, by the panel's labels."""
    return {
        (ax.get_xlabel()[:4], ax.get_ylabel()): [tuple(line.get_xydata()[-1]) for line in ax.lines]
        for ax in fig.axes
    }


@pytest.mark.parametrize("known", [True, False])
def test_methods_are_compared_by_their_errors_and_never_by_unlike_estimators(known):
    runs = [outcome(method, known) for method in ("picard", "newton", "kacanov")]
    panels = curves(comparison._convergence(runs))
    assert panels["work", "estimator of picard"] == [(100, 30)]
    assert panels["work", "estimator of newton and kacanov"] == [(100, 3), (100, 4)]
    assert panels.get(("work", "error of grad u")) == ([(100, 0.2)] * 3 if known else None)


def test_the_legend_of_many_runs_stays_inside_its_panel():
    fig = comparison._convergence(
        [outcome("newton", False, load="1+" * 60 + str(k)) for k in range(100)]
    )
    fig.draw_without_rendering()
    legend, panel = fig.axes[2].get_legend().get_window_extent(), fig.axes[2].get_window_extent()
    assert panel.contains(*legend.min) and panel.contains(*legend.max)
    assert len(fig.axes[0].lines) == 100


def test_a_formula_is_drawn_at_its_value(here, monkeypatch):
    figures = {}
    monkeypatch.setattr(
        charts, "write", lambda fig, path: figures.update({path.name: fig}) or set()
    )
    (here / "p.toml").write_text(toml(region='mu = 1\nsource = "f"') + "[parameters]\nf = 1")
    cli(
        "study",
        "p.toml",
        "--set",
        "f=1,2,1/2",
        "--degree",
        1,
        "--max-levels",
        2,
        "--fields",
        "none",
    )
    x, y = figures["sweep.png"].axes[0].lines[0].get_data()
    assert list(x) == [0.5, 1, 2] and y == pytest.approx(y[1] * np.square(x))
    assert figures.keys() == {"sweep.png", "sweep.pdf", "convergence.png", "convergence.pdf"}
