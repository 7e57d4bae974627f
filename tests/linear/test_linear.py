"""Where linear solvers can fail in parallel."""

from mpi4py import MPI

import pytest
from problems import named

import solver
from solver.linear import recipes as linear_recipes
from solver.linear.solver import LinearSolver

pytestmark = pytest.mark.any_ranks


def test_a_factorisation_that_runs_out_of_workspace_is_tried_again(monkeypatch):
    settings = {"linear_solver": "direct", "theta": 1, "max_levels": 6}
    expected, defaults, rooms = (
        solver.solve(named("l-shape"), **settings),
        LinearSolver._defaults,
        [],
    )

    def starved_at_first(self, chain):
        rooms.append(self._room)
        return defaults(self, chain) | ({"mat_mumps_icntl_14": "-99"} if self._room < 100 else {})

    monkeypatch.setattr(LinearSolver, "_defaults", starved_at_first)
    found = solver.solve(named("l-shape"), **settings)
    assert found.summary["energy"] == pytest.approx(expected.summary["energy"], rel=1e-12)
    assert max(rooms) > 100


def test_the_smoother_stays_definite_where_ranks_meet():
    settings = {"degree": 2, "theta": 0.8, "max_dofs": 3000}
    direct, amg = (
        solver.solve(named("c-core"), linear_solver=kind, **settings) for kind in ("direct", "amg")
    )
    assert amg.summary["energy"] == pytest.approx(direct.summary["energy"], rel=1e-3)
    assert max(step.linear_iterations for step in amg.steps) > 1


@pytest.mark.parametrize("options", [None, "-pc_type lu"])
def test_a_petsc_without_mumps_factorises_all_the_same(monkeypatch, options):
    settings = {"linear_solver": "direct", "theta": 1, "max_dofs": 2500, "petsc_options": options}
    expected = solver.solve(named("l-shape"), **settings).summary
    monkeypatch.setattr(linear_recipes, "PACKAGE", "missing")
    found = solver.solve(named("l-shape"), **settings).summary
    assert found["energy"] == pytest.approx(expected["energy"], rel=1e-12)
    assert found["warnings"] == expected["warnings"]


def test_all_ranks_warn_alike_of_petsc_options():
    options = "-ksp_type preonly -pc_type bjacobi -sub_pc_type jacobi -misspelt"
    settings = {"petsc_options": options, "lam": 100, "theta": 1, "max_dofs": 500}
    warnings = solver.solve(named("l-shape-linear"), **settings).summary["warnings"]
    assert any("far off" in warning for warning in warnings)
    assert any("did not use -misspelt of" in warning for warning in warnings)
    assert MPI.COMM_WORLD.bcast(warnings) == warnings
