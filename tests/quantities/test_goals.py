"""Refining for quantities, what is reported of them, and what is refused."""

import re
from decimal import Decimal

import answers
import devices
import numpy as np
import pytest
from answers import assert_inside
from devices import AIR, HELD, MU0, PLANAR, ROUND, STEEL, in_air
from hypothesis import given
from hypothesis import strategies as st
from launching import cli, column, rows, summary
from problems import drawn, from_text, toml

import solver
from solver.output.digits import plus_minus

WIRE = 'SetFactory("OpenCASCADE");\n' + in_air("Disk(1) = {0, 1.2, 0, 0.4};", ["wire"])
COIL = '[parameters]\ni = 100\n[coil.c]\nturns = { wire = 1 }\ncurrent = "i"\n'


def test_the_plunger_as_shipped(here):
    said = cli("run", "plunger", "--no-plots", "--output", "o").stdout
    result = summary("o")
    assert re.search(r"pull = \(0\.0+, -32\.72\d+\) ± 0\.00\d+ N, guaranteed", said)
    assert re.search(r"\n    0 .*\nFirst answer, not proved: pull is about \(0, -32\.\d+\) N", said)
    assert result["stopped_by"] == "goal_rtol" and result["dofs"] < 25_000
    assert_inside(result["quantities"], answers.plunger()[1])
    winding = result["quantities"]["winding"]
    assert winding["inductance"]["interval"] == pytest.approx(np.divide(winding["interval"], 4))
    assert 0 < winding["incremental"]["winding"] < winding["inductance"]["value"]


def test_the_motor_resumes_on_other_ranks(here):
    words = "--degree", 2, "--goal-rtol", 1e-6, "--no-plots"
    cli("run", "motor", *words, "--max-levels", 1, "--output", "o", ranks=2, status=3)
    assert_inside(summary("o")["quantities"], answers.motor()[1])
    said = cli("resume", "o", *words[2:], "--max-levels", 2, ranks=3, status=3).stdout
    assert "sector of 90 degrees, 1/4 of the whole" in said
    found = summary("o")["quantities"]
    assert_inside(found, answers.motor()[1])
    alone = solver.solve(solver.load("motor"), degree=2, goal_rtol=1e-6, max_levels=2)
    assert column("o", "cells") == [level.cells for level in alone.levels]
    for name, entry in alone.summary["quantities"].items():
        assert found[name]["interval"] == pytest.approx(entry["interval"], abs=1e-4)
    assert "inductance" not in found["a"]
    assert found["a"]["incremental"]["b"] == pytest.approx(found["b"]["incremental"]["a"], rel=1e-3)


def test_each_level_says_how_far_its_interval_is_from_the_goal(here):
    (here / "d.geo").write_text(WIRE)
    (here / "p.toml").write_text(f'{PLANAR}\n[mesh]\nfile = "d.geo"\n{AIR}{HELD}{COIL}')
    said = cli("run", "p.toml", "--goal-rtol", 1e-4, "--no-plots", "--output", "o").stdout
    header, *lines = (line.split() for line in said.split("\n\n")[1].splitlines())
    assert " ".join(lines.pop(1)).startswith("First answer, not proved: Flux linkage of c is about")
    shown = [float(line[header.index("width/goal")]) for line in lines]
    ends = [[float(r[k]) for k in ("value", "low", "high")] for r in rows("o", "intervals.csv")]
    widths = [max(value - low, high - value) / (1e-4 * value) for value, low, high in ends]
    assert shown == pytest.approx(widths, rel=1e-2) and shown[0] > 1 >= shown[-1]


def test_a_study_has_columns_and_bands(here):
    (here / "d.geo").write_text(WIRE)
    rest = f'{AIR}{HELD}{COIL}[quantity."$p_"]\nforce = "wire"'
    (here / "p.toml").write_text(f'{PLANAR}\n[mesh]\nfile = "d.geo"\n{rest}')
    cli("study", "p.toml", "--set", "i=50,100", "--goal-rtol", 1e-2, "--output", "o")
    for row, scale in zip(rows("o", "study.csv"), (0.25, 1), strict=True):
        exact = scale * answers.one_wire()[1]["push"][0][1]
        assert float(row["$p_.y.low"]) < exact < float(row["$p_.y.high"])
        inductance = MU0 / (2 * np.pi) * (0.25 + np.log((9 - 1.2**2) / (3 * 0.4)))
        assert float(row["c.inductance.low"]) < inductance < float(row["c.inductance.high"])
    names = list(row)
    assert names[:3] == ["i", "run", "status"] and names.index("$p_.y.high") < names.index("cells")
    assert (here / "o" / "sweep.png").stat().st_size > 20_000


def wire(rest, shape="Disk(1) = {0, 0, 0, 1};", top=PLANAR):
    return drawn(in_air(shape, ["wire"], half=top == ROUND), f"{AIR}{HELD}{COIL}{rest}", top)


def test_a_value_of_zero_ends_soon_unless_it_has_an_atol():
    force = '[quantity.p]\nforce = "wire"\n'
    result = solver.solve(wire(force), goal_rtol=1e-2).summary
    assert result["stopped_by"] == "zero" and result["dofs"] < 10_000
    assert "'p' is zero to within" in result["warnings"][0]
    for more in ("atol = 1e-6", "goal = false"):
        result = solver.solve(wire(force + more), goal_rtol=1e-2).summary
        assert result["stopped_by"] == "goal_rtol" and not result["warnings"]
        assert_inside(result["quantities"], {"p": (0, 0)})


def test_without_any_current_the_answer_is_exact():
    problem = drawn(WIRE.partition("\n")[2], AIR + HELD + COIL.replace("100", "0"), PLANAR)
    result = solver.solve(problem, goal_rtol=0.01, goal_floor=0.01).summary
    assert (result["stopped_by"], result["levels"]) == ("exact", 1)
    assert_inside(result["quantities"], {"c": (0, 0)})


def test_goal_floor_lets_a_zero_pass_but_no_value_of_ordinary_size():
    problems = (
        wire('[quantity.p]\nforce = "wire"', f"Disk(1) = {{0, {y}, 0, 0.4}};") for y in (0, 1.2)
    )
    centred, aside = (solver.solve(p, goal_rtol=0.01, goal_floor=0.01) for p in problems)
    assert centred.summary["stopped_by"] == aside.summary["stopped_by"] == "goal_rtol"
    assert_inside(centred.summary["quantities"], {"p": (0, 0)})
    push = answers.one_wire()[1]["push"]
    assert_inside(aside.summary["quantities"], {"p": push})
    assert np.ptp(aside.quantities["p"].interval[1]) <= 0.0201 * abs(push[0][1])


def test_goal_field_refines_the_whole_field_and_bound_keeps_the_energy_sharp():
    def solved(**settings):
        return solver.solve(solver.load("plunger"), degree=4, goal_rtol=0.1, **settings).summary

    rough, fine = solved(bound=True), solved(bound=True, goal_field=0.01)
    assert rough["bound"]["relative"] > 0.03 and fine["bound"]["relative"] < 0.015
    coarse = solved(goal_field=0.01)
    (low, high), (sharp_low, sharp_high) = (r["bound"]["interval"] for r in (coarse, fine))
    assert coarse["bound"]["guaranteed"] and low <= sharp_low < sharp_high <= high


def test_a_goal_run_does_not_leave_a_mesh_while_newtons_method_is_far_off():
    first, converged = (
        solver.solve(solver.load("plunger"), goal_rtol=1e-9, max_levels=1, lam=lam).summary
        for lam in (None, 1e-8)
    )
    plain = solver.solve(solver.load("plunger"), max_levels=1).summary
    errors = [result["energy"] / converged["energy"] - 1 for result in (first, plain)]
    assert abs(errors[0]) < 1e-4 < abs(errors[1])


def test_b_in_steel_or_on_an_interface_is_an_estimate():
    rest = f"[region.wire]\nreluctivity = {STEEL}\n[quantity.steel]\nB = [0.5, 0]\n"
    result = solver.solve(wire(rest + "[quantity.rim]\nB = [3, 0]"), max_levels=3).summary
    steel, rim = (result["quantities"][name] for name in ("steel", "rim"))
    assert not steel["guaranteed"] and "region 'wire', which is not linear" in steel["reason"]
    assert not rim["guaranteed"] and "interface or a boundary" in rim["reason"]
    assert steel["interval"][1][0] < MU0 / 5e-4 * 25 / np.pi < steel["interval"][1][1]


def test_no_guarantee_for_the_energy_is_none_for_a_quantity():
    region = 'mu = "1/(1 + t)"\nsource = 0.1'  # the flux falls again past t = 1
    problem = from_text(toml(region=region, rest=HELD + '[quantity.m]\nmean = "u"'))
    result = solver.solve(problem, max_levels=2).summary
    assert not result["quantities"]["m"]["guaranteed"] and result["quantities"]["m"]["value"] > 0
    assert result["bound"]["reason"] in result["quantities"]["m"]["reason"]


HALVES = "Disk(1) = {-1, 0, 0, 1};\nRectangle(2) = {0, -1, 0, 1, 2};"
REFUSED = {
    "touches region 'iron' at \\(0, 0\\)": lambda: drawn(
        in_air(HALVES, ["wire", "iron"]),
        f'{AIR}{HELD}[region.iron]\nrelative_permeability = 9\n[quantity.p]\nforce = "wire"',
        PLANAR,
    ),
    "touches the boundary": lambda: wire(
        '[region.air]\nremanence = [0, 1]\n[quantity.p]\nforce = "*"'
    ),
    "no torque": lambda: wire('[quantity.p]\ntorque = "wire"', top=ROUND),
    "outside the mesh": lambda: wire("[quantity.p]\nB = [4, 0]"),
    "Did you mean 'wire'": lambda: wire('[quantity.p]\nforce = "wyre"'),
    "Did you mean 'torque'": lambda: wire('[quantity.p]\ntorqe = "wire"'),
    "about does not go with force": lambda: wire('[quantity.p]\nforce = "wire"\nabout = [0, 0]'),
    "A coil has this name": lambda: wire('[quantity.c]\nmean = "u"'),
    "force needs physics": lambda: from_text(toml(rest=HELD + '[quantity.p]\nforce = "*"')),
    "goal_rtol needs a quantity": lambda: devices.robin_disc()[0],
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(solver.InputError, match=message):
        solver.solve(REFUSED[message](), goal_rtol=0.5, max_levels=1)


@given(st.floats(-1e9, 1e9), st.floats(1e-12, 1e6), st.floats(0, 1))
def test_printed_digits_hold_the_interval_and_are_no_more_than_it_supports(value, width, share):
    low, high = value - share * width, value + (1 - share) * width
    text = plus_minus([value], [[low, high]])
    centre, radius, power = re.fullmatch(r"\(?(\S+) ± ([\d.]+)(?:\)e(-?\d+))?", text).groups()
    assert len(radius.replace(".", "").lstrip("0")) <= 2
    assert len(centre.partition(".")[2]) == len(radius.partition(".")[2]) or low == high
    centre, radius = (Decimal(number).scaleb(int(power or 0)) for number in (centre, radius))
    assert low == high or (centre - radius <= Decimal(low) and Decimal(high) <= centre + radius)
