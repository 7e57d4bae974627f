"""Signals, crashes, full disks and broken installations."""

import os
import signal
from unittest.mock import Mock

from mpi4py import MPI

import psutil
import pytest
from launching import (
    BARE,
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
from petsc4py import PETSc

from solver.adapt import footprint
from solver.discrete.pattern import Pattern
from solver.problem.settings import Settings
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


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_cgroup_limit_stops_the_run_with_results(here, ranks):
    code = "from solver.adapt import footprint; footprint.cgroup_room = lambda: 20e6"
    words = "--rtol", 1e-9, "--theta", 0.9, "--no-plots", "--output", "o"
    cli("run", "z-shape-arctan", *words, program=patched(code), ranks=ranks, status=3)
    assert summary("o")["stopped_by"] == "memory" and (here / "o/solution.xdmf").exists()


@pytest.mark.parametrize(
    ("bound", "held", "peak", "fits"),
    [(0, 0, 0, True), (1, 0, 0, False), (0, 3e8, 0, False), (0, 0, 2e8, False)],
)
def test_the_next_level_needs_room_for_a_proof_and_growth(monkeypatch, bound, held, peak, fits):
    """About 210,000 cells of degree 1 come next. They take 150 MB, and 450 with a proof."""
    memory = Mock(rss=10**9, vms=0)
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: memory)
    monkeypatch.setattr(footprint, "cgroup_room", lambda: 3e8)
    monkeypatch.setattr(footprint, "_peak", lambda: 10**9)
    meter = footprint.Footprint(Settings(degree=1, bound=bool(bound), growth=1), 2, MPI.COMM_SELF)
    memory.rss += held
    monkeypatch.setattr(footprint, "_peak", lambda: 10**9 + peak)
    assert meter.allows_next([Mock(cells=n, marked=n // 2) for n in (50_000, 100_000)]) == fits


def test_an_address_space_limit_stops_the_run_too(here):
    code = """
import psutil, resource
limit = psutil.Process().memory_info().vms + 500_000_000
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))"""
    cli(
        "run",
        "z-shape-arctan",
        "--rtol",
        1e-9,
        "--theta",
        0.9,
        *BARE,
        "--output",
        "o",
        program=patched(code),
        status=3,
    )
    assert summary("o")["stopped_by"] == "memory" and summary("o")["cells"] > 50_000


@pytest.mark.parametrize(
    ("line", "folder", "limit", "usage", "cached"),
    [
        ("0::/job/step", "job", "memory.max", "memory.current", "inactive_file"),
        (
            "4:memory:/docker/x",
            "memory",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
            "total_inactive_file",
        ),
    ],
)
def test_cgroup_limits_are_read(here, line, folder, limit, usage, cached):
    (here / "cgroup").write_text(f"7:cpu:/\n{line}\n")
    (here / folder).mkdir()
    for name, text in {limit: "1000", usage: "700", "memory.stat": f"anon 1\n{cached} 50"}.items():
        (here / folder / name).write_text(text + "\n")
    assert footprint.cgroup_room(here / "cgroup", here) == 350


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


@pytest.mark.parametrize("error", [MemoryError(), PETSc.Error(55)], ids=["Python", "PETSc"])
def test_a_first_mesh_that_does_not_fit_is_advised_a_lower_degree(here, monkeypatch, error):
    monkeypatch.setattr(Pattern, "matrix", Mock(side_effect=error))
    assert "Out of memory. If no level was finished, lower --degree" in refusal(*BARE, status=1)


def test_an_answer_that_cannot_be_printed_is_a_failure():
    full = "import os; os.dup2(os.open('/dev/full', os.O_WRONLY), 1); import solver.__main__"
    assert "No space left" in refusal("examples", program=("-c", full), status=1)


def test_a_closed_pipe_ends_the_run_quietly(here):
    process = start(*LONG)
    process.stdout.readline()
    process.stdout.close()
    assert process.wait(120) == 128 + signal.SIGPIPE and not process.stderr.read()


DROPPED = """
import solver
from mpi4py import MPI
from dolfinx import mesh

def made(theta):
    square = mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
    problem = solver.Problem(square, mu=1, source=1, dirichlet=0, probes={"p": (0.5, 0.5)})
    return problem, solver.solve(problem, theta=theta, max_levels=3)

def attempt():
    first, second, third = (made(theta) for theta in (0.5, 0.6, -1))

try:
    attempt()
except solver.InputError:
    print(made(0.5)[1].status)
"""


def test_results_that_an_exception_drops_cause_no_deadlock():
    done = cli(program=("-m", "mpi4py", "-c", DROPPED), ranks=3, timeout=60)
    assert done.stdout.count("budget") == 3 and not done.stderr


LEAKS = """
import ctypes, gc, psutil, solver, sys
from mpi4py import MPI
from dolfinx import mesh

def state():
    '''Memory, and how many more communicators can be made.'''
    MPI.COMM_WORLD.Set_errhandler(MPI.ERRORS_RETURN)
    getattr(ctypes.CDLL(None), 'malloc_trim', int)(0)  # what is free does not count
    rss, made = psutil.Process().memory_info().rss, []
    try:
        while True:
            made.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        for comm in made:
            comm.Free()
    return rss, len(made)

def solve(bound):
    problem = solver.load("l-shape")
    if bound:
        square = mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
        solver.solve(solver.Problem(square, mu=1, source=1, dirichlet=0), max_levels=2)
    solver.solve(problem, theta=1, max_levels=4, linear_solver="multigrid", bound=bound)

levels, solves = map(int, sys.argv[1:])
gc.disable()  # communicators must go by reference counting, not at the collector's whim
state()
steps = solver.iterate(solver.load("z-shape-arctan"), theta=0.01, max_levels=levels, lam=10)
marks = [state() for step in steps if step.level in (20, levels - 1)]
gc.enable()
for count in (3, solves):
    for index in range(count):
        solve(bound=index % 3 == 0)
    gc.collect()
    marks.append(state())
for (rss, free), (later_rss, later_free) in (marks[:2], marks[2:]):
    assert later_rss - rss < 4e6 and free - later_free < 5, marks
print("no leak")
"""


@pytest.mark.parametrize(("ranks", "levels", "solves"), [(1, 300, 45), (2, 35, 9)])
def test_many_levels_and_many_solves_leak_nothing(ranks, levels, solves):
    done = cli(levels, solves, program=("-m", "mpi4py", "-c", LEAKS), ranks=ranks)
    assert done.stdout.count("no leak") == ranks
