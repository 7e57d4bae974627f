"""Checkpoints and resume."""

import shutil
from pathlib import Path

import pytest
import pyvista as pv
from in_process import command
from launching import BARE, cli, column, refusal, rows, summary
from problems import FAULTS

import solver

FIXTURES = Path(__file__).parent.parent / "fixtures"
DIRECT = ("--linear-solver", "direct", "--no-plots")


def assert_same_history(folder, reference):
    for name in ("levels.csv", "steps.csv"):
        for key in rows(reference, name)[0].keys() - {"seconds", "error"}:
            expected = pytest.approx(column(reference, key, name), rel=1e-6, abs=1e-13)
            assert column(folder, key, name) == expected, key


@pytest.mark.parametrize(
    ("name", "before", "after"),
    [("z-shape-singular", 1, 1), ("c-core-table", 2, 1), ("kellogg", 1, 3)],
)
def test_a_resumed_run_equals_an_uninterrupted_one(here, name, before, after):
    command("run", name, *DIRECT, "--max-levels", 7, "--output", "whole")
    command("examples", name, "input")
    words = "--max-levels", 4, "--fields", "all", "--output", "parts"
    cli("run", f"input/{name}.toml", *DIRECT, *words, ranks=before)
    shutil.rmtree("input")
    cli("resume", "parts", "--max-levels", 7, "--no-plots", ranks=after)
    assert_same_history("parts", "whole")
    assert summary("parts")["source_integral"] == pytest.approx(summary("whole")["source_integral"])
    assert pv.get_reader("parts/solution.xdmf").time_values == list(range(7))


def test_resuming_a_finished_run_adds_no_level_but_can_add_the_bound(here):
    command("run", "fichera", "--degree", 3, "--max-levels", 3, "--no-plots", "--output", "o")
    before = summary("o")
    cli("resume", "o", "--bound", "--no-plots")
    after = summary("o")
    assert (after["levels"], after["energy"]) == (before["levels"], before["energy"])
    assert after["source_integral"] == pytest.approx(before["source_integral"], rel=1e-12)
    assert after["bound"]["guaranteed"]


def test_a_run_that_met_its_accuracy_resumes_to_the_same_level(here):
    command("run", "l-shape", "--max-levels", 6, "--bound", *DIRECT, "--output", "probe")
    barely = 1.01 * summary("probe")["bound"]["relative"]
    words = "--accuracy", barely, "--max-levels", 6, "--fields", "all", "--output", "o"
    command("run", "l-shape", *words, *DIRECT)
    command("run", "l-shape", "--accuracy", barely, *DIRECT, "--output", "free")
    for folder in ("o", "free"):
        before = summary(folder)
        command("resume", folder, "--no-plots")
        after = summary(folder)
        assert (after["levels"], after["stopped_by"]) == (before["levels"], "accuracy")
    reader = pv.get_reader("o/solution.xdmf")
    reader.set_active_time_value(5)
    assert reader.read()["bound"].sum() == pytest.approx(summary("o")["bound"]["energy"])


def test_lost_fields_are_reported(here, capsys):
    command("run", "l-shape", "--max-levels", 2, "--fields", "all", "--no-plots", "--output", "o")
    (here / "o/solution.h5").write_bytes(b"cut")
    command("resume", "o", "--max-levels", 4, "--no-plots")
    assert "earlier levels" in capsys.readouterr().err
    assert pv.get_reader("o/solution.xdmf").time_values == [2, 3]


def flip(data):
    return data[:-100] + bytes([data[-100] ^ 1]) + data[-99:]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (flip, "is damaged"),
        (lambda data: data[:3000], "is damaged"),
        (lambda data: b"", "is damaged"),
        (lambda data: data.replace(b"format 2", b"format 7", 1), "from a newer picard-afem"),
    ],
)
def test_a_bad_checkpoint_is_named_and_the_earlier_one_used(here, capsys, spoil, message):
    command("run", "l-shape", "--max-levels", 3, "--no-plots", "--output", "o")
    cells, latest = column("o", "cells"), here / "o/checkpoint.h5"
    latest.write_bytes(spoilt := spoil(latest.read_bytes()))
    shutil.copytree("o", "alone", ignore=shutil.ignore_patterns("*previous*"))
    assert message in refusal("resume", "alone")
    command("resume", "o", "--no-plots")
    said = capsys.readouterr().err
    assert not any("o/" in warning for warning in summary("o")["warnings"])
    assert message in said and "checkpoint.previous.h5" in said and column("o", "cells") == cells
    assert (here / "o/checkpoint.rejected.h5").read_bytes() == spoilt
    latest.unlink()  # the bad one must not have displaced the good one
    command("resume", "o", "--no-plots")
    assert not capsys.readouterr().err and column("o", "cells") == cells


def test_no_checkpoint(here):
    cli("run", "l-shape", "--max-levels", 1, *BARE, "--output", "o")
    assert "no checkpoint" in refusal("resume", "o") and "no checkpoint" in refusal(
        "resume", "none"
    )


def test_the_files_of_format_1_still_open(here):
    """Never regenerate these fixtures: they stand for what users have stored."""
    shutil.copytree(FIXTURES / "format-1", here, dirs_exist_ok=True)
    stored = column("run", "energy")
    command("run", "problem.toml", "--max-levels", 5, "--no-plots", "--output", "fresh")
    assert column("fresh", "energy")[: len(stored)] == pytest.approx(stored, rel=1e-9)
    result = solver.read("run")
    assert (
        result.summary == summary("run") and result.quantities == result.summary["accepted"] == {}
    )
    assert "At centre: u = 0.04493272" in repr(result) and "26 cells" in result._repr_html_()
    assert result.plot().axes[0].get_xlabel() == "x in mm"
    assert not cli("plot", "run").stderr
    assert (here / "run/report.html").read_text().count("<img") == 3
    cli("resume", "run", "--max-levels", 5, "--no-plots")
    assert_same_history("run", "fresh")


def test_what_a_run_remembers_is_restored(here):
    """A degenerate law lowers its floor from step to step, and the bound adjusts its forecast."""
    words = "run", FAULTS / "c-p6.toml", *DIRECT, "--accuracy", 2e-3, "--fields", "none"
    words = *words, "--growth", 1.3, "--output"
    command(*words, "whole")
    command(*words, "parts", "--max-levels", 3, status=3)
    command("resume", "parts", "--accuracy", 2e-3, "--no-plots")
    assert_same_history("parts", "whole")
