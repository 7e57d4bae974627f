"""Runs that share the form cache with one that died, stalled or failed while it compiled."""

import shutil

import pytest
from launching import BARE, cli, end, patched, start, suspend, wait_for

WORDS = "run", "z-shape-arctan", "--max-levels", 1, *BARE


def patient(seconds):
    return patched(f"from forms.compile import jit; jit.PATIENCE = {seconds}")


@pytest.fixture
def cache(here):
    return {"XDG_CACHE_HOME": str(here)}


@pytest.fixture
def stalled(here, cache):
    """A suspended run, and its processes, among which is a compiler that never ends."""
    process = start(*WORDS, env=cache | {"CC": "sh -c 'touch begun; sleep 1000'"})
    try:
        wait_for((here / "begun").exists, process)
    finally:
        family = suspend(process)
    yield process
    end(family)
    process.communicate()


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_a_kill_during_compilation_leaves_no_lock(here, cache, stalled, ranks):
    """The compiler lives on, as it does after `kill -9` or the kernel's choice of a victim."""
    stalled.kill()
    stalled.wait()
    done = cli(*WORDS, program=patient(1000), env=cache, ranks=ranks, timeout=100)
    assert "Reached max_levels" in done.stdout
    next(here.glob("picard-afem/*/*.so")).write_bytes(b"")  # as a power cut can leave it
    assert "Reached max_levels" in cli(*WORDS, env=cache, ranks=ranks, timeout=100).stdout


def test_a_suspended_run_holds_up_no_other_for_long(cache, stalled):
    assert "Reached max_levels" in cli(*WORDS, program=patient(0.5), env=cache, timeout=100).stdout


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_a_compiler_that_fails_holds_up_no_rank(cache, ranks):
    env = cache | {"CC": shutil.which("false")}
    done = cli(*WORDS, program=patient(1000), env=env, ranks=ranks, status=1, timeout=100)
    assert "Cannot compile a form" in done.stderr and "Traceback" not in done.stderr
