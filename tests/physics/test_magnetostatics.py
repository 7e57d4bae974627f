"""Currents, magnets, units and B-H curves."""

import numpy as np
import pytest
from problems import C_CORE, c_core, from_text, gmsh, strip

import solver
from forms.compile import jit
from solver import examples
from solver.physics.curve import MU0, Curve

HEAD = 'physics = "magnetostatics"\n[mesh]\nfile = "m.msh"\n[boundary.left]\ndirichlet = 0\n'
PROBES = "[probe]\nwest = [0.2, 0.5]\neast = [0.7, 0.5]\n"
# A first point far from the origin, a sharp knee, and a last slope below mu0.
TABLES = {
    "late": "H,B\n4000,1.4\n8000,1.6\n30000,1.9\n300000,2.35\n400000,2.47\n",
    "knee": "H,B\n90,0.75\n100,0.8\n130,1.0\n400,1.3\n9000,1.7\n",
    "toe": "H,B\n25,0.01\n100,0.05\n200,0.2\n300,0.55\n1000,1.2\n1e4,1.75\n1e5,2.25\n",
}


def reference_values(summary):
    gap = summary["probes"]["gap"]
    return summary["source_integral"], gap["u"], gap["B"][1]


@pytest.mark.parametrize(
    ("name", "current", "tolerance"),
    [("c-core", 500, 1e-4), ("c-core", 50000, 1e-4), *(("c-core-table", i, 1e-3) for i in C_CORE)],
)
def test_c_core_matches_ngsolve(name, current, tolerance):
    summary = solver.solve(solver.load(name, {"current": current}), proof=False).summary
    assert reference_values(summary) == pytest.approx(C_CORE[current], rel=tolerance)


def test_millimetres_give_the_same_answer():
    lines = examples.path("c-core").with_name("c_core.msh").read_text().splitlines()
    for i in range(lines.index("$Nodes"), lines.index("$EndNodes")):
        if len(lines[i].split()) == 3:
            lines[i] = " ".join(repr(1000 * float(value)) for value in lines[i].split())
    text = examples.path("c-core").read_text().replace("[mesh]", '[mesh]\nunit = "mm"')
    scaled = from_text(text, {"c_core.msh": "\n".join(lines)})
    found, metres = (solver.solve(p, max_levels=1).summary for p in (scaled, solver.load("c-core")))
    assert reference_values(found) == pytest.approx(reference_values(metres), rel=1e-9)


def test_a_magnet_in_series_with_air():
    """H_y is the same in both layers and the fluxes cancel, so B_y = +-Br / (1 + mu_r)."""
    text = (
        HEAD
        + PROBES
        + "[boundary.right]\ndirichlet = 0\n[region.east]\nrelative_permeability = 1\n"
    )
    text += "[region.west]\nrelative_permeability = 1.05\nremanence = [0, 1.2]\n"
    summary = solver.solve(from_text(text, {"m.msh": strip()}), bound=True).summary
    assert summary["probes"]["west"]["B"] == pytest.approx([0, 1.2 / 2.05], abs=1e-12)
    assert summary["probes"]["east"]["B"] == pytest.approx([0, -1.2 / 2.05], abs=1e-12)
    assert summary["energy"] == pytest.approx((1.2 / 2.05) ** 2 / MU0 * 2.05 / 4)
    assert summary["bound"]["relative"] < 1e-12


def test_a_square_magnet_has_half_its_remanence_at_the_centre():
    """By symmetry, the two demagnetising factors of a square in a square box are 1/2."""
    ticks = [-20, -1, 1, 20]
    points = [(x, y) for x in ticks for y in ticks]
    cells = [
        c for i in (0, 1, 2, 4, 5, 6, 8, 9, 10) for c in ([i, i + 4, i + 5], [i, i + 5, i + 1])
    ]
    box = gmsh(points, cells, ["air"] * 8 + ["magnet"] * 2 + ["air"] * 8, {})
    text = HEAD.replace("left", '"*"') + '[region."*"]\nrelative_permeability = 1\n'
    text += "[region.magnet]\nremanence = [0.8, -0.6]\n[probe]\ncentre = [0, 0]\n"
    summary = solver.solve(from_text(text, {"m.msh": box}), accuracy=2e-3).summary
    assert summary["probes"]["centre"]["B"] == pytest.approx([0.4, -0.3], rel=5e-3)
    assert summary["bound"]["guaranteed"]


def test_current_is_the_total_through_each_matching_region():
    """Ampere's law: at x, H_y is minus the current to the right of x."""
    text = HEAD + PROBES + '[region."*"]\nrelative_permeability = 1\n[region."*st"]\ncurrent = 10\n'
    probes = solver.solve(from_text(text, {"m.msh": strip()})).summary["probes"]
    assert [probes[name]["B"][1] / MU0 for name in ("west", "east")] == pytest.approx([-16, -6])


@pytest.mark.parametrize(("h", "b"), [(4000, 1.4), (30000, 1.9), (400000, 2.47)])
def test_the_field_passes_through_the_tables_points(h, b):
    text = HEAD + PROBES + f'[boundary.right]\nneumann = {h}\n[region."*"]\nbh_curve = "t.csv"\n'
    summary = solver.solve(from_text(text, {"m.msh": strip(), "t.csv": TABLES["late"]})).summary
    assert summary["probes"]["east"]["u"] == pytest.approx(0.7 * b, rel=1e-10)


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_the_curve_is_smooth_and_monotone(table):
    h, b = np.vstack([[0, 0], np.loadtxt(table.splitlines()[1:], delimiter=",")]).T
    curve = Curve(b, h)

    def field_and_slope(flux):
        mu, dmu, t = curve.segment(flux**2).T
        return mu * flux, mu + 2 * t * dmu

    assert field_and_slope(b[1:])[0] == pytest.approx(h[1:])
    dense = np.linspace(1e-9, 10, 400_001)
    field, slope = field_and_slope(dense)
    assert 0 < curve.slopes[0] <= slope.min() * (1 + 1e-6) and slope.max() <= curve.slopes[1] * (
        1 + 1e-6
    )
    assert slope[-1] == pytest.approx(1 / MU0)
    assert field_and_slope(b[1:] + 1e-12)[1] == pytest.approx(field_and_slope(b[1:] - 1e-12)[1])
    assert np.trapezoid(slope, dense) == pytest.approx(field[-1])
    assert curve.density(np.array([100.0])) == pytest.approx(np.trapezoid(field, dense))


@pytest.mark.parametrize(
    ("table", "current"),
    [("late", 0), ("late", 1e6), ("knee", 3000), ("knee", 1e6), ("toe", 30), ("toe", 3000)],
)
def test_tables_converge_at_any_current(table, current):
    text = 'accept = ["extrapolation"]\n' + examples.path("c-core-table").read_text()
    mesh = examples.path("c-core").with_name("c_core.msh").read_bytes()
    problem = from_text(text, {"c_core.msh": mesh, "c_core_bh.csv": TABLES[table]}, current=current)
    summary = solver.solve(problem, accuracy=0.02).summary
    assert summary["status"] == "converged"
    remarks = summary["warnings"] + summary["accepted"].get("extrapolation", [])
    assert any("past the last point" in remark for remark in remarks) or current < 1e6
    sourceless = ["has no source" in warning for warning in summary["warnings"]]
    assert sourceless == [True] * (current == 0) or current > 30


def test_other_tables_and_parameters_compile_nothing():
    def kernels_after(problem):
        solver.solve(problem, max_levels=1, bound=True)
        return len(jit._loaded)

    assert kernels_after(c_core(TABLES["late"])) == kernels_after(c_core(TABLES["toe"], 7))
    assert len({kernels_after(solver.load("c-core", {"current": i})) for i in (1, 2, 3)}) == 1


def test_the_slopes_of_a_curve_between_two_points_are_its_extremes_there():
    curve = Curve(np.array([0, 0.5, 1, 1.2, 1.3, 2]), np.array([0, 400, 450, 3e3, 3.1e3, 2e5]))
    low, high = np.sort(np.random.default_rng(0).uniform(0.01, 2.5, (2, 50)), axis=0)
    mu, change, t = curve.segment(np.linspace(low, high, 20_001).ravel() ** 2).T
    sampled, (least, most) = (mu + 2 * t * change).reshape(-1, 50), curve.slopes_between(low, high)
    assert least == pytest.approx(sampled.min(axis=0), rel=0.05)
    assert most == pytest.approx(sampled.max(axis=0), rel=0.05)
