"""Stored runs of checkpoint format 2 still resume. Never regenerate their fixtures."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from in_process import command
from launching import rows, summary

FORMAT_2 = Path(__file__).parent.parent / "fixtures" / "format-2"


@pytest.fixture(params=["rings", "sector"])
def stored(request, here, monkeypatch):
    """The fixture's folder. Its copy "o" has no drawing, and Gmsh would have no time to mesh."""
    monkeypatch.setenv("PICARD_AFEM_GMSH_SECONDS", "1e-9")
    shutil.copytree(FORMAT_2 / request.param, "o")
    assert (here / "o/checkpoint.h5").read_bytes().startswith(b"picard-afem checkpoint\nformat 2\n")
    return FORMAT_2 / request.param


def intervals(folder):
    """By name, a row of (low, high) for each component. All must be guaranteed."""
    stored = summary(folder)
    entries = {"energy": stored["bound"], **stored["quantities"]}
    assert all(entry["guaranteed"] for entry in entries.values())
    return {name: np.reshape(entry["interval"], (-1, 2)) for name, entry in entries.items()}


def test_the_stored_level_gives_the_stored_answers(stored):
    command("resume", "o", "--no-plots", "--quiet")
    new, old = summary("o"), summary(stored)
    assert (new["levels"], new["dofs"]) == (old["levels"], old["dofs"])
    # The deviation now counts the distance of an open rim from its circle as well.
    added = new["geometry"]["deviation"] - (deviation := old["geometry"].pop("deviation"))
    assert -1e-12 * deviation <= added <= 1e-12 * max(old["geometry"]["extent"])
    for key, value in old["geometry"].items():
        assert new["geometry"][key] == (value and pytest.approx(value, rel=1e-12, abs=0)), key
    assert new["source_integral"] == pytest.approx(old["source_integral"], rel=1e-9, abs=0)
    ends_by_name = intervals("o")
    for name, ends in intervals(stored).items():
        # A later release may prove somewhat more or less on the same mesh.
        assert (abs(ends_by_name[name] - ends) <= 0.25 * np.diff(ends)).all(), name


def test_a_stored_run_continues(stored):
    command("resume", "o", "--max-levels", 4, "--no-plots", "--quiet")
    assert summary("o")["levels"] == 4
    for table in ("levels.csv", "steps.csv"):
        old = rows(stored, table)
        for row, kept in zip(old, rows("o", table)[: len(old)], strict=True):
            assert kept.items() >= row.items(), table
    ends_by_name = intervals("o")
    for name, ends in intervals(stored).items():
        (low, high), (old_low, old_high) = ends_by_name[name].T, ends.T
        assert (low <= old_high).all() and (old_low <= high).all(), name
        assert (high - low <= old_high - old_low).all(), name
