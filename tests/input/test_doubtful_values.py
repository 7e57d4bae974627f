"""Values that are nearly always a mistake, and their sound twins."""

import re

import pytest
from problems import drawn, from_text, gmsh, strip

import solver
from solver.input.description import read_description
from solver.physics.curve import MU0

AIR = "relative_permeability = 1\n"
IRON = "relative_permeability = 100\n"
STRIP = 'physics = "magnetostatics"\n[mesh]\nfile = "m.msh"\n[boundary.left]\ndirichlet = 0\n'
STRIP += f'[region."*"]\n{AIR}'
TORQUE = '[quantity.t]\ntorque = "west"\nabout = '
EAST = f"[region.east]\n{IRON}"


def wire(x, y=0.5):
    return f"[point.w]\nat = [{x}, {y}]\ncurrent = 100\nradius = 0.1\n"


def loaded(rest, top="", **parameters):
    return from_text(top + STRIP + rest, {"m.msh": strip()}, **parameters)


@pytest.mark.parametrize(
    ("rest", "parameters", "name", "message"),
    [
        ("current = 9\n[parameters]\ni = 1", {"i": 2}, "unused_parameter", "'i' has no effect"),
        (
            'current = "j"\n[parameters]\ni = 1\nj = "i"',
            {"i": 2, "j": 3},
            "unused_parameter",
            "'i'",
        ),
        ('[parameters]\ni = 1\nj = "i"', {"i": 2}, "unused_parameter", "'i' has no effect"),
        (f'[region.west]\n{IRON}[region."*st"]\n{AIR}', {}, "overridden", "[region.west] relative"),
        ('current = 1\n[region."*st"]\ncurrent = 1', {}, "overridden", '[region."*"] current'),
        ('[coil.c]\nturns = { west = -5, "*st" = 5 }', {}, "overridden", "[coil.c] turns 'west'"),
        ('[coil.c]\ndensity = { west = 0, "*" = 5 }', {}, "overridden", "density 'west'"),
        ("current = 9\n[region.west]\ncurrent = 0", {}, "partial_current", "the total differs"),
        ("current = 9\n[region.west]\ncurrent_density = 1", {}, "partial_current", "total differs"),
        (wire(0.99), {}, "partial_current", "about 6"),
        (wire(1.01), {}, "partial_current", "about 3"),
        (wire(1, 0.98), {}, "partial_current", "beyond the mesh"),
        (EAST + wire(0.45), {}, "partial_current", "into another material"),
        (TORQUE + "[20, 10]", {}, "far_pivot", "(20, 10) m lies 21 times"),
        (TORQUE + '["0 mm", -7]', {}, "far_pivot", "7 times"),
        ("coercivity = [0, 9e5]\nfill = 0.9", {}, "fill_with_coercivity", "Give its remanence"),
    ],
)
def test_a_slip_is_refused_unless_it_is_accepted(rest, parameters, name, message):
    with pytest.raises(
        solver.InputError, match=rf'(?s){re.escape(message)}.*accept = \["{name}"\]'
    ):
        loaded(rest, **parameters)
    loaded(rest, f'accept = ["{name}"]\n', **parameters)


@pytest.mark.parametrize(
    ("rest", "warning"),
    [
        ('current = "j"\n[parameters]\ni = 1\nj = "i"\nspare = 0', ""),
        (f'current = 0\n[region."*st"]\n{AIR}current = 1\n[region.west]\ncurrent = 2', ""),
        (f'[region.west]\n{AIR}[region."*st"]\n{AIR}current = 1', "has no effect"),
        ('[coil.c]\nturns = { "*st" = 5, west = -5 }\ncurrent = 1', ""),
        (wire(0.9), ""),
        (wire(1), "about 50 A of its 100 A"),
        (wire(1, 1), "about 25 A of its 100 A"),
        (EAST + wire(0.5), ""),
        ("[region.east]\nrelative_permeability = 1.00000037\ncurrent = 1\n" + wire(0.45), ""),
        (f"current = 1\n{TORQUE}[-3, 0]", ""),
        (f'current = 1\n{TORQUE}["20 m", 0]', ""),
        ("current = 1\n[line.l]\nfrom = [0, 0]\nto = [10, 0]", "to: (10, 0) m lies 9 times"),
        ("coercivity = [0, 0]\nfill = 0.9\ncurrent = 1", ""),
        ("coercivity = [0, 9e5]", ""),
    ],
)
def test_sound_input_is_not_refused(rest, warning):
    warnings = loaded(rest)._loaded.model.warnings
    assert len(warnings) == bool(warning) and all(warning in text for text in warnings)


@pytest.mark.any_ranks
def test_all_ranks_see_a_slip():
    with pytest.raises(solver.InputError, match=r'accept = \["far_pivot", "partial_current"\]'):
        loaded(f"{EAST}{wire(0.45)}{TORQUE}[20, 10]")
    assert not loaded(f"{wire(0.45)}{TORQUE}[-4.5, 0]")._loaded.model.warnings


def test_later_turns_replace_those_of_a_pattern():
    coil = loaded('[coil.c]\nturns = { "*st" = 5, west = -3 }')._loaded.model.coils["c"]
    assert sorted(coil.densities) == pytest.approx([-6, 10])


def test_a_part_far_from_the_origin_turns_about_it():
    mesh = gmsh([(50, 0), (51, 0), (50, 1)], [[0, 1, 2]], ["west"], {"left": [[0, 2]]})
    text = f"{STRIP}current = 1\n{TORQUE}[0, 0]"
    assert not from_text(text, {"m.msh": mesh})._loaded.model.warnings


def test_a_parameter_that_neither_the_drawing_nor_a_formula_uses():
    text = '[mesh]\nfile = "d.geo"\nsize = "h"\n[parameters]\nh = 1\nd = 4\nr = "d/2"\nradius = 2'
    (slip,) = read_description(text, {}).unused_parameters({"r", "Radius"})
    assert "'radius' has no effect" in slip.text and "the drawing's 'Radius'?" in slip.text
    assert not read_description(text, {"r": 1}).unused_parameters({"r", "radius"})
    drawing = "DefineConstant[ wire_radius = 2 ];\nDisk(1) = {0, 0, 0, wire_radius};"
    with pytest.raises(
        solver.InputError, match=r"(?s)'wireradius' has no effect.*'wire_radius'.*unused_parameter"
    ):
        drawn(drawing, '[region."*"]\nmu = 1\n[parameters]\nwireradius = 4')


def test_a_stacked_magnet_is_weakened_by_remanence_and_keeps_femms_meaning_by_coercivity():
    """Nothing opposes the flux, so H = 0."""

    def field(keys):
        problem = loaded(
            f"{keys}\nfill = 0.9\n[probe]\np = [0.5, 0.5]", 'accept = "fill_with_coercivity"\n'
        )
        return solver.solve(problem, degree=1, max_levels=1).summary["probes"]["p"]["B"][1]

    assert field("remanence = [0, 1.2]") == pytest.approx(1.08)
    assert field("coercivity = [0, 9e5]") == pytest.approx(9e5 * MU0)
