"""Where linear solvers can fail in parallel."""

import pytest
from problems import named

import solver
from solver.algorithm.linear import LinearSolver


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
