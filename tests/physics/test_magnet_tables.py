"""Magnets whose demagnetisation curve is a table."""

import shutil

import numpy as np
import pytest
from launching import cli, summary
from problems import FAULTS, from_text

import solver
from solver.physics.curve import MU0

H = 1e3 * np.array([-50, -48, -45, -40, -30, -20, -10, 0])
B = np.array([0, 0.45, 0.8, 1.0, 1.12, 1.18, 1.22, 1.25])
J, OERSTED = B - MU0 * H, 1000 / (4 * np.pi)
REMANENCE = "remanence = [0, 1.25]"


def table(h, b, header="H (A/m),B (T)"):
    return "\n".join([header, *(f"{x},{y}" for x, y in zip(h, b, strict=True))])


def solved(text, remanence=REMANENCE, field=-40e3):
    """B_y in a uniform H_y, and the warnings."""
    problem = (FAULTS / "b-alnico.toml").read_text().replace(REMANENCE, remanence)
    files = {"square.msh": (FAULTS / "square.msh").read_bytes(), "alnico.csv": text}
    result = solver.solve(from_text(problem.replace("40e3", str(-field)), files), max_dofs=2000)
    return result.summary["probes"]["p"]["B"][1], " ".join(result.summary["warnings"])


@pytest.mark.parametrize(("name", "warnings"), [("b-alnico", 0), ("b-alnico-shifted", 1)])
def test_the_samples(name, warnings):
    found = solver.solve(solver.load(FAULTS / f"{name}.toml"), max_dofs=2000).summary
    assert found["probes"]["p"]["B"][1] == pytest.approx(1, rel=1e-6)
    assert ["shifted by the coercivity" in w for w in found["warnings"]] == [True] * warnings


@pytest.mark.parametrize(
    "text",
    [
        table(H[::-1], B[::-1]),
        table(H, B, ""),
        table(H, J, "H (A/m),J (T)"),
        table(H / OERSTED, B * 1e4, "Hd (Oe),Bd (G)"),
        table(-H / OERSTED / 1000, J * 10, "-H (kOe),4πM (kG)"),
        table(-H[::-1] / 1000, B[::-1], "Demagnetizing field (kA/m),B (T)"),
        table([-51e3, *H, 2e4], [-0.4, *B, 1.3]),
        table(H[2:-1], B[2:-1]),
        table(-H, 1.25 - B),
    ],
    ids=["falling", "bare", "J", "cgs", "-H and J", "-H", "longer", "shorter", "mirrored"],
)
def test_any_form_of_the_curve_passes_through_its_points(text):
    assert solved(text) == (pytest.approx(1, rel=1e-6), "")


def test_a_straight_curve_is_no_cause_for_a_warning():
    for text in (table([0, 4.5e5, 9e5], [0, 0.625, 1.25]), table([-9e5, 0], [0, 1.25])):
        assert solved(text, field=-1.8e5) == (pytest.approx(1, rel=1e-6), "")


def test_the_remanence_may_come_from_parameters_and_another_table():
    later = '[parameters]\nbr = 1.25\n[region."?*"]\nremanence = [0, "-br"]'
    assert solved(table(H, B), later, field=40e3) == (pytest.approx(-1, rel=1e-6), "")


def test_a_remanence_that_differs_from_the_tables():
    flux, warnings = solved(table(H, B), "remanence = [0, 1.2]")
    assert flux == pytest.approx(0.95, rel=1e-6) and "has 1.25 T at H = 0" in warnings
    assert "looks like a demag" in solved(table(H + 5e4, B), "remanence = [0, 1.2]")[1]


def test_a_field_past_the_end_of_the_curve():
    assert "departs from the remanence by" in solved(table(H, B), field=-60e3)[1]


@pytest.mark.parametrize(
    ("text", "remanence", "message"),
    [
        (table(H, B), "", r"remanence = \[0, 1.25\]"),
        (table(H[:-1], B[:-1]), "remanence = [0, 1.4]", "leads to about 1.26 T"),
        (table(H / 1000, B, "H,B"), REMANENCE, "units are in doubt"),
        (table([-1e6, -9e5, 0], [0, 1.2, 1.25]), REMANENCE, "polarisation J"),
        (table([*H, *H[::-1]], [*B, *B[::-1] - 0.1]), REMANENCE, "does not rise"),
    ],
    ids=range(5),
)
def test_refusals(text, remanence, message):
    with pytest.raises(solver.InputError, match=message):
        solved(text, remanence)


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
