"""Slips that new users make get a message that names them."""

import json
import re

import numpy as np
import pytest
from in_process import command
from problems import c_core, from_text

import solver
from solver import examples

PLUNGER = examples.path("plunger").read_text()
DRAWING = {"plunger.geo": examples.files("plunger")[1].read_text()}


def first_level(problem):
    return solver.solve(problem, degree=1, max_levels=1).summary


def test_a_forgotten_geometry():
    planar = PLUNGER.replace('geometry = "axisymmetric"', "")
    with pytest.raises(solver.InputError, match='give geometry = "axisymmetric"'):
        first_level(from_text(planar, DRAWING))


def test_a_forgotten_unit_and_a_forgotten_region():
    text = re.sub(r'unit = "mm"|\[region.yoke\]\n.*', "", PLUNGER)
    with pytest.raises(solver.InputError, match="140 m across"):
        from_text(text, DRAWING)
    model = from_text(f'accept = ["unit"]\n{text}', DRAWING)._loaded.model
    assert model.notes == ('Regions with only the keys of [region."*"]: yoke, air.',)
    assert not from_text(PLUNGER, DRAWING)._loaded.model.warnings


def test_a_table_that_ends_too_soon_is_told_from_a_sharp_corner():
    table = "H (A/m),B (T)\n100,0.3\n200,0.5\n500,0.9\n"
    text = 'accept = ["extrapolation"]\n' + examples.path("c-core-table").read_text()
    mesh = examples.path("c-core").with_name("c_core.msh").read_bytes()
    driven = from_text(text, {"c_core.msh": mesh, "c_core_bh.csv": table}, current=5000)
    low, high = (solver.solve(p, degree=2, max_levels=12) for p in (c_core(table, 900), driven))
    assert "Under 1 % of the area of region 'core' is past" in low.summary["warnings"][-1]
    (accepted,) = high.summary["accepted"]["extrapolation"]
    share = re.search(r"(\d+) % of the area of region 'core' lies", accepted)[1]
    points = np.random.default_rng(0).uniform(-0.04, 0.04, (4000, 2))
    steel = points[high.evaluate(points, "relative_permeability") > 1.5]
    past = np.linalg.norm(high.evaluate(steel, "B"), axis=1) > 0.9
    assert int(share) == pytest.approx(100 * past.mean(), abs=5)


def test_python():
    with pytest.raises(solver.InputError, match=r"solver\.load\('ring'\)"):
        solver.solve("ring")
    with pytest.raises(solver.InputError, match="current is a parameter"):
        solver.solve(solver.load("c-core"), current=2)


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        ("run plunger --set stroke=1,2", "use the command study"),
        ("study plunger --set stroke=1:5:1", "List the values"),
        ("run plunger --goal-rtol 3", "0.03 for 3 %"),
        ("inspect plunger.geo --set stroke=3", "needs a problem file"),
    ],
)
def test_the_command_line(here, capfd, words, hint):
    command(*words.split(), status=2)
    assert hint in capfd.readouterr().err and not list(here.iterdir())


def test_inspect_shows_a_problems_drawing_for_a_parameter(here, capfd):
    command("examples", "ring", ".")
    capfd.readouterr()
    command("inspect", "ring.toml", "--set", "outer=0.03", "--json")
    steel = json.loads(capfd.readouterr().out)["regions"]["steel"]
    assert steel["measure"] == pytest.approx(3.14159265 * 8e-4)
