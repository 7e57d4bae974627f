"""The guaranteed error bound."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import mesh
from problems import ENERGIES, finished_run, from_text, named, toml

import solver
from solver.certificate.certify import Certificate
from solver.discrete.solution import Solution
from solver.discrete.state import energy
from solver.linear.solver import Tolerance
from solver.witnesses import equilibration
from solver.witnesses.level import Witnesses

SIDES = """[boundary."*"]\nneumann = "exact"\n[boundary.left]\nwhere = "x == -1"\ndirichlet = 0\n"""


def bound_and_error(name, **settings):
    summary = solver.solve(named(name), bound=True, **settings).summary
    assert summary["bound"]["guaranteed"]
    return summary["bound"]["energy"], summary["energy"] - ENERGIES[name]


@pytest.mark.parametrize(
    ("name", "degree"),
    [
        *[(name, degree) for name in ("l-shape", "fichera-linear") for degree in (1, 2, 3, 4)],
        *[("z-shape-arctan", degree) for degree in (1, 3)],
        *[("l-shape-linear", degree) for degree in (2, 4)],
    ],
)
def test_the_bound_is_above_the_error_and_sharp(name, degree):
    bound, error = bound_and_error(name, degree=degree, method="newton", max_levels=1)
    assert error <= bound
    bound, error = bound_and_error(name, degree=degree, method="newton", max_dofs=4000)
    assert error <= bound <= 1.5**2 * error


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "picard", "damping": 1e-3},
        {"method": "picard", "initial_guess": "zero", "lam": 100},
        {"method": "kacanov", "initial_guess": "zero", "lam": 100},
        {
            "method": "newton",
            "initial_guess": "zero",
            "lam": 100,
            "petsc_options": "-ksp_type preonly -pc_type jacobi",
        },
    ],
)
@pytest.mark.parametrize("name", ["z-shape-arctan", "l-shape", "l-shape-linear"])
def test_the_bound_holds_for_unconverged_iterates(name, settings):
    bound, error = bound_and_error(name, degree=2, max_cells=300, **settings)
    assert 0 < error <= bound


def test_the_bound_holds_for_a_random_function():
    level = finished_run(named("l-shape"), max_cells=200).last
    space = level.solution.space
    noise = np.random.default_rng(0).normal(size=space.owned)
    u = Solution.of(space, space.constraints.prolonged(noise))
    error = energy(u) - ENERGIES["l-shape"]
    bound = Certificate(Witnesses(u, level.hierarchy, level.indicators).primal).energy
    assert 100 < error <= bound.energy < 1.1 * error


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cells", [1, 100, 3000])
def test_oscillating_source_and_neumann_data(degree, cells):
    """For a linear problem, the energy error is mu/2 times the squared error."""
    rest = SIDES + '[exact]\nu = "(x + 1) * sin(7*x) * cos(9*y)"'
    problem = from_text(toml("quadrants", 'mu = 3\nsource = "exact"', rest))
    summary = solver.solve(problem, degree=degree, max_cells=cells, bound=True).summary
    error = 1.5 * summary["error"] ** 2
    assert summary["bound"]["guaranteed"] and error <= summary["bound"]["energy"]
    assert cells < 3000 or summary["bound"]["energy"] < 1.5**2 * error


def test_a_missed_source_is_in_the_bound():
    disc = 'mu = 1\nsource = "hypot(x - 0.62, y - 0.36) < 0.05"'
    coarse = solver.solve(from_text(toml(region=disc)), degree=1, max_levels=1, bound=True).summary
    fine = solver.solve(from_text(toml(region=disc)), max_dofs=3000).summary
    assert coarse["bound"]["guaranteed"]
    assert 0 < coarse["energy"] - fine["energy"] <= coarse["bound"]["energy"]


@pytest.mark.parametrize(
    ("name", "runs"),
    [("c-core", [(1, 1), (2, 2), (2, 12)]), ("c-core-table", [(1, 9), (2, 1), (2, 5)])],
)
def test_the_intervals_hold_the_energy_of_a_finer_run(name, runs):
    fine = solver.solve(named(name), degree=3, max_dofs=30_000, proof=False).summary["energy"]
    for degree, levels in runs:
        summary = solver.solve(named(name), degree=degree, max_levels=levels, bound=True).summary
        assert summary["energy"] - summary["bound"]["energy"] <= fine <= summary["energy"]


def test_a_general_flux_gets_the_bound_of_the_same_law_as_mu():
    def mu(x, t):
        return 1 + x[0] * ufl.atan(t)

    laws = [{"mu": mu}, {"flux": lambda x, g: mu(x, ufl.inner(g, g)) * g}]
    square = mesh.create_unit_square(MPI.COMM_SELF, 3, 3)
    problems = [solver.Problem(square, source=10, dirichlet=0, **law) for law in laws]
    first, second = (solver.solve(p, lam=1e-9, max_levels=1, bound=True).summary for p in problems)
    assert second["energy"] == pytest.approx(first["energy"], rel=1e-10)
    assert second["bound"]["energy"] == pytest.approx(first["bound"]["energy"], rel=1e-6)
    assert second["bound"]["guaranteed"]


def test_accuracy_stops_near_its_target_with_few_bounds():
    summary = solver.solve(named("l-shape-linear"), accuracy=1e-3).summary
    exact = -ENERGIES["l-shape-linear"]
    assert summary["stopped_by"] == "accuracy" and summary["bound"]["evaluations"] <= 3
    assert ((summary["energy"] + exact) / exact) ** 0.5 <= summary["bound"]["relative"] <= 1e-3
    assert summary["bound"]["relative"] > 6e-4


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: named("z-shape-singular"), r"source is unbounded near (0, 0)"),
        (
            lambda: from_text(toml(rest='[boundary."*"]\ndirichlet = "sqrt(1 + x)"')),
            "Dirichlet data are not proved",
        ),
        (
            lambda: from_text(toml(region='mu = 1\nsource = "1/hypot(x - 0.41, y - 0.27)"')),
            "near (0.41, 0.27)",
        ),
        (lambda: from_text(toml(region='mu = "1/(1 + t)"\nsource = 0.1')), "not monotone"),
    ],
)
def test_without_a_guarantee_it_is_an_estimate(make, reason):
    summary = solver.solve(make(), accuracy=0.1).summary
    assert summary["stopped_by"] == "accuracy" and not summary["bound"]["guaranteed"]
    assert reason in summary["bound"]["reason"] and reason in summary["warnings"][-1]


def test_kellogg_is_guaranteed_although_its_data_leave_the_space():
    bound = solver.solve(named("kellogg"), max_levels=12, bound=True).summary["bound"]
    assert bound["guaranteed"]
    assert bound["interval"][0] <= 0.319238044578542 / 2 <= bound["interval"][1]


def test_accuracy_that_is_just_met_on_the_last_level_allowed_counts():
    relative = solver.solve(named("l-shape"), max_levels=9, bound=True).summary["bound"]["relative"]
    result = solver.solve(named("l-shape"), max_levels=9, accuracy=1.001 * relative)
    assert (result.status, len(result.levels)) == ("converged", 9)


def test_a_flux_out_of_equilibrium_is_noticed(monkeypatch):
    monkeypatch.setattr(equilibration, "TOLERANCE", Tolerance(0, 0.5, 0.5))
    bound = solver.solve(named("l-shape"), degree=1, max_cells=2000, bound=True).summary["bound"]
    assert not bound["guaranteed"] and "equilibrated only to" in bound["reason"]
