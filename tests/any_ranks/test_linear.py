"""The direct solver's recovery."""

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
