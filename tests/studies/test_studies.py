"""Studies, and the reproduction of the paper."""

import re

import pytest
from launching import BARE, cli, patched, refusal, rows, summary
from problems import toml

from solver.studies.claims import Claim, _rate
from solver.studies.outcomes import Outcome

PROBLEM = (
    toml(region='mu = "k"\nsource = 1') + '[parameters]\nk = 1\n[probe]\n"=$p$" = [0.5, 0.5]\n'
)


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_a_study_runs_every_combination_and_carries_on_past_a_failure(here, ranks):
    (here / "p.toml").write_text(PROBLEM)
    words = "study", "p.toml", "--theta", "0.5,1", "--set", "k=1,-1,2", "--max-levels", 2
    done = cli(*words, "--output", "s", *["--no-plots"] * (ranks > 1), status=1, ranks=ranks)
    table = rows("s", "study.csv")
    assert [(row["theta"], row["k"], row["status"]) for row in table] == [
        (theta, k, "failed" if k == "-1.0" else "budget")
        for theta in ("0.5", "1.0")
        for k in ("1.0", "-1.0", "2.0")
    ]
    assert done.stderr.count("not positive") == 2
    assert float(table[0]["'=$p$.u"]) == pytest.approx(2 * float(table[2]["'=$p$.u"]))
    assert (here / "s/sweep.png").exists() == (here / "s/convergence.png").exists() == (ranks == 1)


def test_finished_runs_are_skipped_unless_their_input_changed(here):
    (here / "p.toml").write_text(PROBLEM)

    def study(values):
        words = "--set", f"k={values}", "--max-levels", 1, "--no-plots", "--output", "s"
        return cli("study", "p.toml", *words).stdout.count("skipped")

    assert (study("1,2"), study("1,2,max(3, 4)")) == (0, 2)
    before = summary("s/k=1")["energy"]
    (here / "p.toml").write_text(PROBLEM.replace("source = 1", "source = 2"))
    assert study("1,2") == 0 and summary("s/k=1")["energy"] == pytest.approx(4 * before)
    cli("plot", "s")
    assert (here / "s/sweep.pdf").exists()
    assert "theta must be" in refusal("study", "p.toml", "--theta", "0.5,2")
    assert "no parameter 'q'" in refusal("study", "p.toml", "--set", "q=1,2")


@pytest.mark.long
def test_a_small_reproduction_of_the_paper(here):
    cli("study", "--paper", "--max-cells", 30, "--output", "paper", timeout=400)
    assert (
        len(list(here.glob("paper/figure-*.png")))
        == len(list(here.glob("paper/figure-*.pdf")))
        == 12
    )
    assert {row["status"] for row in rows("paper", "study.csv")} == {"budget"}
    claims = (here / "paper/claims.md").read_text(encoding="utf-8")
    assert "pre-asymptotic in" in claims and "not measured" not in claims


@pytest.mark.parametrize(
    ("estimator", "verdict"),
    [
        (lambda n: n**-0.5, "confirmed in 1 of 1"),
        (lambda n: n**-0.3, "**not confirmed**"),
        (lambda n: (n + 1e5) ** -0.5, "pre-asymptotic"),
    ],
)
def test_verdicts_follow_from_the_values(estimator, verdict):
    cells = [2**k for k in range(3, 20)]
    facts = {
        "cells": cells[-1],
        "residual": 0,
        "estimator": 1,
        "settings": {"theta": 0.5, "lambda": 0.1, "initial_guess": "zero"},
    }
    run = Outcome(None, None, facts, {"cells": cells, "estimator": list(map(estimator, cells))})
    claim = Claim("", "", [run], lambda r, span: _rate("cells", "estimator", r, span), -0.55, -0.45)
    assert claim.verdict().startswith(verdict)


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_work_on_separate_runs(here, ranks):
    (here / "p.toml").write_text(toml(region='mu = 1\nsource = "1/f"') + "[parameters]\nf = 1")
    words = (
        "study",
        "p.toml",
        "--set",
        "f=1,2,0,4,5",
        "--max-levels",
        2,
        "--no-plots",
        "--output",
        "o",
    )
    said = cli(*words, ranks=ranks, status=1)
    assert (
        re.findall(r"\[(\d)/5\]", said.stdout) == list("1245")
        and "[3/5] f=0: failed" in said.stderr
    )
    found = {f: summary(f"o/f={f}") for f in (1, 2, 4, 5)}
    assert [len(run["cells_per_rank"]) for run in found.values()] == [1, 1, 1, 2]
    assert [run["energy"] * f * f for f, run in found.items()] == pytest.approx(
        [found[1]["energy"]] * 4
    )
    assert cli(*words, status=1).stdout.count("skipped") == 4


SIGNAL_IN_THE_THIRD_RUN = """
import signal
from solver.cli.sweep import Sweep
solved = Sweep._solved
def signalling(self, case, *rest):
    outcome = solved(self, case, *rest)
    if case.parameters["f"] == 3:
        signal.raise_signal(signal.SIGTERM)
    return outcome
Sweep._solved = signalling"""


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_a_long_study_is_interrupted_between_runs_and_goes_on(here, ranks):
    (here / "p.toml").write_text(toml(region='mu = 1\nsource = "1/f"') + "[parameters]\nf = 1")
    values = ",".join(map(str, range(1, 14)))
    words = "study", "p.toml", "--set", f"f={values}", "--max-levels", 1, *BARE, "--output", "o"
    cli(*words, program=patched(SIGNAL_IN_THE_THIRD_RUN), ranks=ranks, status=143)
    statuses = [row["status"] for row in rows("o", "study.csv")]
    assert statuses[2] == "budget" and statuses[2 + ranks] == statuses[12] == "pending"
    said = cli(*words, ranks=ranks).stdout
    assert said.count("skipped") == statuses.count("budget") and "out of date" not in said
    energies = [float(row["energy"]) * float(row["f"]) ** 2 for row in rows("o", "study.csv")]
    assert energies == pytest.approx([energies[0]] * 13) and energies[0] < 0
