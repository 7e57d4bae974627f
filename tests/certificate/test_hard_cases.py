"""Problems whose intervals are easily false, useless or out of reach."""

from pathlib import Path

import numpy as np
import pytest
from answers import assert_inside, exactly
from devices import AIR, HELD, MU0, PLANAR, in_air, on_square
from problems import drawn, from_text, toml
from scipy.integrate import quad

import solver
from solver.adapt import stopping

TRIALS = Path(__file__).parents[1] / "fixtures" / "trials"


def solved(name, parameters=None, **settings):
    return solver.solve(solver.load(TRIALS / f"{name}.toml", parameters), **settings).summary


def holds(result, **true):
    assert_inside(result["quantities"], {name: (np.array(v), 0) for name, v in true.items()})


def test_the_guarantee_for_a_ball_covers_the_deviation_of_its_mesh():
    result = solved("intervals/ball", degree=4, goal_rtol=5e-6)
    holds(result, m=1 / 15)
    low, high = result["bound"]["interval"]
    assert result["stopped_by"] == "goal_rtol" and low <= -2 * np.pi / 45 <= high


SHIFTED = {
    # On a disc of radius r: the boundary's table, the mean of u, and the energy.
    "dirichlet = 0": lambda r: (r**2 / 8, -np.pi * r**4 / 16),
    "robin = 0.01": lambda r: (r**2 / 8 + 50 * r, -np.pi * r**4 / 16 - 25 * np.pi * r**3),
    'dirichlet = "30*(x^2 + y^2 - 1)"': lambda r: (
        r**2 / 8 + 30 * (r * r - 1),
        -np.pi * r**4 / 16 - 30 * np.pi * r * r * (r * r - 1),
    ),
}


@pytest.mark.parametrize(
    "condition", [pytest.param(c, marks=[pytest.mark.any_ranks] * ("robin" in c)) for c in SHIFTED]
)
def test_the_allowance_covers_any_shape_within_the_deviation(condition):
    rest = (
        f'[region."*"]\nmu = 1\nsource = 1\n[boundary."*"]\n{condition}\n[quantity.m]\nmean = "u"'
    )
    problem, deviation = drawn("Disk(1) = {0, 0, 0, 1};", rest), 1e-3
    object.__setattr__(problem._loaded.model, "deviation", deviation)
    result = solver.solve(problem, degree=4, max_levels=1).summary
    mean, (low, high) = SHIFTED[condition](1 + deviation)[0], result["bound"]["interval"]
    for radius in (1 - deviation, 1 + deviation):
        holds(result, m=SHIFTED[condition](radius)[0])
        assert low <= SHIFTED[condition](radius)[1] <= high
    change = abs(mean - SHIFTED[condition](1)[0])
    assert np.ptp(result["quantities"]["m"]["interval"]) < 40 * change


@pytest.mark.any_ranks
def test_it_covers_the_change_in_a_short_boundary_that_is_fed():
    """Moved outwards, the stub takes in 1 % more, and the block's mean is half of the inflow."""
    shapes = "Rectangle(1) = {0, 0, 0, 1, 1};\nRectangle(2) = {1, 0.49, 0, 0.02, 0.02};\n"
    shapes += "BooleanUnion{ Surface{1}; Delete; }{ Surface{2}; Delete; }"
    rest = 'deviation = 1e-4\n[region."*"]\nmu = 1\n[boundary.a]\nwhere = "x > 1.0199"\n'
    rest += 'neumann = 50\n[boundary.b]\nwhere = "x == 0"\ndirichlet = 0\n[quantity.m]\nmean = "u"'
    mean = solver.solve(drawn(shapes, rest), degree=3, max_levels=1).quantities["m"]
    assert mean.guaranteed and 1.01 * mean.value < mean.interval[1] < 1.03 * mean.value


def test_a_gap_as_thin_as_the_deviation_ends_the_guarantee():
    shapes = "Rectangle(1) = {0, 0, 0, 50, 20};\nRectangle(2) = {50.2, 0, 0, 49.8, 20};\n"
    shapes += "Rectangle(3) = {0, 0, 0, 100, 60};\nBooleanFragments{ Surface{:}; Delete; }{}\n"
    shapes += 'Physical Surface("iron") = {1, 2};\nPhysical Surface("air") = {3};'
    rest = f"deviation = 0.08\nunit = 'mm'\n{AIR}[region.iron]\nrelative_permeability = 1e4\n"
    rest += '[boundary.a]\nwhere = "y == 0"\ndirichlet = 0\n'
    rest += '[boundary.b]\nwhere = "y == 0.06"\nneumann = 10'
    bound = solver.solve(drawn(shapes, rest, PLANAR), max_levels=1, bound=True).summary["bound"]
    assert "too coarse for its thinnest parts" in bound["reason"]


def test_it_covers_a_gap_in_iron_that_the_mesher_closes(here):
    """The ring has u = (a r + b / r) sin(phi), and the gap is a thin reluctance in series."""
    shapes = (
        "Disk(1) = {0, 0, 0, 0.05};\nDisk(2) = {0, 0, 0, 0.1};\nDisk(3) = {0, 0, 0, 0.0500001};\n"
    )
    shapes += "BooleanDifference{ Surface{2}; Delete; }{ Surface{3}; Delete; }\n"
    shapes += "BooleanFragments{ Surface{:}; Delete; }{}\n"
    shapes += 'Physical Surface("core") = {1};\nPhysical Surface("ring") = {2};'
    rest = '[region."*"]\nrelative_permeability = 1e4\n[boundary."*"]\ndirichlet = "y"\n'
    rest += '[quantity.b]\nmean = "Bx"\nregion = "core"'
    solver.solve(drawn(shapes, rest, PLANAR), max_levels=1).save("o")
    true = 1 / (1 + 1e-7 * 1e4 / 0.05 * (1 - 0.05**2 / 0.1**2) / 2)
    stored = solver.read("o")
    for mean in stored.quantities["b"], stored.quantity(mean="Bx", region="core"):
        assert mean.guaranteed and mean.interval[0] < true < mean.interval[1]


@pytest.mark.parametrize(
    ("material", "density"),
    [("[1e4, 1]", 1e-4), pytest.param("1.05\nremanence = [1, 0]", 0, marks=pytest.mark.any_ranks)],
)
def test_and_one_in_anisotropic_iron_or_between_magnets(material, density):
    """B is 1 T in both blocks and in the gap. `density` is the blocks' energy over that of air."""
    shapes = "Rectangle(1) = {0, 0, 0, 50, 20};\nRectangle(2) = {50.0001, 0, 0, 50, 20};\n"
    shapes += "Dilate{{0, 0, 0}, 1e-3}{ Surface{:}; }\nBooleanFragments{ Surface{:}; Delete; }{}"
    rest = f'[region."*"]\nrelative_permeability = {material}\n[boundary."*"]\ndirichlet = "y"'
    bound = solver.solve(drawn(shapes, rest, PLANAR), max_levels=1, bound=True).summary["bound"]
    low, high = bound["interval"]
    assert bound["guaranteed"] and low < 0.02 * (0.1 * density + 1e-7) / (2 * MU0) < high


def test_and_one_between_circles_that_touch_at_their_seam():
    shapes = "Disk(1) = {5e-8, 0, 0, 0.05};\nDisk(2) = {0, 0, 0, 0.1};\n"
    shapes += "Disk(3) = {0, 0, 0, 0.05 + 5e-8};\n"
    shapes += "BooleanDifference{ Surface{2}; Delete; }{ Surface{3}; Delete; }\n"
    shapes += "BooleanFragments{ Surface{:}; Delete; }{}"
    model = drawn(shapes, f'[region."*"]\nmu = 1\n{HELD}')._loaded.model
    assert model.deviation >= model.closed_gap == pytest.approx(1e-7, rel=1e-3)


def test_but_a_corner_that_is_typed_onto_a_circle_closes_no_gap():
    shapes = "Disk(1) = {0, 0, 0, 0.05};\np = 0.0353553;\nRectangle(2) = {-p, -p, 0, 2*p, 2*p};\n"
    shapes += "BooleanFragments{ Surface{:}; Delete; }{}"
    rest = '[region."*"]\nrelative_permeability = 1e4\n[boundary."*"]\ndirichlet = "y"\n'
    problem = drawn(shapes, rest + '[quantity.b]\nmean = "Bx"', PLANAR)
    result = solver.solve(problem, degree=4, max_levels=1).summary
    holds(result, b=1)
    assert result["geometry"]["deviation"] > 1e-8
    assert np.ptp(result["quantities"]["b"]["interval"]) < 5e-3


@pytest.mark.parametrize("size", [0.25, 0.03])
def test_a_deviation_that_is_not_small_ends_the_guarantee(size):
    rest = f'size = {size}\ndeviation = 0.05\n[region."*"]\nmu = 1\nsource = 1\n{HELD}'
    problem = drawn("Rectangle(1) = {0, 0, 0, 1, 1};", rest)
    bound = solver.solve(problem, max_levels=1, bound=True).summary["bound"]
    assert "follows the drawing only to 5.0e-02 m" in bound["reason"]


@pytest.mark.parametrize("budget", [{}, {"max_dofs": 10**6}])
def test_a_run_stops_once_its_allowances_exceed_its_tolerance(budget):
    result = solved("intervals/floor-cable", degree=4, goal_rtol=1e-13, **budget)
    assert (result["stopped_by"], result["status"]) == ("allowances", "budget")
    assert result["dofs"] < 60_000 and "cannot meet its tolerance" in result["warnings"][0]
    holds(result, w=2e-6 * (0.25 + np.log(10 / 3)))


def test_a_thin_bore_keeps_its_guarantee():
    result = solved("intervals/thin-bore", degree=4, goal_rtol=1e-4)
    assert_inside(result["quantities"], {"w": (5.428278473e-4, 1e-13)})
    assert result["stopped_by"] == "goal_rtol"


def test_so_does_a_hollow_sphere():
    result = solved("intervals/hollow-sphere", max_levels=1)
    assert_inside(result["quantities"], {"m": (0.0202380952381, 1e-13)})


def test_a_small_value_that_stays_the_same_is_no_zero():
    """Inside a tube of radii a and b, B falls by 4 m / ((m + 1)^2 - (m - 1)^2 a^2 / b^2)."""
    shapes = "Disk(1) = {0, 0, 0, 1};\nDisk(2) = {0, 0, 0, 2};\n"
    shapes += "BooleanFragments{ Surface{1, 2}; Delete; }{}"
    rest = f'{AIR}[region.tube]\nrelative_permeability = 1e9\n[boundary."*"]\nopen = true\n'
    rest += 'applied = [1, 0]\n[quantity.b]\nmean = "Bx"\nregion = "bore"\n'
    rest += '[quantity.c]\nmean = "By"\nregion = "bore"'
    result = solver.solve(
        drawn(in_air(shapes, ["bore", "tube"]), rest, PLANAR), goal_rtol=0.3, degree=4
    ).summary
    holds(result, b=4e9 / ((1e9 + 1) ** 2 - (1e9 - 1) ** 2 / 4), c=0)
    assert result["quantities"]["b"]["interval"][0] > 0
    assert [w[:20] for w in result["warnings"] if "zero to" in w] == ["Quantity 'c' is zero"]


def test_a_linkage_that_depends_on_an_arbitrary_zero_is_an_estimate():
    quantities = solved("intervals/linkage-constant", max_levels=1)["quantities"]
    assert quantities["w"]["guaranteed"] and "applied field" in quantities["p"]["reason"]
    rest = f"{AIR}[coil.w]\nturns = {{ go = 1, back = -1 }}\ncurrent = 1\n"
    rest += "[coil.p]\nturns = { go = 1 }"
    shapes = in_air("Disk(1) = {-1, 0, 0, 0.5};\nDisk(2) = {1, 0, 0, 0.5};", ["go", "back"])
    quantities = solver.solve(drawn(shapes, rest, PLANAR), max_levels=1).summary["quantities"]
    assert quantities["w"]["guaranteed"] and "do not cancel" in quantities["p"]["reason"]


@pytest.mark.any_ranks
@pytest.mark.parametrize("jump", [1, 1e-4])
def test_a_jump_in_the_dirichlet_data_is_never_guaranteed(jump):
    rest = f'{HELD}[boundary.lid]\nwhere = "y == 1"\ndirichlet = {jump}'
    result = solver.solve(from_text(toml("quadrants", "mu = 1", rest)), accuracy=1e-2).summary
    assert result["stopped_by"] == "precision" and not result["bound"]["guaranteed"]
    assert "Dirichlet data jump at (-1, 1)" in result["warnings"][0]


def with_data(data, more="", mesh="quadrants", mu="1", **settings):
    rest = f'[boundary."*"]\ndirichlet = "{data}"\n{more}'
    settings = {"bound": True, "max_levels": 1, "degree": 1} | settings
    return solver.solve(from_text(toml(mesh, f'mu = "{mu}"', rest)), **settings).summary


@pytest.mark.parametrize(
    "data",
    [
        "atan2(y + 1, x - 0.3)",
        "tanh(1/(x - 0.3))",
        "atan(tan(x + 1))",
        "tanh(1e17*(x - 0.3))",
        "1e7 + max(-1, min(1, 1e15*(x - 0.3))) + sin(x - 0.4)/(x - 0.4)",
        "erf(1/(exp(x) - 1.3))",
        "(x - 0.3)/hypot(x - 0.3, y + 1)",
    ],
)
def test_nor_is_a_jump_without_a_branch(data):
    assert "not proved to be continuous" in with_data(data)["bound"]["reason"]


@pytest.mark.parametrize("data", ["sin(x - 0.3)/(x - 0.3)", "min(0.9, 1/(1 + exp(-30*(x - 0.3))))"])
def test_a_removable_singularity_or_a_ramp_is_no_jump(data):
    assert with_data(data)["bound"]["guaranteed"]


def test_but_a_pole_outside_the_facets_does_no_harm():
    """The data are harmonic, and the energy is half the integral of 1/r^2 from (2, 0)."""
    low, high = with_data("atan2(y, 2 - x)", degree=2)["bound"]["interval"]
    assert low < quad(lambda x: np.arctan(1 / x) / x, 1, 3)[0] < high < low + 0.2


@pytest.mark.any_ranks
@pytest.mark.parametrize(
    ("on_face", "continuous"),
    [("sin(z) + max(0, 1 - abs(z - 0.37)/0.002)", False), ("-x*sin(z)", True)],
)
def test_two_formulas_must_agree_all_along_an_edge(on_face, continuous):
    face = f'[boundary.a]\nwhere = "x == -1"\ndirichlet = "{on_face}"'
    assert with_data("sin(z)", face, "fichera")["bound"]["guaranteed"] == continuous


@pytest.mark.parametrize(
    "mu",
    [
        "2 - 0.02*atan2(t - 0.1, 0)",
        "2 - 1e-3*tanh(1e-3/(t - 0.1))",
        "2 - 1e-5*tanh(1e-5/(exp(t) - 1.001))",
    ],
)
def test_a_law_that_drops_without_a_branch_is_not_proved_monotone(mu):
    rest = "[boundary.left]\ndirichlet = 0\n[boundary.right]\nneumann = 0.64"
    result = solver.solve(on_square(f'mu = "{mu}"', rest, ""), bound=True, max_levels=1)
    assert "monotone" in result.summary["bound"]["reason"]


@pytest.mark.parametrize(("data", "slope"), [("293.15 + 0.1*x", 0.1), ("1e6 + 4e-8*x^3", 4e-8)])
def test_round_off_in_large_data_is_allowed_for(data, slope):
    """By the divergence theorem, the mean slope is that between the two sides."""
    holds(with_data(data, '[quantity.s]\nmean = "ux"'), s=slope)


def test_data_outside_the_space_give_a_narrow_mean_under_a_stiffening_law():
    """They are odd, and so is u."""
    settings = {"mu": "1 + t", "degree": 3, "max_levels": 4}
    result = with_data("sin(x + y)", '[quantity.m]\nmean = "u"', **settings)
    holds(result, m=0)
    assert np.ptp(result["quantities"]["m"]["interval"]) < 0.05


def test_an_exact_solution_has_not_converged_while_its_interval_is_too_wide():
    rest = "[boundary.left]\ndirichlet = 0\n[boundary.right]\nneumann = 0.9999\n"
    problem = on_square('mu = "max(1, t)"', rest + '[quantity.m]\nmean = "u"', "")
    result = solver.solve(problem, goal_rtol=1e-12).summary
    holds(result, m=0.9999 / 2)
    width = np.ptp(result["quantities"]["m"]["interval"])
    assert (result["status"] == "converged") == (width <= 1e-12)


def test_a_run_ends_if_its_interval_stays_unbounded(monkeypatch):
    monkeypatch.setattr(stopping, "FINE_CELLS", 100)
    rest = '[boundary.left]\ndirichlet = 0\n[boundary.right]\nrobin = "y^2"\n'
    problem = on_square("mu = 1\nsource = 1", rest + '[quantity.m]\nmean = "u"', "")
    result = solver.solve(problem, goal_rtol=1e-3).summary
    assert result["stopped_by"] == "allowances" and "because" in " ".join(result["warnings"])


def test_the_accuracy_does_not_depend_on_the_ambient_temperature():
    cold, warm = (solved("analyst/ambient", {"air": t}, max_levels=1, bound=True) for t in (0, 293))
    assert warm["bound"]["relative"] == pytest.approx(cold["bound"]["relative"], rel=1e-6)
    assert cold["bound"]["relative"] == pytest.approx(0.57 / 1.57, abs=2e-3)


def test_a_slope_that_fades_still_gives_a_useful_interval():
    result = solved("analyst/p-near-one")
    assert_inside(result["quantities"], {"level": (0.07692769289, 1e-11)})
    assert np.ptp(result["quantities"]["level"]["interval"]) < 0.015


def test_a_mean_under_a_bounded_flux_with_an_oscillating_source():
    """The flux is q = cos(x) - cos(1), and the mean of u is the integral of (1 - x) u'."""
    x, weights = np.polynomial.legendre.leggauss(40)
    q = np.cos((x + 1) / 2) - np.cos(1)
    rest = '[boundary.left]\ndirichlet = 0\n[quantity.m]\nmean = "u"'
    problem = on_square('mu = "1/sqrt(1 + t)"\nsource = "sin(x)"', rest, "")
    result = solver.solve(problem, goal_rtol=1e-4).summary
    holds(result, m=weights @ ((1 - x) / 4 * q / np.sqrt(1 - q * q)))


def test_a_problem_that_seems_to_have_no_solution_fails():
    with pytest.raises(solver.SolverError, match="seems to have no solution"):
        solved("defaults/overload", max_levels=24)


def test_the_error_is_right_at_a_singularity():
    result = solver.solve(solver.load("kellogg"), max_cells=100).summary
    assert result["error"] == pytest.approx(0.302, abs=5e-4)


def test_a_quantity_of_the_plain_cable_is_within_round_off():
    result = solved("intervals/floor-cable", degree=4, goal_rtol=1e-8)
    assert result["stopped_by"] == "goal_rtol"
    assert_inside(result["quantities"], exactly(w=10 * MU0 / (2 * np.pi) * (0.25 + np.log(10 / 3))))
