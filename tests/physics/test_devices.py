"""Coils, magnets and laminations in whole devices, and what is refused of them."""

import devices
import numpy as np
import pytest
import pyvista as pv
from answers import assert_inside, exactly
from devices import AIR, HELD, MU0, OPEN, PLANAR, ROUND, STEEL, assert_holds, in_air, on_square
from launching import cli, column, summary
from problems import drawn, from_text, toml
from scipy.optimize import brentq

import solver
from forms.compile import jit


@pytest.mark.parametrize("rim", [HELD, OPEN], ids=["held", "open"])
@pytest.mark.parametrize("half", [False, True], ids=["cylinder", "sphere"])
def test_a_round_magnet_to_six_digits(half, rim):
    problem, energy, k = devices.magnet(half, rim)
    result = solver.solve(problem, degree=4, accuracy=2e-5).summary
    assert_holds(result, energy)
    for probe in result["probes"].values():
        assert probe["B"] == pytest.approx([0, 1.2 * k], abs=1e-6 * k)
    assert result["regions"]["magnet"]["measure"] == pytest.approx(np.pi * (4 / 3 if half else 1))


def test_a_solenoid_and_a_halbach_ring_to_six_digits():
    problem, b = devices.solenoid("[quantity.b]\nB = [0, 0]")
    found = solver.solve(problem, degree=4, goal_rtol=1e-6).summary["quantities"]["b"]
    assert found["value"] == pytest.approx([0, b], abs=1e-6 * b)
    probe = solver.solve(devices.halbach()[0], degree=4, accuracy=1e-5).summary["probes"]["bore"]
    assert probe["B"] == pytest.approx([1.2 * np.log(2), 0], abs=1e-6)


@pytest.mark.parametrize("method", ["picard", "kacanov"])
def test_the_other_methods_in_open_axisymmetric_space(method):
    problem, energy, _ = devices.magnet(True, OPEN)
    result = solver.solve(problem, degree=1, method=method, accuracy=0.05).summary
    assert_holds(result, energy)


def test_a_uniform_field_through_saturated_steel_about_the_axis():
    """A = B r / 2 lies in the space."""
    problem = on_square(
        f"reluctivity = {STEEL}", "[boundary.right]\nneumann = 5e4\n[probe]\np = [0, 0.4]", ROUND
    )
    b = brentq(
        lambda b: (5e-4 + (1 - 5e-4) * b**8 / (b**8 + 6000)) / MU0 * b - 5e4, 0, 3, xtol=1e-14
    )
    result = solver.solve(problem, bound=True).summary
    assert result["stopped_by"] == "exact" and result["bound"]["guaranteed"]
    assert result["probes"]["p"]["B"] == pytest.approx([0, b], abs=1e-9)


def test_robin_with_axisymmetry_and_a_formula():
    """With H = 1 A/m inside, A = mu0 r / 2, and H + a A = 3 on the wall."""
    rest = (
        '[boundary.right]\nrobin = "2/mu0*(1 + y^2)"\nneumann = "2 + y^2"\n[probe]\np = [0.3, 0.4]'
    )
    result = solver.solve(on_square("relative_permeability = 1", rest, ROUND), bound=True).summary
    assert result["probes"]["p"]["B"] == pytest.approx([0, MU0], abs=1e-15)
    assert_holds(result, -np.pi * MU0 * 7 / 6)


def test_dirichlet_data_outside_the_space_next_to_the_axis():
    drawing = in_air("Disk(1) = {0, 0, 0, 1};", ["ball"], half=True)
    problem = drawn(drawing, f'{AIR}[boundary."*"]\ndirichlet = "x/2"', ROUND)
    for levels in (1, 6):
        result = solver.solve(problem, max_levels=levels, bound=True).summary
        assert_holds(result, 18 * np.pi / MU0)
    assert result["bound"]["relative"] < 1e-3


def test_one_pole_is_a_quarter_of_the_motor():
    pole = solver.solve(solver.load("motor"), accuracy=2e-3).summary
    found = [pole["quantities"][name]["value"] for name in "abc"]
    assert found == pytest.approx([-0.01178461, 0.01165296, 0.00030575], abs=1.2e-7)
    whole = solver.solve(devices.whole_motor(), degree=4, accuracy=0.02).summary
    assert pole["bound"]["guaranteed"] and pole["geometry"]["sector"] == 90
    assert_holds(whole, 4 * np.mean(pole["bound"]["interval"]), 1e-5)


def test_an_open_axisymmetric_run_resumes_on_other_ranks(here):
    drawing = 'SetFactory("OpenCASCADE");\n' + in_air(
        "Disk(1) = {0, 0, 0, 1};", ["magnet"], half=True
    )
    (here / "d.geo").write_text(drawing)
    (here / "p.toml").write_text(
        f'{ROUND}\n[mesh]\nfile = "d.geo"\n{AIR}[region.magnet]\nremanence = [0, 1.2]\n{OPEN}'
    )
    cli("run", "p.toml", "--max-levels", 2, "--no-plots", "--output", "o", ranks=2)
    cli("resume", "o", "--max-levels", 4, "--bound", "--no-plots", ranks=3)
    problem, energy, _ = devices.magnet(True, OPEN)
    assert column("o", "cells") == [
        level.cells for level in solver.solve(problem, max_levels=4).levels
    ]
    assert_holds(summary("o"), energy)
    grid = pv.read("o/solution.xdmf")
    assert grid.area == pytest.approx(4.5 * np.pi, rel=0.01)
    assert grid["B"][grid["region"] == grid["region"].max()][:, 1] == pytest.approx(0.8, abs=0.01)


def test_currents_and_turns_compile_nothing_and_add_to_a_regions_own():
    rest = "current = 2\n[parameters]\ni = 1\nn = 3\n"
    rest += f'[coil.c]\nturns = {{ "*" = "n" }}\ncurrent = "i"\n{HELD}'

    def solved(**parameters):
        problem = on_square("relative_permeability = 1", rest, **parameters)
        return solver.solve(problem, max_levels=1).summary["energy"]

    first, compiled = solved(), len(jit._loaded)
    assert solved(i=-3, n=4) == pytest.approx(4 * first) and len(jit._loaded) == compiled


PULLED = "[boundary.left]\ndirichlet = 0\n[boundary.right]\nneumann = {}\n[probe]\np = [0.5, 0.5]"
TABLE = {"t.csv": "B (T),H (A/m)\n0,0\n0.5,100\n1,250\n1.5,1500\n2,50000\n"}


@pytest.mark.parametrize(
    ("law", "h", "b"),
    [
        ("relative_permeability = 1000", 100, 1000 * MU0 * 100),
        ('bh_curve = "t.csv"', 1500, 1.5),
        ('reluctivity = "100*(1 + t^2)"', 3400, 2),
        ("relative_permeability = 1\nremanence = [0, -1]", 1e5, 1 + MU0 * 1e5),
    ],
)
def test_fill_mixes_steel_and_air(law, h, b):
    problem = on_square(f"{law}\nfill = 0.9", PULLED.format(h), files=TABLE)
    result = solver.solve(problem, rtol=1e-9, bound=True).summary
    assert -result["probes"]["p"]["B"][1] == pytest.approx(0.9 * b + 0.1 * MU0 * h, rel=1e-8)
    assert result["bound"]["guaranteed"]


def test_coercivity_shifts_h_and_the_energy_counts_from_zero_field():
    """H = 100 (1 + B^2) B - 1000 vanishes at B = 2, and is -800 at B = 1."""
    problem = on_square('reluctivity = "100*(1 + t)"\ncoercivity = [0, -1000]', PULLED.format(-800))
    result = solver.solve(problem, bound=True).summary
    assert result["probes"]["p"]["B"] == pytest.approx([0, -1], abs=1e-9)
    stored = 1000 - 50 * 3 - 25 * 15
    assert sum(r["stored_energy"] for r in result["regions"].values()) == pytest.approx(stored)
    assert_holds(result, stored + 800)


SHEET = {"m.csv": "H (kA/m),B (T)\n-50,0\n-45,0.8\n-40,1.0\n0,1.25\n"}


@pytest.mark.parametrize(
    "key", ['remanence = ["0*x", "-1.25*(1 + 0*y)"]', "coercivity = [0, -5e4]"]
)
def test_a_data_sheets_curve_and_driving_past_its_end(key):
    def solved(h):
        problem = on_square(f'bh_curve = "m.csv"\n{key}', PULLED.format(h), files=SHEET)
        return solver.solve(problem, rtol=1e-8).summary

    result = solved(-45e3)
    assert (
        result["probes"]["p"]["B"] == pytest.approx([0, -0.8], abs=1e-6) and not result["warnings"]
    )
    with pytest.raises(solver.InputError, match=r"(?s)near \(0\..*demagnetised.*extrapolation"):
        solved(-51e3)


def test_a_remanence_that_jumps_inside_cells_keeps_a_true_interval():
    region = 'relative_permeability = 1\nremanence = [0, "where(x < 0.3, 1, 0)"]'
    rest = "[boundary.left]\ndirichlet = 0\n[boundary.right]\ndirichlet = 0"
    result = solver.solve(on_square(region, rest), max_levels=2, bound=True).summary
    assert_holds(result, 0.3**2 / (2 * MU0))
    assert "magnetisation of region" in result["warnings"][0]


def circle(rest, top=PLANAR, shape="Disk(1) = {0, 0, 0, 1};"):
    return drawn(shape, AIR + rest, top)


SIDES = '[boundary.right]\nperiodic = "left"\n'
REFUSED = {
    "x < 0": lambda: circle(HELD, ROUND),
    "currents sum to 3 A": lambda: circle(f"current = 3\n{OPEN}"),
    "circle": lambda: on_square("relative_permeability = 1", OPEN),
    "sum to 1. Give dirichlet": lambda: on_square("mu = 1\nsource = 1", "", ""),
    "needs physics": lambda: from_text('geometry = "axisymmetric"\n' + toml()),
    "open needs physics": lambda: from_text(toml(rest=OPEN)),
    "depth is for planar": lambda: on_square(
        "relative_permeability = 1", "", ROUND + "\ndepth = 2"
    ),
    "not positive at": lambda: from_text(toml(rest='[boundary."*"]\nrobin = "x"')),
    "has a condition of its own": lambda: on_square(
        "mu = 1", SIDES + "[boundary.left]\nneumann = 1", ""
    ),
    "contradict a periodic": lambda: on_square(
        "mu = 1", f'[boundary."*"]\ndirichlet = "x"\n{SIDES}', ""
    ),
    "no boundary that matches 'lft'": lambda: on_square("mu = 1", SIDES.replace("left", "lft"), ""),
    "no region that matches 'slot'": lambda: circle("[coil.a]\nturns = { slot = 2 }"),
    "turns by region": lambda: circle("[coil.a]\nturns = 20"),
    "at most 1, not 97": lambda: circle("fill = 97"),
    "are alternatives": lambda: circle("remanence = [0, 1]\ncoercivity = [0, 1]"),
    "at most 4 on tetrahedra": lambda: from_text(toml("fichera") + "[solver]\ndegree = 5"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(solver.InputError, match=message):
        solver.solve(REFUSED[message](), max_levels=1)


@pytest.mark.parametrize("law", [f"reluctivity = {STEEL}\nfill = 0.97", 'bh_curve = "t.csv"'])
def test_a_steep_table_on_the_axis(law):
    files = {"t.csv": "B (T),H (A/m)\n0,0\n0.9,100\n1.1,2000\n2,600000\n"}
    problem = on_square(f"{law}\ncurrent = 50", "", ROUND, files)
    assert solver.solve(problem, degree=1, max_levels=2, bound=True).summary["bound"]["guaranteed"]


def test_a_steel_rod_in_an_applied_field():
    rest = f"{AIR}[region.rod]\nrelative_permeability = 9\n{OPEN}applied = [0.3, -0.4]\n"
    problem = drawn(
        in_air("Disk(1) = {0.5, 0, 0, 1};", ["rod"]), rest + "[quantity.b]\nB = [0.5, 0]", PLANAR
    )
    found = solver.solve(problem, max_levels=2).summary["quantities"]
    assert_inside(found, exactly(b=[0.54, -0.72]))


def test_laws_that_differ_only_in_numbers_share_kernels():
    def solved(law):
        problem = on_square(f'reluctivity = "{law}"', PULLED.format(3400))
        return -solver.solve(problem, lam=1e-9, max_levels=1).summary["probes"]["p"]["B"][1]

    first, compiled = solved("100 + 100*t^2"), len(jit._loaded)
    assert [first, solved("1000 + 2400*t^2")] == pytest.approx([2, 1]) and len(
        jit._loaded
    ) == compiled
