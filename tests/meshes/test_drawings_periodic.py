"""Drawings whose sides are meshed to match, and the pairs that files declare."""

import subprocess
import sys

import numpy as np
import pytest
from drawn import FRAGMENTS, OCC, drawn
from grids import mismatch, named
from launching import ROOT, finish, start

from meshes.files import describe, read_mesh
from meshes.initial.data import MeshError
from meshes.periodic.pairing import paired, unused_pairs

# The sides are splines of opposite directions, and only one has a fine end.
WAVY = """
Point(1) = {0, 0, 0, 0.3}; Point(2) = {2, 0, 0, 0.02}; Point(3) = {2, 1, 0, 0.3};
Point(4) = {0, 1, 0, 0.3}; Point(5) = {0.1, 0.3, 0}; Point(6) = {2.1, 0.3, 0};
Line(1) = {1, 2}; Spline(2) = {2, 6, 3}; Line(3) = {3, 4}; Spline(4) = {4, 5, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Physical Curve("left", 7) = {4}; Physical Curve("right") = {2};
Physical Curve("low") = {1}; Physical Curve("high") = {3};
"""
SPLIT = f"""{OCC}
Point(1) = {{0, 0, 0}}; Point(2) = {{1, 0, 0}}; Line(1) = {{1, 2}};
Extrude {{{{0, 0, 1}}, {{0, 0, 0}}, Pi/2}} {{ Curve{{1}}; }}
Rectangle(9) = {{0.31, 0, 0, 0.2, 0.1}};
{FRAGMENTS}
Physical Curve("start") = Curve In BoundingBox{{-0.01, -0.01, -1, 2, 0.01, 1}};
Physical Curve("end") = Curve In BoundingBox{{-0.01, -0.01, -1, 0.01, 2, 1}};
"""
GAP = """
Circle(1) = {0, 0, 0, 1}; Circle(2) = {0, 0, 0, 1}; Circle(3) = {0, 0, 0, 2};
Rotate {{0, 0, 1}, {0, 0, 0}, 0.1} { Curve{1}; }
Curve Loop(1) = {1}; Curve Loop(2) = {2}; Curve Loop(3) = {3};
Plane Surface(1) = {1}; Plane Surface(2) = {3, 2};
Physical Curve("rotor") = {1}; Physical Curve("stator") = {2};
"""
FACES = """
Physical Surface("x0") = Surface In BoundingBox{-0.01, -2, -2, 0.01, 2, 2};
Physical Surface("y0") = Surface In BoundingBox{-2, -0.01, -2, 2, 0.01, 2};
Physical Surface("z0") = Surface In BoundingBox{-2, -2, -0.01, 2, 2, 0.01};
Physical Surface("z1") = Surface In BoundingBox{-2, -2, 0.99, 2, 2, 1.01};
"""
CUBE = f"""{OCC}Box(1) = {{0, 0, 0, 1, 1, 1}};{FACES}
Physical Surface("x1") = Surface In BoundingBox{{0.99, -2, -2, 1.01, 2, 2}};
Physical Surface("y1") = Surface In BoundingBox{{-2, 0.99, -2, 2, 1.01, 2}};
"""
OWN = WAVY + "Periodic Curve{3} = {-1} Translate {0, 1, 0};\n"


def motions_of(mesh, names):
    pairs = [(named(mesh, a), named(mesh, b)) for a, b in names]
    found, motions = paired(mesh, pairs, names)
    assert abs(found.points - mesh.points).max() < 1e-9
    assert all(mismatch(found, *pair, m) < 1e-13 for pair, m in zip(pairs, motions, strict=True))
    return motions


@pytest.mark.parametrize("kernel", ["", OCC])
def test_splines_and_lines_by_any_spelling(tmp_path, kernel):
    spelt = [("7", "RIGHT"), ("lo*", "H?gh"), ("nothing", "low")]
    mesh = drawn(tmp_path, kernel + WAVY, periodic=spelt)
    across, up = motions_of(mesh, [("left", "right"), ("low", "high")])
    assert [*across.shift, *up.shift] == pytest.approx([2, 0, 0, 1]) and mesh.periodic is None


def test_sides_that_are_split_differently(tmp_path):
    mesh = drawn(tmp_path, SPLIT, periodic=[("end", "start")], size=0.2)
    (motion,) = motions_of(mesh, [("end", "start")])
    assert motion.angle == pytest.approx(-90) and mesh.measures.sum() == pytest.approx(np.pi / 4)
    assert not mesh.warnings


def test_full_circles_are_joined_as_they_lie(tmp_path):
    mesh = drawn(tmp_path, OCC + GAP, periodic=[("rotor", "stator")])
    (motion,) = motions_of(mesh, [("rotor", "stator")])
    assert motion.angle == 0 and not motion.shift.any()


def test_sides_of_a_surface_whose_loop_runs_out_to_a_hole_and_back(tmp_path):
    corners = [(0, 0), (2, 0), (2, 1), (0, 1), (1, 0), (1, 0.9), (1.1, 0.95), (0.9, 0.95)]
    lines = [(1, 5), (5, 2), (2, 3), (3, 4), (4, 1), (5, 6), (6, 8), (8, 7), (7, 6)]
    text = "".join(
        f"Point({k}) = {{{x}, {y}, 0, {0.3 / k}}};" for k, (x, y) in enumerate(corners, 1)
    )
    text += "".join(f"Line({k}) = {{{a}, {b}}};" for k, (a, b) in enumerate(lines, 1))
    text += "Curve Loop(1) = {1, 6:9, -6, 2:5}; Plane Surface(1) = {1};"
    text += 'Physical Curve("left") = {5}; Physical Curve("right") = {3};'
    names = [("left", "right")]
    (motion,) = motions_of(drawn(tmp_path, text, periodic=names), names)
    assert motion.shift == pytest.approx([2, 0])


def test_a_machine_is_meshed_once_and_without_scipy(tmp_path):
    program = """
import sys, gmsh
from pathlib import Path
from meshes.drawings.answer import answer
from meshes.drawings.reading import request_for
from solver.input.femm.translation import translate
model = translate(Path(sys.argv[1]))
for name, data in model.drawing.files.items():
    Path(name).write_bytes(data)
tables = model.problem["boundary"].items()
pairs = [(name, t[k]) for name, t in tables for k in ("periodic", "antiperiodic") if k in t]
gmsh.initialize([], False)
generate = gmsh.model.mesh.generate
gmsh.model.mesh.generate = lambda d: (print(d), generate(d))
answer(request_for(model.drawing, {}, None, "mm", pairs)._replace(gigabytes=1))
print(len(pairs) > 1, {"scipy", "mpi4py"}.isdisjoint(sys.modules))
"""
    model = ROOT / "tests" / "fixtures" / "trials" / "intervals" / "gap-small-angle.fem"
    said = finish(start(model, program=("-c", program), cwd=tmp_path)).stdout
    assert said.split() == ["1", "1", "2", "True", "True"]


def test_a_cube(tmp_path):
    names = [("x0", "x1"), ("y1", "y0"), ("z0", "z1")]
    mesh = drawn(tmp_path, CUBE + "MeshSize{1} = 0.1;\n", periodic=names)
    shifts = np.array([motion.shift for motion in motions_of(mesh, names)])
    assert shifts == pytest.approx(np.diag([1, -1, 1])) and mesh.periodic is None


def test_a_sector_of_a_cylinder(tmp_path):
    names = [("y0", "x0"), ("z0", "z1")]
    text = OCC + "Cylinder(1) = {0, 0, 0, 0, 0, 1, 1, Pi/2};" + FACES
    turn, shift = motions_of(drawn(tmp_path, text, periodic=names), names)
    assert [turn.angle, shift.angle] == pytest.approx([90, 0])


INSET = f"""{OCC}Box(1) = {{0, 0, 0, 1, 1, 1}}; Box(2) = {{0, 0, 0, 0.3, 0.4, 0.5}};
BooleanFragments{{ Volume{{:}}; Delete; }}{{}}
rest() = Volume{{:}}; rest() -= {{2}};
Physical Volume("inset") = {{2}}; Physical Volume("rest") = rest();
{CUBE.partition("1};")[2]}"""


def test_surfaces_are_split_to_match(tmp_path):
    names = [("x0", "x1"), ("y1", "y0"), ("z0", "z1")]
    mesh = drawn(tmp_path, INSET, periodic=names)
    motions_of(mesh, names)
    facts = describe(mesh)
    assert [r["measure"] for r in facts["regions"].values()] == pytest.approx([0.06, 0.94])
    assert [b["measure"] for b in facts["boundaries"].values()] == pytest.approx([1] * 6)
    assert not facts["warnings"]


def test_surfaces_that_cannot_be_split_are_refused(tmp_path):
    with pytest.raises(MeshError, match=r"cannot be meshed alike.*BooleanFragments"):
        drawn(tmp_path, INSET + "Transfinite Curve{:} = 3;\n", periodic=[("z0", "z1")])


def check_declared(mesh):
    steps = np.diff(mesh.points[mesh.periodic], axis=1)[:, 0]
    assert abs(steps - [0, -1]).max() < 1e-9 and len(steps) == len(named(mesh, "low")) + 1
    assert not unused_pairs(mesh, [(named(mesh, "low"), named(mesh, "high"))])
    (warning,) = unused_pairs(mesh, [(named(mesh, "left"), named(mesh, "right"))])
    assert "on 'low', 'high'," in warning.text and warning.text in describe(mesh)["warnings"]


@pytest.mark.parametrize("names", [[], [("low", "high"), ("left", "right")]])
def test_a_drawing_with_pairs_of_its_own(tmp_path, names):
    mesh = drawn(tmp_path, OWN, periodic=names)
    motions_of(mesh, names or [("low", "high")])
    check_declared(mesh)


def test_the_pairs_of_gmsh_files(tmp_path):
    (tmp_path / "d.geo").write_text(OWN + "Physical Surface(1) = {1};\n")
    script = """
import gmsh
gmsh.initialize(readConfigFiles=False); gmsh.open("d.geo"); gmsh.model.mesh.generate(2)
for k in range(4):
    gmsh.option.setNumber("Mesh.MshFileVersion", (2.2, 4.1)[k // 2])
    gmsh.option.setNumber("Mesh.Binary", k % 2)
    gmsh.write(f"{k}.msh")
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)
    for k in range(4):
        check_declared(read_mesh(tmp_path / f"{k}.msh"))
