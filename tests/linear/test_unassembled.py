"""The solver that keeps the cells' matrices, against a factorisation."""

import devices
import pytest
from problems import named, on_square

import solver
from solver.linear import unassembled

ROBIN = '[boundary.right]\nrobin = 3\nneumann = "y"'
PROBLEMS = {
    "tetrahedra": lambda: named("fichera"),
    "steel and air": lambda: named("c-core"),
    "robin": lambda: on_square("1 + 1/sqrt(1 + t)", 1, ROBIN),
    "antiperiodic": lambda: devices.open_sector("antiperiodic")[0],
}


@pytest.mark.any_ranks
@pytest.mark.parametrize("name", PROBLEMS)
def test_it_finds_the_same_energy_in_few_iterations(monkeypatch, name):
    monkeypatch.setattr(unassembled, "DIRECT_UP_TO", 0)
    settings = {"degree": 2, "method": "newton", "theta": 1, "lam": 1e-4, "max_levels": 2}
    direct, result = (
        solver.solve(PROBLEMS[name](), linear_solver=kind, **settings)
        for kind in ("direct", "unassembled")
    )
    assert result.summary["energy"] == pytest.approx(direct.summary["energy"], rel=1e-8)
    assert 2 < max(step.linear_iterations for step in result.steps) < 100


def test_options_that_need_the_entries_are_refused():
    settings = {"linear_solver": "unassembled", "petsc_options": "-pc_type lu"}
    with pytest.raises(solver.InputError, match="PETSc does not accept"):
        solver.solve(named("c-core"), degree=4, max_levels=1, **settings)
