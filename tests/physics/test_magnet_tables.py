"""Magnets whose demagnetisation curve is a table, and fields past the end of a table."""

import shutil

import numpy as np
import pytest
from launching import cli, summary
from problems import FAULTS, c_core, from_text

import solver
from solver.physics.curve import MU0, Curve
from solver.physics.overdriven import ends_saturated

H = 1e3 * np.array([-50, -48, -45, -40, -30, -20, -10, 0])
B = np.array([0, 0.45, 0.8, 1.0, 1.12, 1.18, 1.22, 1.25])
REMANENCE = "remanence = [0, 1.25]"


def table(h, b, header="H (A/m),B (T)"):
    return "\n".join([header, *(f"{x},{y}" for x, y in zip(h, b, strict=True))])


def solved(text, magnet=REMANENCE, field=-40e3, accept=()):
    """B_y in a uniform H_y, and the warnings."""
    problem = (FAULTS / "b-alnico.toml").read_text().replace(REMANENCE, magnet)
    problem = f"accept = {list(accept)}\n" + problem.replace("40e3", str(-field))
    files = {"square.msh": (FAULTS / "square.msh").read_bytes(), "alnico.csv": text}
    result = solver.solve(from_text(problem, files), max_dofs=2000)
    return result.summary["probes"]["p"]["B"][1], " ".join(result.summary["warnings"])


@pytest.mark.parametrize(
    "text",
    [
        table(H, B),
        table([-51e3, *H, 2e4], [-0.4, *B, 1.3]),
        table(H[2:-1], B[2:-1]),
        table(-H, 1.25 - B),
    ],
    ids=["whole", "longer", "shorter", "mirrored"],
)
def test_any_form_of_the_curve_passes_through_its_points(text):
    assert solved(text) == (pytest.approx(1, rel=1e-6), "")


def test_a_table_that_is_shifted_by_the_coercivity():
    flux, warnings = solved(table(H + 5e4, B))
    assert flux == pytest.approx(1, rel=1e-6) and "shifted by the coercivity" in warnings


def test_a_straight_curve_is_no_cause_for_a_warning():
    for text in (table([0, 4.5e5, 9e5], [0, 0.625, 1.25]), table([-9e5, 0], [0, 1.25])):
        assert solved(text, field=-1.8e5) == (pytest.approx(1, rel=1e-6), "")


def test_the_remanence_may_come_from_parameters_and_another_table():
    later = '[parameters]\nbr = 1.25\n[region."?*"]\nremanence = [0, "-br"]'
    assert solved(table(H, B), later, field=40e3) == (pytest.approx(-1, rel=1e-6), "")


def test_a_curve_that_is_moved_on_purpose():
    flux = solved(table(H, B), "remanence = [0, 1.2]", accept=["shifted_magnet"])[0]
    assert flux == pytest.approx(0.95, rel=1e-6)
    flux = solved(table(H, B), "coercivity = [0, 45e3]", -35e3, ["shifted_magnet"])[0]
    assert flux == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "magnet", "message"),
    [
        (table(H, B), "", r"remanence = \[0, 1.25\]"),
        (table(H[:-1], B[:-1]), "remanence = [0, 1.4]", "leads to about 1.26 T"),
        (table(H, B), "remanence = [0, 1.24]", "(?s)has 1.25 T at H = 0.*shifted_magnet"),
        (table(H, B), "coercivity = [0, 51e3]", "(?s)has 50000 A/m at B = 0.*shifted_magnet"),
        (table(H + 5e4, B), "remanence = [0, 1.2]", "(?s)looks like a demag.*shifted_magnet"),
    ],
    ids=range(5),
)
def test_refusals(text, magnet, message):
    with pytest.raises(solver.InputError, match=message):
        solved(text, magnet)


@pytest.mark.parametrize(
    ("text", "magnet", "field", "message"),
    [
        (table(H, B), REMANENCE, -60e3, "departs from the remanence"),
        (table(H, B), "coercivity = [0, 50e3]", -52e3, "B is reversed"),
        (table([50, 100, 150], [0.3, 0.7, 1]), "", 200, "ends before the material saturates"),
    ],
    ids=["remanence", "coercivity", "iron"],
)
def test_a_field_past_the_end_of_the_curve_is_refused(text, magnet, field, message):
    with pytest.raises(solver.InputError, match=f"(?s){message}.*extrapolation"):
        solved(text, magnet, field)


def test_fields_at_the_end_of_a_table_or_past_a_saturated_one_are_solved():
    assert solved(table([50, 100, 150], [0.3, 0.7, 1]), "", 150.5)[0] == pytest.approx(1, rel=2e-3)
    assert solved(table(H[2:], B[2:]), field=-45.1e3)[0] == pytest.approx(0.8, abs=0.01)
    h = np.array([1e3, 1e5, 2e5])
    flux, warnings = solved(table(h, [1.4, *(2 + MU0 * h[1:])]), "", 4e5)
    assert flux == pytest.approx(2 + MU0 * 4e5, rel=1e-5) and "100 % of the area" in warnings


@pytest.mark.any_ranks
def test_a_short_table_serves_while_only_corners_leave_it():
    short = table([100, 200, 500], [0.3, 0.5, 0.9])
    assert solver.solve(c_core(short, 900), degree=2, max_levels=1).summary["levels"] == 1
    with pytest.raises(solver.InputError, match="extrapolation"):
        solver.solve(c_core(short, 5000), degree=2, max_levels=1)


@pytest.mark.parametrize(
    ("h", "b", "saturated"),
    [
        ([100, 5000, 10000], [1, 1.64, 1.77], True),
        ([100, 1000, 50000], [0.65, 1.4, 2], True),
        ([50, 250, 400], [0.367, 0.446, 0.454], True),
        ([1e5], [0.13], True),
        ([100, 1000, 2500], [1, 1.44, 1.54], False),
        ([1000, 2000], [0.032, 0.063], False),
        ([100], [1], False),
    ],
    ids=["data sheet", "coarse", "ferrite", "air", "knee", "powder", "one point"],
)
def test_which_tables_end_saturated(h, b, saturated):
    assert ends_saturated(Curve(np.array([0, *b]), np.array([0, *h]))) == saturated


@pytest.mark.parametrize("far", [(1e7, 14.5), (1e9, 1250)])
def test_the_way_to_a_far_point_has_the_slope_of_vacuum(far):
    text = table([100, 1000, 10000, 50000, far[0]], [0.65, 1.4, 1.74, 2, far[1]], "")
    assert solved(text, "", 5e5) == (pytest.approx(2 + MU0 * 4.5e5, rel=3e-3), "")


def test_a_run_resumes_without_the_table(here):
    shutil.copy(FAULTS / "square.msh", here)
    (here / "alnico.csv").write_text(table(H, B))
    text = (FAULTS / "b-alnico.toml").read_text().replace("40e3", '"40e3 + 100*(y - 0.5)^3"')
    (here / "p.toml").write_text(text)
    words = "--no-plots", "--max-levels"
    cli("run", "p.toml", "--output", "r", "--fields", "none", *words, 1)
    (here / "alnico.csv").unlink()
    cli("resume", "r", *words, 3)
    assert summary("r")["levels"] == 3
    assert summary("r")["probes"]["p"]["B"][1] == pytest.approx(1, rel=1e-3)
