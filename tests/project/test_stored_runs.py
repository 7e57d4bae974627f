"""Runs that release 1.0.0 stored still open, and continue as they did.

Never edit a fixture to make a test pass.
"""

import shutil
from pathlib import Path

import pytest
import pyvista as pv
from in_process import command
from launching import rows, summary

FORMAT_1 = Path(__file__).parent.parent / "fixtures" / "format-1"
RELEASE = FORMAT_1.with_name("release-1")
QUIET = "--no-plots", "--quiet"
# These must be present, but their values depend on the machine or are round-off.
UNREPEATABLE = {"seconds", "timings", "versions", "defect"}

# What has changed on purpose since that release.
# These runs are too short for a fitted rate, so it is now null.
WITHOUT_RATE = ("format-1/run", "stored/picard", "continued/format-1", "continued/fichera")
# The load of a singular source is integrated differently, which moves results by up to this.
SINGULAR_LOAD = 1e-4
# The error bound proves what it used to sample, which moves it by up to this.
BOUND = 0.06


def assert_keeps(new, old, place="", rel=1e-6):
    """All of `old` is in `new` with the same value. Dicts may have gained keys."""
    if isinstance(old, dict):
        assert new.keys() >= old.keys(), place
        for key in old.keys() - UNREPEATABLE:
            assert_keeps(new[key], old[key], f"{place}/{key}", rel)
    elif isinstance(old, list):
        assert len(new) == len(old), place
        for index, pair in enumerate(zip(new, old, strict=True)):
            assert_keeps(*pair, f"{place}/{index}", rel)
    else:
        assert new == (pytest.approx(old, rel=rel, abs=1e-13) if type(old) is float else old), place


def assert_error_is_whole(new, old):
    """The stored `error` is by a rule that misses a part of the singularity."""
    stored = old.pop("error")
    assert stored <= new["error"] < 1.1 * stored


def assert_keeps_summary(new, folder, rel=1e-6):
    old = summary(folder)
    if folder.name == "singular":
        assert_error_is_whole(new, old)
    if folder.as_posix().endswith(WITHOUT_RATE):
        old["rate"] = None
    if bound := old.pop("bound", None):
        assert new["bound"]["evaluations"] >= bound.pop("evaluations")
        assert_keeps(new["bound"]["interval"], bound["interval"], "interval", rel=1e-5)
        assert_keeps(new["bound"], bound, "bound", rel=BOUND)
    assert_keeps(new, old, "summary", rel)


def table(folder, name):
    def value(text):
        try:
            return float(text)
        except ValueError:
            return text or None

    return [{key: value(text) for key, text in row.items()} for row in rows(folder, name)]


def test_resume_takes_every_stop_rule(here):
    shutil.copytree(RELEASE / "stored" / "picard", "o")
    rules = {"max_cells": 900, "max_dofs": 800, "max_levels": 5, "max_seconds": 700}
    rules |= {"atol": 1e-6, "rtol": 1e-5, "accuracy": 1e-4}
    words = [f"--{name.replace('_', '-')}={value}" for name, value in rules.items()]
    command("resume", "o", *words, "--bound", "--no-checkpoint", *QUIET, status=3)
    assert_keeps(summary("o"), {"levels": 5, "settings": rules | {"bound": True}})
    command("resume", "o", "--no-bound", *QUIET)
    assert summary("o")["levels"] == 4 and "bound" not in summary("o")


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("format-1", "--max-levels=5"),
        ("picard", "--max-levels=8"),
        ("singular", "--max-levels=8"),
        ("fichera", "--max-levels=4"),
        ("accuracy", "--accuracy=0.02"),
    ],
)
def test_a_stored_run_continues_as_it_did(here, name, rule):
    """This also shows that every column and every key of the summary is still written."""
    shutil.copytree(FORMAT_1 / "run" if name == "format-1" else RELEASE / "stored" / name, "o")
    command("resume", "o", rule, *QUIET)
    old, rel = RELEASE / "continued" / name, SINGULAR_LOAD if name == "singular" else 1e-6
    for file in ("levels.csv", "steps.csv"):
        new, stored = table("o", file), table(old, file)
        if (name, file) == ("singular", "levels.csv"):
            for row, before in zip(new, stored, strict=True):
                assert_error_is_whole(row, before)
        assert_keeps(new, stored, file, rel)
    assert_keeps_summary(summary("o"), old, rel)
    if name == "singular":
        assert pv.get_reader("o/solution.xdmf").time_values == list(range(8))


def test_a_stored_study_is_drawn_and_continued(here):
    shutil.copytree(RELEASE / "stored" / "study", "s")
    command("plot", "s")
    assert (here / "s/sweep.pdf").exists()
    assert_keeps(table("s", "study.csv"), table(RELEASE / "stored" / "study", "study.csv"))
    words = "--set current=500,5000,2000 --max-levels 1 --bound --fields none --no-checkpoint"
    command("study", "c-core", *words.split(), "--linear-solver", "direct", "--output", "s", *QUIET)
    new, old = table("s", "study.csv"), table(RELEASE / "continued" / "study", "study.csv")
    bounds = [{key: row.pop(key) for key in ("bound.energy", "bound.relative")} for row in old]
    assert_keeps(new, bounds, rel=BOUND)
    assert_keeps(new, old)
