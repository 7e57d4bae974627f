"""Signals, crashes, full disks and broken installations."""

import os
import signal

import pytest
from launching import (
    cli,
    column,
    finish,
    kill,
    patched,
    refusal,
    rows,
    start,
    summary,
    wait_for,
)

from solver.discrete.pattern import Pattern
from solver.runtime.errors import SolverError

LONG = ("run", "z-shape-arctan", "--theta", 0.1, "--max-cells", 1e7, "--no-plots", "--output", "o")


@pytest.mark.parametrize(
    ("number", "ranks"),
    [
        (signal.SIGINT, 1),
        (signal.SIGHUP, 1),
        (signal.SIGINT, 2),
        (signal.SIGTERM, 2),
        (signal.SIGUSR1, 1),
    ],
)
def test_a_signal_keeps_the_finished_levels(here, number, ranks):
    process = start(*LONG, ranks=ranks)
    wait_for((here / "o/checkpoint.h5").exists, process)
    process.send_signal(number)
    assert "python -m solver resume o" in finish(process, 128 + number).stderr
    levels = summary("o")["levels"]
    assert summary("o")["status"] == "interrupted" and len(rows("o")) == levels
    cli("resume", "o", "--max-levels", levels + 2, "--no-plots")
    assert column("o", "level") == list(range(levels + 2))


@pytest.mark.parametrize(
    ("during", "ranks"),
    [("meshes.refine.bisection.bisect", 2), ("solver.witnesses.level.loads_of", 1)],
)
def test_a_signal_is_heeded_within_a_level(here, ranks, during):
    """The signal reaches one rank alone, in the middle of a long phase."""
    module, name = during.rsplit(".", 1)
    code = f"""
import signal, {module} as module
from mpi4py import MPI
work = module.{name}
def signalled(*arguments):
    if MPI.COMM_WORLD.rank == {ranks - 1}:
        signal.raise_signal(signal.SIGTERM)
    return work(*arguments)
module.{name} = signalled"""
    words = "run", "l-shape", "--max-levels", 2, "--bound", "--no-plots", "--output", "o"
    cli(*words, program=patched(code), ranks=ranks, status=128 + signal.SIGTERM, timeout=100)
    assert set(column("o", "level", "steps.csv")) == ({0} if name == "bisect" else {0, 1})
    assert "bound" not in summary("o")
    cli("resume", "o", "--no-plots")
    assert summary("o")["levels"] == 2 and summary("o")["bound"]["guaranteed"]


@pytest.mark.parametrize("status", [130, 1])
def test_a_run_that_ends_before_its_first_level_overwrites_nothing(here, monkeypatch, status):
    def ending(*arguments):
        if status == 1:
            raise SolverError("stalled")
        signal.raise_signal(signal.SIGINT)
        return matrix(*arguments)

    cli("--max-levels", 3, "--no-plots", "--output", "o")
    before, matrix = {file: file.read_bytes() for file in here.glob("o/*")}, Pattern.matrix
    monkeypatch.setattr(Pattern, "matrix", ending)
    cli("--output", "o", "--overwrite", "--no-plots", status=status)
    assert {file: file.read_bytes() for file in here.glob("o/*")} == before


def test_a_killed_run_resumes_and_a_live_one_holds_its_folder(here):
    process = start(*LONG)
    wait_for((here / "o/checkpoint.previous.h5").exists, process)
    process.send_signal(signal.SIGSTOP)
    try:
        assert "Another run" in refusal(*LONG, "--overwrite") and "Another run" in refusal(
            "resume", "o"
        )
    finally:
        kill(process)
    cells = column("o", "cells")
    cli("resume", "o", "--max-levels", len(cells) + 1, "--no-plots")
    assert column("o", "cells")[:-1] == cells


def test_a_kill_during_a_checkpoint_leaves_the_one_before(here):
    cli("--max-levels", 3, "--no-plots", "--output", "o")
    die = patched("import os; os.fsync = lambda _: os.kill(os.getpid(), 9)")
    cli("resume", "o", "--max-levels", 6, program=die, status=-9)
    assert list(here.glob("o/.*")) and len(rows("o")) > 3
    assert not cli("resume", "o", "--max-levels", 6, "--no-plots").stderr
    assert len(rows("o")) == 6 and not list(here.glob("o/.*"))


def test_there_is_a_checkpoint_at_every_moment(here, monkeypatch):
    """Job scripts look for checkpoint.h5 to choose between run and resume."""
    replace, exists = os.replace, []

    def watched(source, target):
        replace(source, target)
        exists.append(os.path.exists("o/checkpoint.h5"))

    monkeypatch.setattr(os, "replace", watched)
    cli("--max-levels", 3, "--no-plots", "--output", "o")
    assert exists == sorted(exists) and exists[-1]
    latest, previous = (here / f"o/checkpoint{part}.h5" for part in ("", ".previous"))
    assert latest.read_bytes() != previous.read_bytes()


@pytest.mark.parametrize("ranks", [1, 2])
def test_an_exception_on_one_rank_ends_all(here, ranks):
    code = f"""
from mpi4py import MPI
from meshes.refine import bisection
from solver.cli import main
main.GRACE, bisect, calls = 0.5, bisection.bisect, []
def faulty(*arguments):
    calls.append(None)
    if len(calls) == 3 and MPI.COMM_WORLD.rank == {ranks - 1}:
        raise ZeroDivisionError("only here")
    return bisect(*arguments)
bisection.bisect = faulty"""
    done = cli(*LONG, program=patched(code), ranks=ranks, status=1, timeout=100)
    assert "only here" in done.stderr and len(rows("o")) == 3


FULL_DISK = """
import errno, os
write = os.pwrite
def full(file, data, at):
    if at + len(data) > 100_000:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    return write(file, data, at)
os.pwrite = full"""


@pytest.mark.parametrize("ranks", [1, 2])
def test_fields_that_do_not_fit_leave_no_remains(here, ranks):
    words = "--fields", "all", "--no-plots", "--no-checkpoint", "--output"
    said = refusal(*words, "o", program=patched(FULL_DISK), ranks=ranks, status=1)
    assert "o/solution.h5: No space left on device" in said
    cli("--max-levels", summary("o")["levels"] - 1, *words, "fitting", ranks=ranks)
    assert (here / "o/solution.h5").read_bytes() == (here / "fitting/solution.h5").read_bytes()


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_full_disk_is_reported_and_earlier_results_survive(here, ranks):
    cli("--max-levels", 3, "--no-plots", "--output", "o")
    words = "resume", "o", "--max-cells", 3000
    said = refusal(*words, program=patched(FULL_DISK), ranks=ranks, status=1)
    assert "o/checkpoint.h5: No space left on device" in said
    assert summary("o")["status"] == "failed" and (here / "o/solution.h5").exists()
    cli("resume", "o", "--max-cells", 3000, "--no-plots")
    assert summary("o")["cells"] >= 3000


@pytest.mark.parametrize("folder", ["file", "file/below", "/proc/picard-afem", "/proc/self"])
def test_an_unwritable_folder_is_refused_before_solving(here, folder):
    (here / "file").touch()
    assert "Cannot write results" in refusal("--output", folder, "--overwrite")


@pytest.mark.parametrize(
    ("code", "env", "remedy"),
    [
        ("", {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "0"}, "another MPI"),
        ("", {"PMIX_NAMESPACE": "1", "PMIX_RANK": "0"}, "another MPI"),
        ("", {"CC": "no-such-compiler"}, "apt-get install gcc"),
        ("import sys; sys.modules['dolfinx'] = None", {}, "pip install"),
        ("import mpi4py.MPI, dolfinx; dolfinx.__version__ = '0.9.0'", {}, "not 0.9.0"),
        ("import mpi4py.MPI, dolfinx; dolfinx.default_scalar_type = complex", {}, "real-valued"),
    ],
)
def test_a_broken_installation_is_answered_with_the_remedy(here, code, env, remedy):
    program = "-c", f"{code}\nimport solver.__main__"
    said = cli(program=program, env=env | {"XDG_CACHE_HOME": str(here)}, status=1).stderr
    assert remedy in said and len(said.splitlines()) <= 2


def test_an_answer_that_cannot_be_printed_is_a_failure():
    full = "import os; os.dup2(os.open('/dev/full', os.O_WRONLY), 1); import solver.__main__"
    assert "No space left" in refusal("examples", program=("-c", full), status=1)


def test_a_closed_pipe_ends_the_run_quietly(here):
    process = start(*LONG)
    process.stdout.readline()
    process.stdout.close()
    assert process.wait(120) == 128 + signal.SIGPIPE and not process.stderr.read()
