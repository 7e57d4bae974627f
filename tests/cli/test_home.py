"""A user without a usable home directory."""

import os
import pwd
import stat
import tempfile
from pathlib import Path

import pytest
from launching import cli

from solver.runtime import environment

VARIABLES = ("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR")


@pytest.fixture
def private(tmp_path, monkeypatch):
    """Where the private folder goes, in an environment that names no folder."""
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    environment._private_folder.cache_clear()
    yield tmp_path / f"picard-afem-{os.geteuid()}"
    environment._private_folder.cache_clear()


def test_a_good_home_changes_nothing(private, tmp_path):
    os.environ["HOME"] = str(tmp_path)
    environment.provide_home()
    assert os.environ.keys() & VARIABLES == {"HOME"} and not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["missing", "file", "read-only"])
def test_a_bad_home_gets_a_private_cache(private, tmp_path, monkeypatch, kind):
    os.environ["HOME"] = str(bad := tmp_path / "home")
    if kind == "file":
        bad.touch()
    if kind == "read-only":
        bad.mkdir()
        monkeypatch.setattr(os, "access", lambda *_: False)  # root may write anywhere
    environment.provide_home()
    assert Path(os.environ["XDG_CACHE_HOME"]) == Path(os.environ["MPLCONFIGDIR"]).parent == private
    assert stat.S_IMODE(private.stat().st_mode) == 0o700 and bad.exists() == (kind != "missing")
    assert ("XDG_CONFIG_HOME" in os.environ) == (kind == "file")


@pytest.mark.parametrize("kind", ["open", "link"])
def test_a_folder_that_others_could_change_is_not_used(private, tmp_path, kind):
    os.environ["HOME"] = str(tmp_path / "missing")
    if kind == "link":
        private.symlink_to(tempfile.mkdtemp())
    else:
        private.mkdir()
        private.chmod(0o777)
    environment.provide_home()
    used = Path(os.environ["XDG_CACHE_HOME"])
    assert used.resolve() != private.resolve() and stat.S_IMODE(used.stat().st_mode) == 0o700


def test_without_any_writable_folder_the_remedy_is_named(private, tmp_path, monkeypatch):
    monkeypatch.setattr(pwd, "getpwuid", {}.__getitem__)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    with pytest.raises(environment.SetupError, match="Set HOME or TMPDIR"):
        environment.provide_home()


def test_python_solves_for_a_user_who_is_not_known(here):
    code = f"""
import os, pwd
pwd.getpwuid = {{}}.__getitem__
for name in {VARIABLES}:
    os.environ.pop(name, None)
import solver
print(solver.solve(solver.load("z-shape-arctan"), max_levels=1).status)
import solver.output.pictures.charts"""
    done = cli(program=("-c", code), env={"TMPDIR": str(here)})
    assert (done.stdout, done.stderr) == ("budget\n", "") and list(here.rglob("*.so"))
