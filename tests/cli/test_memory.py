"""Limits on memory, and what runs and results leave behind."""

from unittest.mock import Mock

from mpi4py import MPI

import psutil
import pytest
from launching import (
    BARE,
    cli,
    patched,
    refusal,
    summary,
)
from petsc4py import PETSc

from solver.adapt import footprint
from solver.discrete.pattern import Pattern
from solver.problem.settings import Settings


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


@pytest.mark.parametrize("error", [MemoryError(), PETSc.Error(55)], ids=["Python", "PETSc"])
def test_a_first_mesh_that_does_not_fit_is_advised_a_lower_degree(here, monkeypatch, error):
    monkeypatch.setattr(Pattern, "matrix", Mock(side_effect=error))
    assert "Out of memory. If no level was finished, lower --degree" in refusal(*BARE, status=1)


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


def test_bold_growth_yields_to_the_memory_that_is_free(monkeypatch):
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: Mock(rss=10**9, vms=0))
    monkeypatch.setattr(footprint, "_peak", lambda: 10**9)
    meter = footprint.Footprint(Settings(degree=1, goal_rtol=0.1, growth=3), 2, MPI.COMM_SELF)
    levels = [Mock(cells=n, marked=n // 10) for n in (80_000, 100_000)]  # 2.4 kB for each cell
    for free, fits, room in ((2e9, True, float("inf")), (1e9, True, 365e3), (5e8, False, 220e3)):
        monkeypatch.setattr(footprint, "cgroup_room", lambda free=free: free)
        assert (meter.allows_next(levels), meter.room(levels)) == (fits, pytest.approx(room, 0.01))
