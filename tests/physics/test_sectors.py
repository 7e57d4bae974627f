"""What is said of the whole device must follow from its sector."""

import numpy as np
import pytest
from answers import assert_inside, exactly
from devices import AIR, PLANAR, ROUND
from problems import drawn

import solver

WIRE = '[coil.c]\nturns = { wire = 1 }\ncurrent = 10\n[quantity.t]\ntorque = "wire"\nwhole = true\n'


def sector(angle, pairing, rest, centre=0, sides=("start", "end"), top=PLANAR):
    """Of radius 1, with a wire of radius 0.1 at (0.5, 0.2) from its centre."""
    drawing = f"""c = {centre}; t = {angle} * Pi / 180;
    Point(1) = {{c, 0, 0}}; Point(2) = {{c + 1, 0, 0}}; Point(3) = {{c + Cos(t/2), Sin(t/2), 0}};
    Point(4) = {{c + Cos(t), Sin(t), 0}}; Point(5) = {{c + 0.5, 0.2, 0}};
    Point(6) = {{c + 0.6, 0.2, 0}}; Point(7) = {{c + 0.4, 0.2, 0}};
    Line(1) = {{1, 2}}; Circle(2) = {{2, 1, 3}}; Circle(3) = {{3, 1, 4}}; Line(4) = {{4, 1}};
    Circle(5) = {{6, 5, 7}}; Circle(6) = {{7, 5, 6}};
    Curve Loop(1) = {{1:4}}; Curve Loop(2) = {{5, 6}};
    Plane Surface(1) = {{1, 2}}; Plane Surface(2) = {{2}};
    Physical Surface("air") = {{1}}; Physical Surface("wire") = {{2}};
    Physical Curve("start") = {{1}}; Physical Curve("end") = {{4}};
    Physical Curve("rim") = {{2, 3}};"""
    tables = f'{AIR}[boundary.{sides[1]}]\n{pairing} = "{sides[0]}"\n{rest}'
    return drawn(f'SetFactory("Built-in"); {drawing}', tables, top)


HELD, APPLIED = (
    "[boundary.rim]\ndirichlet = 0\n",
    "[boundary.rim]\nopen = true\napplied = [0.1, 0]\n",
)


@pytest.mark.parametrize(("angle", "pairing"), [(90, "antiperiodic"), (180, "periodic")])
def test_a_uniform_field_is_refused_on_a_sector_that_it_does_not_fit(angle, pairing):
    with pytest.raises(solver.InputError, match="applied: A uniform field does not repeat"):
        sector(angle, pairing, APPLIED)


@pytest.mark.any_ranks
def test_a_uniform_field_turns_two_wires_of_which_one_is_modelled():
    """Each feels I x B, so the torque is 2 I B x. Their forces on each other have no arm."""
    result = solver.solve(sector(180, "antiperiodic", APPLIED + WIRE), degree=3, max_levels=1)
    assert_inside(result.summary["quantities"], exactly(t=2 * 10 * 0.1 * 0.5))
    assert np.ptp(result.quantities["t"].interval) < 0.1 and not result.summary["warnings"]


def test_the_torque_of_the_whole_needs_the_centre_as_its_pivot():
    with pytest.raises(solver.InputError, match=r"give about = \[3.0, 0.0\]"):
        solver.solve(sector(90, "periodic", HELD + WIRE, centre=3), max_levels=1)
    problem = sector(90, "periodic", HELD + WIRE + "about = [3, 0]", centre=3)
    summary = solver.solve(problem, max_levels=1).summary
    assert_inside(summary["quantities"], exactly(t=0))
    assert summary["geometry"]["sector"] == pytest.approx(90)


@pytest.mark.parametrize(
    ("angle", "pairing", "sides", "fits"),
    [
        (120, "periodic", ("start", "end"), True),
        (120, "antiperiodic", ("end", "start"), False),
        (270, "periodic", ("start", "end"), False),
        pytest.param(270, "periodic", ("end", "start"), False, marks=pytest.mark.any_ranks),
    ],
)
def test_the_angle_is_the_one_that_is_spanned(angle, pairing, sides, fits):
    top = f'accept = ["sector"]\n{PLANAR}'
    model = sector(angle, pairing, HELD + WIRE, sides=sides, top=top)._loaded.model
    assert model.sector.angle == pytest.approx(angle)
    assert [slip.name for slip in model.warnings] == ([] if fits else ["sector"])


def test_a_body_of_revolution_has_no_sector():
    with pytest.raises(solver.InputError, match="only by a shift along its axis"):
        sector(90, "periodic", HELD, centre=3, top=ROUND)
