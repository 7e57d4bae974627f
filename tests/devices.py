"""Drawings with closed forms. Each function gives a problem and its exact energy."""

import re
from functools import cache

import numpy as np
from problems import FAULTS, drawn, from_text

from solver import examples

MU0 = 4e-7 * np.pi
PLANAR = 'physics = "magnetostatics"'
ROUND = PLANAR + '\ngeometry = "axisymmetric"'
AIR = '[region."*"]\nrelative_permeability = 1\n'
HELD, OPEN = '[boundary."*"]\ndirichlet = 0\n', '[boundary."*"]\nopen = true\n'
STEEL = '"(5e-4 + (1 - 5e-4) * t^4 / (t^4 + 6000)) / mu0"'


SQUARE = {"square.msh": (FAULTS / "square.msh").read_bytes()}


def on_square(region, rest, top=PLANAR, files=None, **parameters):
    text = f'{top}\n[mesh]\nfile = "square.msh"\n[region."*"]\n{region}\n{rest}'
    return from_text(text, SQUARE | (files or {}), **parameters)


def in_air(shapes, names, radius=3, half=False):
    """Surfaces 1, 2 and so on with these names, in a disc of air or in its right half."""
    n = len(names)
    text = f"{shapes}\nDisk(90) = {{0, 0, 0, {radius}}};\n"
    if half:
        text += (
            f"Rectangle(91) = {{-{2 * radius}, -{2 * radius}, 0, {2 * radius}, {4 * radius}}};\n"
        )
        text += (
            f"BooleanDifference{{ Surface{{1:{n}, 90}}; Delete; }}{{ Surface{{91}}; Delete; }}\n"
        )
    text += "BooleanFragments{ Surface{:}; Delete; }{}\nair() = Surface{:};\n"
    text += f'air() -= {{1:{n}}};\nPhysical Surface("air") = air();\n'
    return text + "".join(
        f'Physical Surface("{name}") = {{{k}}};\n' for k, name in enumerate(names, 1)
    )


@cache
def robin_disc(a=5):
    rest = f'[region."*"]\nmu = 1\nsource = 1\n[boundary."*"]\nrobin = {a}'
    return drawn("Disk(1) = {0, 0, 0, 1};", rest), -np.pi / 16 - np.pi / (4 * a)


@cache
def periodic_square(kind):
    k = {"periodic": 2, "antiperiodic": 1}[kind]
    text = '[mesh]\nfile = "square.msh"\n[region."*"]\nmu = 1\n'
    text += f'source = "sin({k}*pi*x + 1)*sin(pi*y)"\n'
    text += f'{HELD}[boundary.right]\n{kind} = "left"\n'
    files = {"square.msh": (FAULTS / "square.msh").read_bytes()}
    return from_text(text, files), -1 / (8 * (k * k + 1) * np.pi**2)


def box(d, rest, source, size=""):
    """The unit square or cube with its sides named x0, x1, y0 and so on."""
    shape = "Box(1) = {0, 0, 0, 1, 1, 1};" if d == 3 else "Rectangle(1) = {0, 0, 0, 1, 1};"
    kind = "Surface" if d == 3 else "Curve"
    for axis, at in np.ndindex(d, 2):
        low, high = (
            np.where(np.arange(3) == axis, at, end) + pad for end, pad in ((0, -0.01), (1, 0.01))
        )
        corners = ", ".join(map(str, [*low, *high]))
        shape += f'\nPhysical {kind}("{"xyz"[axis]}{at}") = {kind} In BoundingBox{{{corners}}};'
    return drawn(shape, f'{size}\n[region."*"]\nmu = 1\nsource = "{source}"\n{rest}')


@cache
def torus(d):
    """Periodic in every direction, with nothing to hold u."""
    rest = "".join(f'[boundary.{a}1]\nperiodic = "{a}0"\n' for a in "xyz"[:d])
    source = "sin(2*pi*(x + y) + 1)" + "*cos(2*pi*z - 2)" * (d == 3)
    return box(d, rest, source), -(0.5 ** (d - 1)) / (8 * d * np.pi**2)


@cache
def insulated():
    """u = x^2/2 - x^3/3 + a constant."""
    return box(2, "[probe]\nend = [0, 0.5]", "2*x - 1"), -1 / 60


def sector(angle, radius=1, d=2):
    """From the x axis, with the sides "start" and "end", and in 3D of height 1."""
    text = f"Point(1) = {{0, 0, 0}};\nPoint(2) = {{{radius}, 0, 0}};\nLine(1) = {{1, 2}};\n"
    turn = f"Extrude {{{{0, 0, 1}}, {{0, 0, 0}}, {angle}*Pi/180}}"
    if d == 2:
        text += f'made() = {turn} {{ Curve{{1}}; }};\nPhysical Curve("start") = {{1}};\n'
        return text + 'Physical Curve("end") = {made(0)};'
    text += "side() = Extrude {0, 0, 1} { Curve{1}; };\n"
    text += f"made() = {turn} {{ Surface{{side(1)}}; }};\n"
    return text + 'Physical Surface("start") = {side(1)};\nPhysical Surface("end") = {made(0)};'


@cache
def wedge(d):
    """A quarter of a disc or cylinder, with u = (r^2 - r^4) sin(2 phi + 1) / 12."""
    source = "(x^2 - y^2)*sin(1) + 2*x*y*cos(1)"
    rest = (
        f'[region."*"]\nmu = 1\nsource = "{source}"\n[boundary.rim]\nwhere = "hypot(x, y) == 1"\n'
    )
    rest += 'dirichlet = 0\n[boundary.end]\nantiperiodic = "start"'
    return drawn(sector(90, d=d), rest), -np.pi / 4 / 24 * (1 / 6 - 1 / 8)


@cache
def open_sector(kind):
    """The current density r^2 sin(2 phi + 1) in the unit disc, as a quarter or a half of it."""
    angle = {"antiperiodic": 90, "periodic": 180}[kind]
    rest = f'{AIR}current_density = "(x^2 - y^2)*sin(1) + 2*x*y*cos(1)"\n{OPEN}'
    problem = drawn(sector(angle), f'{rest}[boundary.end]\n{kind} = "start"', PLANAR)
    # A = mu0 (r^2 / 8 - r^4 / 12) sin(2 phi + 1) inside.
    return problem, -MU0 * np.radians(angle) / 4 * (1 / 48 - 1 / 96)


@cache
def annulus(rest=""):
    """A piece of an endless solenoid's wall, off the axis, where H_z falls from 1 to 0 A/m."""
    rest = rest or '[boundary.inner]\nwhere = "x == 1"\nneumann = -1'
    problem = drawn("Rectangle(1) = {1, 0, 0, 1, 1};", f"{AIR}current_density = 1\n{rest}", ROUND)
    return problem, -MU0 * np.pi * 5 / 12


@cache
def magnet(half, rim, key="remanence = [0, 1.2]"):
    """A sphere or a cylinder of radius 1, magnetised along y. Also gives B over Br inside."""
    d, volume = (3, 4 * np.pi / 3) if half else (2, np.pi)
    k = (d - 1) / d * (1 - (3.0**-d if rim == HELD else 0))
    rest = f"{AIR}[region.magnet]\n{key}\n{rim}[probe]\naxis = [0, 0.3]\ninside = [0.4, -0.2]"
    problem = drawn(
        in_air("Disk(1) = {0, 0, 0, 1};", ["magnet"], half=half), rest, ROUND if half else PLANAR
    )
    return problem, (1 - k) * 1.2**2 * volume / (2 * MU0), k


@cache
def two_wires(more=""):
    """Of radius 0.3 and 1.5 apart, with 1000 A there and back."""
    shapes = "Disk(1) = {0.7, 0.2, 0, 0.3};\nDisk(2) = {-0.8, 0.2, 0, 0.3};"
    rest = f"{AIR}[coil.line]\nturns = {{ go = 1, back = -1 }}\ncurrent = 1000\n{OPEN}{more}"
    inductance = MU0 / np.pi * (0.25 + np.log(5))
    return drawn(in_air(shapes, ["go", "back"], 2), rest, PLANAR), -inductance * 1000**2 / 2


@cache
def halbach(more=""):
    """From radius 1 to 2, with 1.2 T. Outside there is no field, and half the energy is stored."""
    shapes = "Disk(1) = {0, 0, 0, 1};\nDisk(2) = {0, 0, 0, 2};\n"
    shapes += "BooleanDifference{ Surface{2}; Delete; }{ Surface{1}; }"
    rest = f'{AIR}[region.ring]\nremanence = ["1.2*cos(2*atan2(y, x))", "1.2*2*x*y/(x^2 + y^2)"]\n'
    problem = drawn(
        in_air(shapes, ["bore", "ring"]), f"{rest}{OPEN}[probe]\nbore = [0.2, 0.1]\n{more}", PLANAR
    )
    return problem, 1.2**2 * 3 * np.pi / (4 * MU0)


@cache
def solenoid(more=""):
    """From radius 1 to 1.5 and of length 2, with 1e6 A/m². Gives B at its centre, not E."""
    drawing = in_air("Rectangle(1) = {1, -1, 0, 0.5, 2};", ["coil"], half=True)
    rest = f"{AIR}[coil.main]\nturns = {{ coil = 1000 }}\ncurrent = 1000\n{OPEN}"
    b = MU0 * 1e6 * np.log((1.5 + np.hypot(1.5, 1)) / (1 + np.hypot(1, 1)))
    return drawn(drawing, f"{rest}[probe]\ncentre = [0, 0]\n{more}", ROUND), b


def assert_holds(summary, exact, slack=1e-11):
    """`slack` is relative, and allows for the mesh's distance from the drawing."""
    bound = summary["bound"]
    assert bound["guaranteed"], bound["reason"]
    assert (
        bound["interval"][0] - slack * abs(exact)
        <= exact
        <= bound["interval"][1] + slack * abs(exact)
    )


def whole_motor(**parameters):
    """All four poles of the example `motor`, with no periodic boundary."""
    drawing = examples.path("motor").with_suffix(".geo").read_text()
    drawing = drawing[: drawing.index("Physical Surface")]
    names = {
        "rotor": "part(1)",
        "magnet": "part(2)",
        "air": "air(), part({6:8})",
        "stator": "stator()",
    }
    names |= {"slot_a": "part(3)", "slot_c": "part(4)", "slot_b": "part(5)"}
    groups = ""
    for pole in range(4):
        for name, members in names.items():
            copy = f"Duplicata{{ Surface{{{members}}}; }}"
            turned = f"Rotate {{{{0, 0, 1}}, {{0, 0, 0}}, {pole}*Pi/2}} {{ {copy} }}"
            drawing += f"{name}_{pole}() = {turned if pole else f'{{{members}}}'};\n"
            groups += f'Physical Surface("{name}_{"ns"[pole % 2]}{pole}") = {name}_{pole}();\n'
    drawing += "BooleanFragments{ Surface{:}; Delete; }{}\n" + groups
    text = examples.path("motor").read_text().partition("[boundary.rim]")[0] + HELD
    text = re.sub(r"\[region\.(\w+)\]", r'[region."\1_*"]', text)
    text = re.sub(r"(slot_\w) = (-?20)", r'"\1_n*" = \2, "\1_s*" = "-(\2)"', text)
    text += (
        '[region."magnet_s*"]\nremanence = ["-1.2 * x / hypot(x, y)", "-1.2 * y / hypot(x, y)"]\n'
    )
    return from_text(text, {"motor.geo": drawing}, **parameters)


# The unit square in three layers, with a group that overlaps two of them.
STRIP = """SetFactory("Built-in"); y() = {0, 0.01, 0.21, 1};
For k In {0:3}
  Point(10 + k) = {0, y(k), 0}; Point(20 + k) = {1, y(k), 0}; Line(30 + k) = {10 + k, 20 + k};
EndFor
For k In {0:2}
  Line(10 + k) = {10 + k, 11 + k}; Line(20 + k) = {20 + k, 21 + k};
  Curve Loop(1 + k) = {30 + k, 20 + k, -31 - k, -10 - k}; Plane Surface(1 + k) = {1 + k};
EndFor
Physical Surface("low") = {1}; Physical Surface("mid") = {2}; Physical Surface("high") = {3};
Physical Surface("mid_and_high") = {2, 3};
Physical Curve("bottom") = {30}; Physical Curve("top") = {33};
Physical Curve("left") = {10:12}; Physical Curve("right") = {20:22};"""
