"""The study of the paper, and its verdicts."""

from functools import partial

import numpy as np
import pytest
from launching import cli, rows, summary

from solver.output.pictures import charts
from solver.studies import claims, paper
from solver.studies.plan import Outcome


def test_a_small_reproduction_of_the_paper(here, monkeypatch):
    figures = {}
    monkeypatch.setattr(
        charts, "write", lambda fig, path: figures.update({path.name: fig}) or set()
    )
    # Enough runs to measure every claim.
    monkeypatch.setattr(paper, "THETAS", (0.8, 1.0))
    for name in ("LAMBDAS", "COUNTED_LAMBDAS"):
        monkeypatch.setattr(paper, name, dict.fromkeys(paper.LAMBDAS, (1.0, 1e-5)))
    monkeypatch.setattr(paper, "SWEPT_LAMBDAS", (1e-5, 1e-5))
    cli("study", "--paper", "--max-cells", 20, "--output", "paper")
    assert len(figures) == 24
    for name in ("figure-05-known-steps.png", "figure-09-unknown-steps.pdf"):
        assert [text.get_text() for ax in figures[name].axes for text in ax.texts] == [
            r"$\log N$"
        ] * 2
    table = rows("paper", "study.csv")
    assert {row["status"] for row in table} == {"budget"}
    rules = {summary(f"paper/{row['run']}")["settings"]["refinement"] for row in table}
    assert rules == {"newest-vertex"}
    verdicts = (here / "paper/claims.md").read_text(encoding="utf-8")
    assert "pre-asymptotic in" in verdicts and "not measured" not in verdicts


def test_the_paper_has_76_runs_with_folders_of_their_own():
    assert len({case.folder for case in paper.cases(1000)}) == 76


CELLS = 2.0 ** np.arange(3, 20)


def run_with(estimator, **levels):
    facts = {"cells": CELLS[-1], "residual": 0, "estimator": 1}
    facts["settings"] = {"theta": 0.5, "lambda": 0.1, "initial_guess": "zero"}
    return Outcome(None, None, facts, {"cells": CELLS, "estimator": estimator, **levels})


@pytest.mark.parametrize(
    ("estimator", "verdict"),
    [
        (CELLS**-0.5, "confirmed in 1 of 1"),
        (CELLS**-0.3, "**not confirmed**"),
        ((CELLS + 1e5) ** -0.5, "pre-asymptotic"),
    ],
)
def test_verdicts_follow_from_the_values(estimator, verdict):
    rate = partial(claims._rate, "cells", "estimator")
    assert (
        claims.Claim("", "", [run_with(estimator)], rate, -0.55, -0.45)
        .verdict()
        .startswith(verdict)
    )


def test_the_full_sequence_is_judged_by_each_meshs_worst_step():
    run = run_with(CELLS**-0.5)
    vars(run)["steps"] = {"cells": [*CELLS, *CELLS], "estimator": [*CELLS**-0.25, *CELLS**-0.5]}
    assert claims._rate_of_steps("cells", run, 30) == pytest.approx(-0.25)


def test_the_contraction_is_that_of_the_worst_level():
    energy = -7 + 3 / CELLS
    assert claims._energy_contraction(run_with(CELLS**-0.5, energy=energy), 30) == pytest.approx(
        0.5
    )
    energy[1] = energy[0]  # of the two equal terms, only one is halved
    assert claims._energy_contraction(run_with(CELLS**-0.5, energy=energy), 30) == pytest.approx(
        0.75
    )
