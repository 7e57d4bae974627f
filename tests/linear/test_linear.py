"""Where linear solvers can fail, also in parallel."""

from mpi4py import MPI
from mpi4py.util import pkl5

import numpy as np
import pytest
from problems import named

import solver
from meshes.distributed.exchange import fetch
from solver.discrete import pattern, places
from solver.discrete.sparse import sparse
from solver.linear import recipes
from solver.linear.solver import LinearSolver, Tolerance
from solver.runtime.collective import on_root

SIZE = 3000  # on each rank; more than PETSc's own factorisation is given


def diagonal_matrix(diagonal):
    comm, rows = MPI.COMM_WORLD, np.arange(len(diagonal) + 1)
    return sparse(comm, len(diagonal), rows, rows[:-1] + comm.rank * len(diagonal), diagonal)


def factorised(diagonal):
    """The solution for a right-hand side of ones."""
    linear = LinearSolver(diagonal_matrix(diagonal), "direct", list)
    return linear.solve(np.ones(len(diagonal)), Tolerance(0, 0.1, 0.1))[0]


@pytest.fixture
def attempts(monkeypatch):
    """The spare workspace of each factorisation, and options to add to the first."""
    rooms, first, defaults = [], {}, LinearSolver._defaults

    def noted(self, chain):
        rooms.append(self._room)
        return defaults(self, chain) | (first if self._room < 100 else {})

    monkeypatch.setattr(LinearSolver, "_defaults", noted)
    return rooms, first


@pytest.mark.any_ranks
def test_a_factorisation_that_runs_out_of_workspace_is_tried_again(attempts):
    settings = {"linear_solver": "direct", "theta": 1, "max_levels": 6}
    expected, (rooms, first) = solver.solve(named("l-shape"), **settings), attempts
    first["mat_mumps_icntl_14"] = "-99"
    result = solver.solve(named("l-shape"), **settings)
    assert result.summary["energy"] == pytest.approx(expected.summary["energy"], rel=1e-12)
    assert max(rooms) > 100


@pytest.mark.any_ranks
@pytest.mark.parametrize("size", [10, SIZE])
def test_a_zero_pivot_is_named_and_not_tried_again(attempts, size):
    assert factorised(np.full(size, 4.0)) == pytest.approx(0.25)
    with pytest.raises(solver.SolverError, match="zero pivot"):
        factorised(np.arange(size, dtype=float) + MPI.COMM_WORLD.rank)
    assert len(attempts[0]) == 2


@pytest.mark.any_ranks
@pytest.mark.parametrize("size", [10, SIZE])
def test_a_factorisation_goes_on_to_new_values(attempts, size):
    linear = LinearSolver(diagonal_matrix(np.full(size, 4.0)), "direct", list)
    for value in (4.0, 5.0, -2.0):
        linear.renew(diagonal_matrix(np.full(size, value)))
        assert linear.solve(np.ones(size), Tolerance(0, 0.1, 0.1))[0] == pytest.approx(1 / value)
    assert linear.factorises and len(attempts[0]) == 1


def test_a_lack_of_memory_is_named_and_not_tried_again(attempts):
    rooms, first = attempts
    first["mat_mumps_icntl_23"] = "1"  # MB
    with pytest.raises(solver.SolverError, match="out of memory"):
        factorised(np.ones(10 * SIZE))
    assert len(rooms) == 1


@pytest.mark.any_ranks
@pytest.mark.parametrize(
    ("limit", "remedy"), [("MOST_ENTRIES", "more ranks"), ("MOST_ROWS", "64-bit indices")]
)
def test_a_matrix_beyond_the_range_of_indices_is_refused(monkeypatch, limit, remedy):
    if limit == "MOST_ROWS" or MPI.COMM_WORLD.rank == 0:
        monkeypatch.setattr(pattern if limit == "MOST_ROWS" else places, limit, 300)
    with pytest.raises(solver.SolverError, match=remedy):
        solver.solve(named("l-shape"), theta=1, max_levels=5)


@pytest.mark.any_ranks
def test_arrays_cross_ranks_in_messages_of_any_size(monkeypatch):
    """Messages beyond this block size take the way of those beyond 2 GiB."""
    comm, sizes, big = MPI.COMM_WORLD, [], pkl5._bigmpi.__class__
    monkeypatch.setattr(pkl5._bigmpi, "blocksize", 1000)
    monkeypatch.setattr(
        big, "__call__", lambda *a, call=big.__call__: sizes.append(len(a[1])) or call(*a)
    )
    whole = on_root(comm, lambda: np.arange(900.0 * comm.size))
    assert comm.size == 1 or max(sizes) >= whole.nbytes
    sizes.clear()
    rows, wanted = np.split(whole, comm.size)[comm.rank], np.arange(len(whole))[::-1]
    assert np.array_equal(fetch(comm, rows, wanted), wanted)
    assert comm.size == 1 or max(sizes) >= rows.nbytes


@pytest.mark.any_ranks
def test_the_smoother_stays_definite_where_ranks_meet():
    settings = {"degree": 2, "theta": 0.8, "max_dofs": 3000}
    direct, amg = (
        solver.solve(named("c-core"), linear_solver=kind, **settings) for kind in ("direct", "amg")
    )
    assert amg.summary["energy"] == pytest.approx(direct.summary["energy"], rel=1e-3)
    assert max(step.linear_iterations for step in amg.steps) > 1


@pytest.mark.any_ranks
@pytest.mark.parametrize("options", [None, "-pc_type lu"])
def test_a_petsc_without_mumps_factorises_all_the_same(monkeypatch, options):
    settings = {"linear_solver": "direct", "theta": 1, "max_dofs": 2500, "petsc_options": options}
    expected = solver.solve(named("l-shape"), **settings).summary
    monkeypatch.setattr(recipes, "PACKAGE", "missing")
    result = solver.solve(named("l-shape"), **settings).summary
    assert result["energy"] == pytest.approx(expected["energy"], rel=1e-12)
    assert result["warnings"] == expected["warnings"]


@pytest.mark.any_ranks
def test_all_ranks_warn_alike_of_petsc_options():
    options = "-ksp_type preonly -pc_type bjacobi -sub_pc_type jacobi -misspelt"
    settings = {"petsc_options": options, "lam": 100, "theta": 1, "max_dofs": 500}
    warnings = solver.solve(named("l-shape-linear"), **settings).summary["warnings"]
    assert any("far off" in warning for warning in warnings)
    assert any("did not use -misspelt of" in warning for warning in warnings)
    assert MPI.COMM_WORLD.bcast(warnings) == warnings
