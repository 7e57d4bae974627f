"""Which walls a body may touch: those of its holes, wherever periodic sides cut them."""

import numpy as np
import pytest
from answers import assert_inside, exactly
from devices import AIR, MU0, PLANAR, ROUND, STRIP
from problems import drawn

import solver

PAIR = '[boundary.right]\nperiodic = "left"\n'


def answers(drawing, rest, top=PLANAR, **settings):
    problem = drawn(drawing, AIR + rest, top)
    return solver.solve(problem, max_levels=1, **settings).summary["quantities"]


IRON = "relative_permeability = 20\n"  # a mere conductor may touch anything


def layer(name, material=IRON):
    return (
        f"[region.{name}]\n{material}current = 1000\n[boundary.bottom]\ndirichlet = 0\n{PAIR}"
        f'[quantity.f]\nforce = "{name}"'
    )


@pytest.mark.parametrize(("name", "wall"), [("low", "'bottom'"), ("high", r"at .*, 1\)")])
@pytest.mark.any_ranks
def test_neither_wall_of_a_periodic_strip_is_a_hole(name, wall):
    with pytest.raises(solver.InputError, match=f"touches the boundary {wall}"):
        answers(STRIP, layer(name))


@pytest.mark.parametrize("degree", [2, 4])
def test_a_layer_off_the_wall_is_pushed_straight_away(degree):
    """Matching the sides must not tilt the strip, and round-off is relative to the whole force."""
    found = answers(STRIP, layer("mid", ""), degree=degree)["f"]
    (low, high), (least, most) = found["interval"]
    assert low <= 0 <= high and least <= MU0 * 1e6 / 2 <= most and most - least < 1e-10


@pytest.mark.any_ranks
def test_a_hole_that_the_sides_of_a_strip_cut_in_two():
    drawing = """Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {0, 0.2, 0, 1, 0.6};
    Disk(3) = {0, 0.5, 0, 0.1}; Disk(4) = {1, 0.5, 0, 0.1};
    BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; }
    BooleanDifference{ Surface{2}; Delete; }{ Surface{3, 4}; Delete; }
    BooleanFragments{ Surface{:}; Delete; }{} e = 1e-3;
    mid() = Surface In BoundingBox{-e, 0.1, -e, 2, 0.9, e}; air() = Surface{:}; air() -= mid();
    Physical Surface("mid") = mid(); Physical Surface("air") = air();
    Physical Curve("left") = Curve In BoundingBox{-e, -e, -e, e, 2, e};
    Physical Curve("right") = Curve In BoundingBox{1 - e, -e, -e, 2, 2, e};
    Physical Curve("bottom") = Curve In BoundingBox{-e, -e, -e, 2, e, e};"""
    (low, high), (least, _) = answers(drawing, layer("mid"))["f"]["interval"]
    assert low <= 0 <= high and least > 0.5


@pytest.mark.parametrize("bore", [0.1, 0.7])
@pytest.mark.any_ranks
def test_in_a_narrow_sector_the_bore_is_the_hole_and_the_rim_is_not(bore):
    drawing = f"""SetFactory("Built-in"); r() = {{{bore}, 0.8, 0.9, 1}}; t = Pi / 18;
    Point(9) = {{0, 0, 0}};
    For k In {{0:3}}
      Point(10 + k) = {{r(k), 0, 0, 0.2 - 0.06 * k}};
      Point(20 + k) = {{r(k) * Cos(t), r(k) * Sin(t), 0, 0.2 - 0.06 * k}};
      Circle(30 + k) = {{10 + k, 9, 20 + k}};
    EndFor
    For k In {{0:2}}
      Line(10 + k) = {{10 + k, 11 + k}}; Line(20 + k) = {{20 + k, 21 + k}};
      Curve Loop(1 + k) = {{10 + k, 31 + k, -20 - k, -30 - k}}; Plane Surface(1 + k) = {{1 + k}};
    EndFor
    Physical Surface("inner") = {{1}}; Physical Surface("gap") = {{2}};
    Physical Surface("outer") = {{3}}; Physical Curve("rim") = {{33}};
    Physical Curve("left") = {{10:12}}; Physical Curve("right") = {{20:22}};"""
    # A rim without such a condition would be an outer rotor's own.
    rest = f"[region.inner]\n{IRON}current = 10\n[boundary.rim]\nrobin = 1e6\n{PAIR}[quantity.t]\n"
    assert_inside(answers(drawing, rest + 'torque = "inner"'), exactly(t=0))
    with pytest.raises(solver.InputError, match="touches the boundary 'rim'"):
        answers(drawing, rest + 'torque = "outer"')


def test_a_hole_on_the_axis():
    drawing = """Rectangle(1) = {0, -2, 0, 2, 4}; Rectangle(2) = {0, -1, 0, 1, 2};
    Rectangle(3) = {0, -0.5, 0, 0.5, 1};
    BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; }
    BooleanDifference{ Surface{2}; Delete; }{ Surface{3}; Delete; }
    BooleanFragments{ Surface{:}; Delete; }{}
    Physical Surface("air") = {1}; Physical Surface("ring") = {2};"""
    rest = f'[region.ring]\n{IRON}current = 1000\n[boundary."*"]\ndirichlet = 0\n[quantity.f]\n'
    low, high = answers(drawing, rest + 'force = "ring"', ROUND)["f"]["interval"][1]
    assert low <= 0 <= high and np.isfinite(high - low)


def test_a_turned_interface_is_no_hole():
    drawing = """SetFactory("Built-in"); Point(1) = {0, 0, 0}; r() = {1, 1, 2, 3};
    For k In {0:3}
      For j In {0:3}
        a = j * Pi / 2 + (k == 1) * Pi / 6;
        Point(10 * k + 10 + j) = {r(k) * Cos(a), r(k) * Sin(a), 0};
      EndFor
      For j In {0:3}
        Circle(10 * k + 10 + j) = {10 * k + 10 + j, 1, 10 * k + 10 + (j + 1) % 4};
      EndFor
      Curve Loop(k + 1) = {10 * k + 10:10 * k + 13};
    EndFor
    Plane Surface(1) = {1}; Plane Surface(2) = {3, 2}; Plane Surface(3) = {4, 3};
    Physical Surface("rotor") = {1}; Physical Surface("ring") = {2}; Physical Surface("air") = {3};
    Physical Curve("a") = {10, 11}; Physical Curve("b") = {12, 13};
    Physical Curve("c") = {20, 21}; Physical Curve("d") = {22, 23};
    Physical Curve("rim") = {40:43};"""
    rest = '[boundary.c]\nperiodic = "a"\n[boundary.d]\nperiodic = "b"\n'
    rest += f"[region.ring]\n{IRON}current = 1\n"
    with pytest.raises(solver.InputError, match=r"touches the boundary '[cd]'"):
        answers(drawing, rest + '[boundary.rim]\ndirichlet = 0\n[quantity.f]\nforce = "ring"')
