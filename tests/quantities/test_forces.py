"""Forces in other media than vacuum, on conductors that touch iron, and on outer rotors."""

import numpy as np
import pytest
from answers import assert_inside, exactly
from devices import AIR, HELD, MU0, OPEN, PLANAR, ROUND, in_air
from problems import drawn

import solver

MAGNET = in_air("Disk(1) = {0, 0, 0, 1};", ["magnet"])
TURN = '[region.magnet]\nremanence = [1.2, 0]\n[quantity.t]\ntorque = "magnet"\n'


def answers(drawing, rest, top=PLANAR, **settings):
    problem = drawn(drawing, AIR + rest, top)
    return solver.solve(problem, **{"max_levels": 1} | settings).summary["quantities"]


@pytest.mark.parametrize(
    ("air", "m"),
    [
        ("relative_permeability = 1.00000037", 1.00000037),
        ("relative_permeability = [1, 1]", 1),
        ("remanence = [0, 0]", 1),
        ("reluctivity = 795774.7155", 1 / (795774.7155 * MU0)),
        ("relative_permeability = 3", 3),
    ],
)
def test_a_magnet_in_a_uniform_medium(air, m):
    """A = 0.5 y on the rim of radius 3. The torque is the moment times the field that the rim
    alone makes inside the magnet."""
    rest = f'[region.air]\n{air}\n{TURN}[boundary."*"]\ndirichlet = "-0.5*x"'
    inside = 2 * 0.5 / ((1 + m) + (1 - m) / 9)
    assert_inside(answers(MAGNET, rest, degree=4), exactly(t=np.pi * 1.2 / MU0 * inside))


def test_a_magnet_in_solid_steel_has_no_torque():
    with pytest.raises(solver.InputError, match="touches region 'air'"):
        answers(MAGNET, f"[region.air]\nrelative_permeability = 1000\n{TURN}{HELD}")


@pytest.mark.parametrize("m", [9, pytest.param(50, marks=pytest.mark.any_ranks)])
def test_a_conductor_in_iron_has_its_lorentz_force_and_torque(m):
    """A round wire in iron of m sees 2 / (1 + m) of a uniform field, and the rim's image."""
    rest = f"[region.air]\nrelative_permeability = {m}\n[region.wire]\ncurrent = 1000\n"
    rest += '[boundary."*"]\ndirichlet = "0.5*y"\n[quantity.f]\nforce = "wire"\n'
    rest += '[quantity.t]\ntorque = "wire"\nabout = [-2, 0]'
    push = 1000 * 2 * 0.5 / (1 + m + (1 - m) / 9)
    found = answers(in_air("Disk(1) = {0, 0, 0, 1};", ["wire"]), rest, degree=4)
    assert_inside(found, exactly(f=[0, push], t=2 * push))
    assert np.ptp(found["t"]["interval"]) < 1e-3 * push


def test_the_lorentz_force_on_a_ring_is_that_of_the_stress():
    """The air is a hair's breadth from vacuum on one side, which leaves only J x B."""
    shapes = "Rectangle(1) = {1, 0.3, 0, 0.5, 0.4};\nRectangle(2) = {1.5, 0.3, 0, 0.3, 0.4};"
    rest = f'[region.ring]\ncurrent = 1000\n{HELD}[quantity.f]\nforce = "ring"\n'
    drawing = in_air(shapes, ["ring", "beside"], half=True)
    by_stress, by_lorentz = (
        answers(drawing, f"{rest}[region.beside]\nrelative_permeability = {m}", ROUND, degree=4)[
            "f"
        ]
        for m in (1, 1 + 1e-9)
    )
    assert by_lorentz["guaranteed"] and by_lorentz["interval"] != by_stress["interval"]
    (low, high), (least, most) = by_lorentz["interval"][1], by_stress["interval"][1]
    assert least < high and low < most and high < 0


def test_a_conductor_at_no_current_has_no_force_but_a_part_without_one_is_refused():
    drawing = in_air("Disk(1) = {0, 0, 0, 1};", ["wire"])
    rest = '[region.air]\nrelative_permeability = 50\n[boundary."*"]\ndirichlet = "y"\n'
    rest += '[quantity.f]\nforce = "wire"\n'
    assert_inside(answers(drawing, rest + "[region.wire]\ncurrent = 0"), exactly(f=[0, 0]))
    with pytest.raises(solver.InputError, match="touches region 'air'"):
        answers(drawing, rest)


def test_a_conductor_does_not_take_the_force_on_a_hole_in_it():
    shapes = "Disk(1) = {0, 0, 0, 1};\nDisk(2) = {2, 0, 0, 0.3};\nDisk(3) = {0, 0, 0, 4};\n"
    shapes += "Disk(4) = {0, 0, 0, 0.6};\nBooleanFragments{ Surface{:}; Delete; }{}\n"
    shapes += 'Recursive Delete { Surface{4}; }\nPhysical Surface("wire") = {2};\n'
    shapes += 'Physical Surface("coil") = {5};\nPhysical Surface("air") = {6};'
    rest = (
        '[region.wire]\ncurrent = 1e4\n[region.coil]\ncurrent = 0\n[quantity.f]\nforce = "coil"\n'
    )
    rest += '[boundary.rim]\nwhere = "hypot(x, y) > 3"\ndirichlet = 0'
    assert_inside(answers(shapes, rest), exactly(f=[0, 0]))


def outrunner(rim):
    shapes = f"Disk(1) = {{0, 0, 0, 1}};\nDisk(2) = {{0, 0, 0, 2}};\n{rim}\n"
    shapes += "BooleanFragments{ Surface{:}; Delete; }{}\n"
    return shapes + "".join(
        f'Physical Surface("{name}") = {{{k}}};\n'
        for k, name in enumerate(("magnet", "air", "rotor"), 1)
    )


ROTOR = '[region.rotor]\nremanence = [0, 1]\n[quantity.rotor]\ntorque = "rotor"\n' + TURN


@pytest.mark.any_ranks
@pytest.mark.parametrize(("rim", "sign"), [(HELD, -1), ("", 1)])
def test_an_outer_rotor_turns_along_its_rim(rim, sign):
    """A uniformly magnetised ring has no field in its bore, so only the rim's image acts there."""
    found = answers(outrunner("Disk(3) = {0, 0, 0, 3};"), ROTOR + rim, degree=4)
    torque = np.pi * 1.2 / MU0 * sign * (9 - 4) / 18
    assert_inside(found, exactly(t=torque, rotor=-torque))


@pytest.mark.parametrize(
    ("shape", "rim"),
    [
        ("Disk(3) = {0.2, 0, 0, 3};", HELD),
        ("Disk(3) = {0, 0, 0, 3.012, 2.988};", HELD),
        ("Rectangle(3) = {-3, -3, 0, 6, 6};", HELD),
        ("Disk(3) = {0, 0, 0, 3};", '[boundary."*"]\ndirichlet = "y"'),
        ("Disk(3) = {0, 0, 0, 3};", OPEN),
    ],
)
def test_but_not_along_one_that_takes_a_torque(shape, rim):
    with pytest.raises(solver.InputError, match=r"touches the (open )?boundary"):
        answers(outrunner(shape), ROTOR + rim)
