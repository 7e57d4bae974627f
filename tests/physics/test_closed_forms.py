"""Axisymmetry, seams, open space, Robin boundaries and magnets, against closed forms."""

import devices
import numpy as np
import pytest
from devices import HELD, OPEN, assert_holds

import solver

CASES = {
    "robin": devices.robin_disc,
    "periodic": lambda: devices.periodic_square("periodic"),
    "antiperiodic": lambda: devices.periodic_square("antiperiodic"),
    "torus": lambda: devices.torus(2),
    "insulated": devices.insulated,
    "wedge": lambda: devices.wedge(2),
    "open sector": lambda: devices.open_sector("periodic"),
    "open antiperiodic sector": lambda: devices.open_sector("antiperiodic"),
    "two wires": devices.two_wires,
    "halbach": devices.halbach,
    "sphere": lambda: devices.magnet(True, HELD),
    "open sphere": lambda: devices.magnet(True, OPEN),
    "off the axis": devices.annulus,
}
ACROSS_RANKS = ("antiperiodic", "insulated", "open sector", "open sphere")


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=pytest.mark.any_ranks) if n in ACROSS_RANKS else n for n in CASES],
)
def test_the_interval_is_true_and_sharp_and_the_rate_optimal(name):
    problem, energy, *_ = CASES[name]()
    result = solver.solve(problem, theta=0.8, max_dofs=1500, bound=True, linear_solver="multigrid")
    summary, (before, *_, last) = result.summary, result.levels[-3:]
    assert_holds(summary, energy)
    assert summary["bound"]["energy"] < 1.1 * (summary["energy"] - energy)
    rate = np.log(last.estimator / before.estimator) / np.log(last.cells / before.cells)
    assert rate < -0.8 and max(step.linear_iterations for step in result.steps[1:]) <= 6
    assert not summary["warnings"]


@pytest.mark.parametrize(
    ("make", "dofs"),
    [(devices.torus, 900), pytest.param(devices.wedge, 400, marks=pytest.mark.any_ranks)],
)
def test_seams_in_space(make, dofs):
    problem, energy = make(3)
    summary = solver.solve(problem, degree=1, theta=0.9, max_dofs=dofs, bound=True).summary
    assert_holds(summary, energy, 1e-6)
    assert summary["bound"]["energy"] < 1.5**2 * (summary["energy"] - energy)


@pytest.mark.any_ranks
def test_without_dirichlet_data_u_has_mean_zero():
    summary = solver.solve(devices.insulated()[0], max_dofs=1000).summary
    assert summary["regions"]["domain"]["integral_u"] == pytest.approx(0, abs=1e-14)
    assert summary["probes"]["end"]["u"] == pytest.approx(-1 / 12, rel=1e-4)


@pytest.mark.any_ranks
def test_in_open_space_u_vanishes_at_infinity_and_the_image_is_not_shown():
    result = solver.solve(devices.two_wires("[probe]\np = [1.5, 1]")[0], degree=3, max_dofs=4000)
    exact = 2e-4 * np.log(np.hypot(2.3, 0.8) / np.hypot(0.8, 0.8))
    assert result.summary["probes"]["p"]["u"] == pytest.approx(exact, rel=2e-4)
    assert sum(r["measure"] for r in result.summary["regions"].values()) == pytest.approx(4 * np.pi)
    assert result.u.function_space.mesh.topology.index_map(2).size_global < result.summary["cells"]
    assert result.summary["geometry"]["holes"] == 0
