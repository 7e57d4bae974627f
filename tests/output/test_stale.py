"""No file of an earlier run stays beside new numbers, and none of the user's goes."""

import shutil

import pytest
from launching import cli, rows, summary
from problems import toml

from solver.storage import checkpoint_files

SHOWN = {"report.html", "solution.png", "mesh.png", "regions.png", "line-a.csv", "line-a.png"}
USERS = {"notes.txt", "mine.png", "line-mine.csv"}
AGAIN = {
    "overwrite": ("run", "l-shape", "--max-levels", 3, "--output", "o", "--overwrite"),
    "resume": ("resume", "o", "--max-levels", 3),
}


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    (folder / "p.toml").write_text(toml("l-shape") + "[line.a]\nfrom = [-1, 0]\nto = [0, 1]")
    cli("run", folder / "p.toml", "--max-levels", 1, "--output", folder / "o")
    for name in USERS:
        (folder / "o" / name).write_text("mine")
    assert {file.name for file in folder.glob("o/*")} >= SHOWN
    return folder / "o"


@pytest.fixture
def survivors(earlier, here):
    """Copies the earlier run to "o". Gives the names of the files that are still as they were."""
    shutil.copytree(earlier, "o")
    return lambda: {
        file.name
        for file in here.glob("o/*")
        if (old := earlier / file.name).exists() and old.read_bytes() == file.read_bytes()
    }


@pytest.mark.parametrize("again", AGAIN)
def test_a_run_without_pictures_keeps_no_old_ones(survivors, here, again):
    cli(*AGAIN[again], "--no-plots")
    assert survivors() - {"solution.xdmf"} <= USERS | {"problem.json"} and survivors() >= USERS
    assert "<img" not in (here / "o/report.html").read_text()


@pytest.mark.parametrize("again", AGAIN)
def test_a_run_that_dies_keeps_no_old_results(survivors, monkeypatch, again):
    """It gets no chance to tidy up, as when it is killed."""

    def die(*_):
        raise SystemExit(9)

    monkeypatch.setattr(checkpoint_files, "store", die)
    before = rows("o")
    cli(*AGAIN[again], status=9)
    assert rows("o") != before
    assert survivors() >= USERS and not survivors() & {*SHOWN, "summary.json"}


def test_a_damaged_summary_does_not_hide_the_old_lines(survivors, here):
    (here / "o/summary.json").write_text("{")
    cli(*AGAIN["overwrite"], "--no-plots")
    assert survivors() == USERS


def test_the_field_of_an_earlier_level_is_not_drawn(survivors, earlier, here):
    """So a full disk leaves it."""
    cli(*AGAIN["resume"], "--no-plots")
    shutil.copy(earlier / "solution.h5", "o")
    assert "another level" in cli("plot", "o").stderr and summary("o")["levels"] == 3
    assert {file.name for file in here.glob("o/*.png")} == {
        "convergence.png",
        "line-a.png",
        "mine.png",
    }
