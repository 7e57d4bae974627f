"""Each quantity's interval holds the true value, on every level and for any iterate."""

import answers
import devices
import numpy as np
import pytest
from answers import assert_inside, on_every_level
from devices import on_square
from problems import drawn
from random_devices import Device

import solver


def relative_width(entry):
    return np.ptp(entry["interval"], axis=-1).max() / np.linalg.norm(entry["value"])


@pytest.mark.parametrize("case", answers.CLOSED_FORMS[:-1])
def test_closed_forms_and_twice_the_rate(case):
    problem, truth = case()
    widths = []
    for level, found in on_every_level(problem, goal_rtol=1e-12, max_levels=4):
        assert_inside(found, truth)
        widths.append((level.dofs, max(relative_width(found[name]) for name in truth)))
    size, width = np.log(np.divide(widths[-1], widths[1]))
    assert width / size < -1.6


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        (answers.floating, {"degree": 1}),
        (answers.cube, {"degree": 1}),
        (answers.tabled_ring, {}),
        (answers.plunger, {"degree": 2, "method": "kacanov", "lam": 1e3}),
        (answers.motor, {"degree": 2}),
        (answers.one_wire, {"degree": 1, "method": "picard"}),
    ],
)
def test_coarse_levels(case, settings):
    problem, truth = case()
    for _, found in on_every_level(problem, goal_rtol=1e-12, max_levels=2, **settings):
        assert_inside(found, truth)


@pytest.mark.parametrize("seed", range(3))
def test_random_rings(seed):
    problem, truth = answers.random_ring(seed)
    settings = {"lam": 1e3, "initial_guess": "zero"} if seed == 2 else {}
    for _, found in on_every_level(problem, goal_rtol=1e-12, max_levels=2, degree=2, **settings):
        assert_inside(found, truth)


@pytest.mark.parametrize(
    "seed", [pytest.param(s, marks=[pytest.mark.any_ranks] * (s < 3)) for s in range(9)]
)
def test_random_tables_on_curved_cells(seed):
    """`scripts/benchmark devices` runs 300 of these, with any degree and method."""
    Device(seed).check(degree=4, method="newton")


def test_a_kink_in_the_law_does_not_keep_an_interval_from_narrowing():
    problem, truth = answers.knee()
    found = solver.solve(problem, goal_rtol=1e-3, max_dofs=5000).summary
    assert_inside(found["quantities"], truth)
    assert found["stopped_by"] == "goal_rtol"


def test_a_table_with_a_coercivity_reaches_a_tight_tolerance():
    found = Device(2).check(degree=4, goal_rtol=1e-7, max_levels=6, lam=0.1)
    assert relative_width(found["b"]) <= 2.001e-7


def test_b_just_off_the_axis():
    problem, truth = answers.spheres(0.012, 0.1)
    found = solver.solve(problem, degree=4, goal_rtol=1e-3).summary
    assert_inside(found["quantities"], truth)
    assert found["dofs"] < 20_000 and abs(truth["b"][0][0]) > 5e-3 * truth["b"][0][1]


@pytest.mark.parametrize(("top", "u"), [(devices.PLANAR, "-x"), (devices.ROUND, "x/2")])
def test_b_on_a_small_disc_far_from_the_origin(top, u):
    """The field lies in the space, so the round-off in x is all that is left."""
    rest = f'{devices.AIR}[boundary."*"]\ndirichlet = "{u}"\n[quantity.b]\nB = [1.00101, 4e-4]'
    problem = drawn("Rectangle(1) = {1.001, 0, 0, 1e-3, 1e-3};", rest, top)
    found = solver.solve(problem).summary["quantities"]
    assert_inside(found, {"b": (np.array([0, 1]), 0)})
    assert relative_width(found["b"]) < 2e-3


def test_open_axisymmetric_space_keeps_its_guarantee_as_it_is_refined():
    problem, truth = answers.solenoid()
    assert_inside(solver.solve(problem, max_levels=8).summary["quantities"], truth)


@pytest.mark.parametrize("a", [1e6, 1e12, 1e15])
def test_a_stiff_robin_condition(a):
    rest = f'[boundary.left]\nrobin = {a}\nneumann = {a}\n[quantity.m]\nmean = "u"'
    problem = on_square("mu = 1\nsource = 1", rest, "")
    found = solver.solve(problem, max_levels=1).summary["quantities"]
    assert_inside(found, {"m": (4 / 3 + 1 / a, 0)})


@pytest.mark.parametrize(("k", "degree"), [(1e12, 3), (2.0**45, 2)])
def test_round_off_at_an_extreme_contrast_is_allowed_for(k, degree):
    shapes = "".join(f"Rectangle({n}) = {{{n - 1}, 0, 0, 1, 1}};\n" for n in (1, 2, 3))
    shapes += "BooleanFragments{ Surface{:}; Delete; }{}\n"
    shapes += "".join(f'Physical Surface("r{n}") = {{{n}}};\n' for n in (1, 2, 3))
    rest = f'[region."*"]\nmu = 1\n[region.r2]\nmu = {k}\n[region.r3]\nsource = 1\n'
    rest += '[boundary.end]\nwhere = "x == 0"\ndirichlet = 0'
    bound = solver.solve(drawn(shapes, rest), degree=degree, max_levels=1, bound=True).summary[
        "bound"
    ]
    assert bound["interval"][0] <= -(4 / 3 + 1 / k) / 2 <= bound["interval"][1]


def test_a_mean_whose_dual_flux_vanishes():
    rest = '[boundary.inner]\nwhere = "x == 1"\nneumann = -1\n[quantity.b]\nmean = "By"\n'
    problem = devices.annulus(rest + '[quantity.m]\nmean = "u"')[0]
    found = solver.solve(problem, max_levels=2).summary["quantities"]
    assert_inside(found, answers.exactly(b=devices.MU0 * 4 / 9, m=0))
