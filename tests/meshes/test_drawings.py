"""The meshes of drawings, against closed forms."""

from math import pi

import numpy as np
import pytest
from drawn import FRAGMENTS, OCC, SQUARE, drawn, slips
from launching import ROOT

from meshes.drawings.reading import read_drawing
from meshes.files.simplices import facets_of, qualities
from meshes.simplex.bernstein import bernstein
from meshes.simplex.curves import least_densities
from meshes.simplex.geometry import edge_lengths

RING = ROOT / "solver" / "examples" / "ring.geo"
DISC = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {0, 1, 0};
Point(4) = {-1, 0, 0}; Point(5) = {0, -1, 0};
Circle(1) = {2, 1, 3}; Circle(2) = {3, 1, 4}; Circle(3) = {4, 1, 5}; Circle(4) = {5, 1, 2};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
"""


def outline(mesh):
    """Points [facet, point] on the curved cells' outer facets, at places that no fit has used."""
    d, bent, facets = mesh.dimension, mesh.curves, facets_of(mesh.cells)
    outer = (facets.counts == 1) & np.isin(facets.cells[:, 0], bent.cells)
    cells = facets.cells[outer, 0]
    weights = np.random.default_rng(0).dirichlet(np.ones(d), 200)
    places = weights @ (facets.vertices[outer][:, :, None] == mesh.cells[cells, None])
    bulges = bent.bulges[np.searchsorted(bent.cells, cells)]
    return places @ mesh.points[mesh.cells[cells]] + bernstein(d, bent.order).values(bulges, places)


def assert_sound(mesh, target):
    corners = mesh.points[mesh.cells[mesh.curves.cells]]
    assert least_densities(corners, mesh.curves.bulges).min() >= 0.4
    assert mesh.curves.order <= {2: 8, 3: 6}[mesh.dimension]
    assert mesh.deviation <= target * np.ptp(mesh.points, axis=0).max()


def test_the_ring():
    mesh, used, *_ = read_drawing(RING, {"outer": 0.03, "current": 5})
    areas = {group.key: mesh.measures[group.members].sum() / pi for group in mesh.regions}
    assert areas == pytest.approx({"wire": 25e-6, "air": 775e-6, "steel": 8e-4}, rel=1e-11, abs=0)
    assert used == {"outer", "inner"} and not mesh.warnings
    assert [group.key for group in mesh.boundaries] == ["rim"]
    assert len(mesh.curves.cells) < len(mesh.cells) < 350
    assert_sound(mesh, 1e-12)
    distance = abs(np.linalg.norm(outline(mesh), axis=2) - 0.04).max()
    assert distance <= mesh.deviation <= 2 * distance

    again = read_drawing(RING, {"outer": 0.03}).mesh
    assert np.array_equal(again.points, mesh.points) and np.array_equal(again.cells, mesh.cells)
    assert np.array_equal(again.curves.bulges, mesh.curves.bulges)


PLANE = {
    "built-in": (DISC, pi),
    "too few nodes": (DISC + "Transfinite Curve{1:4} = 2;", pi),
    "harmful options": (
        DISC + "Recombine Surface{1}; Mesh.RecombineAll = 1; Mesh.ElementOrder = 3;\n"
        "Mesh.SecondOrderIncomplete = 1; Mesh.MeshSizeMin = 5;\n"
        "Mesh.SubdivisionAlgorithm = 1; Mesh 2; RefineMesh;",
        pi,
    ),
    "raised ellipse": (OCC + "Disk(1) = {0, 0, 2, 3, 1};", 3 * pi),
    "ellipse as a spline": (
        OCC + "Disk(1) = {0, 0, 0, 1}; Dilate{{0, 0, 0}, {2, 1, 1}}{ Surface{1}; }",
        2 * pi,
    ),
    "thin gap": (
        OCC + "Disk(1) = {0, 0, 0, 1}; Disk(2) = {0, 0, 0, 0.99};\n"
        "Rotate{{0, 0, 1}, {0, 0, 0}, 0.2}{ Surface{2}; }" + FRAGMENTS,
        pi,
    ),
    "hole beyond a chord": (
        OCC + "Disk(1) = {0, 0, 0, 1}; Disk(2) = {0.99 * Cos(0.2), 0.99 * Sin(0.2), 0, 0.004};\n"
        "BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }",
        pi * (1 - 0.004**2),
    ),
    "embedded and loose curves": (
        SQUARE + "Circle(9) = {0.5, 0.5, 0, 0.2}; Curve{9} In Surface{1};\n"
        'Physical Curve("c") = {9}; Circle(10) = {9, 9, 0, 1};',
        1,
    ),
}


@pytest.mark.parametrize(("text", "area"), PLANE.values(), ids=PLANE)
def test_areas(tmp_path, text, area):
    mesh = drawn(tmp_path, text)
    assert mesh.measures.sum() == pytest.approx(area, rel=1e-11)
    assert [group.key for group in mesh.regions] == ["domain"] and not mesh.warnings
    assert qualities(mesh.points[mesh.cells]).min() > 0.3 and len(mesh.cells) < 3000
    assert_sound(mesh, 1e-12)


def off_ball(x, y, z):
    return np.sqrt(x**2 + y**2 + z**2) - 1


def off_cylinder(x, y, z):
    return np.minimum(abs(np.hypot(x, y) - 1), np.minimum(abs(z), abs(z - 2)))


def off_frustum(x, y, z):
    side = abs(np.hypot(x, y) - 1 + z / 4) / np.hypot(1, 1 / 4)
    return np.minimum(side, np.minimum(abs(z), abs(z - 2)))


def off_half_torus(x, y, z):
    return np.minimum(abs(np.hypot(np.hypot(x, y) - 1, z) - 0.4), abs(y))


SOLIDS = {
    "ball": (OCC + "Sphere(1) = {0, 0, 0, 1};", 4 * pi / 3, off_ball),
    "cylinder": (OCC + "Cylinder(1) = {0, 0, 0, 0, 0, 2, 1};", 2 * pi, off_cylinder),
    "built-in": (
        DISC + "Extrude{0, 0, 2}{ Surface{1}; Layers{3}; Recombine; }",
        2 * pi,
        off_cylinder,
    ),
    "frustum": (OCC + "Cone(1) = {0, 0, 0, 0, 0, 2, 1, 0.5};", 7 * pi / 6, off_frustum),
    "half torus": (OCC + "Torus(1) = {0, 0, 0, 1, 0.4, Pi};", 0.16 * pi**2, off_half_torus),
}


@pytest.mark.parametrize(("text", "volume", "distance"), SOLIDS.values(), ids=SOLIDS)
def test_volumes(tmp_path, text, volume, distance):
    mesh = drawn(tmp_path, text)
    assert mesh.measures.sum() == pytest.approx(volume, rel=3e-7) and not mesh.warnings
    assert_sound(mesh, 1e-7)
    found = abs(distance(*outline(mesh).T)).max()
    assert found <= mesh.deviation <= 3 * found


def test_a_polygon_is_straight_and_size_is_its_longest_edge(tmp_path):
    mesh = drawn(tmp_path, SQUARE, size=0.1)
    assert mesh.curves is None and mesh.deviation == 0
    assert 0.07 < edge_lengths(mesh.points[mesh.cells]).max() <= 0.1


@pytest.mark.parametrize(
    "sizes",
    [
        "MeshSize{2:4} = 0.2; MeshSize{1} = 0.01;",
        'Field[1] = MathEval; Field[1].F = "0.01 + (x + y)/4"; Background Field = 1;',
    ],
)
def test_the_drawing_s_own_sizes_hold(tmp_path, sizes):
    mesh = drawn(tmp_path, SQUARE + sizes)
    assert np.sort(np.linalg.norm(mesh.points, axis=1))[1] < 0.02


def test_circles_that_touch_are_unfolded_and_the_deviation_says_so(tmp_path):
    mesh = drawn(tmp_path, OCC + "Disk(1) = {0, 0, 0, 1}; Disk(2) = {0.5, 0, 0, 0.5};" + FRAGMENTS)
    assert_sound(mesh, 1e-7)
    assert abs(np.linalg.norm(outline(mesh), axis=2) - 1).max() <= mesh.deviation
    assert "follows the drawing only to" in mesh.warnings[-1]


def test_a_bezier_curve(tmp_path):
    mesh = drawn(
        tmp_path,
        "Point(1) = {-1, 0, 0}; Point(2) = {0, 2, 0}; Point(3) = {1, 0, 0};\n"
        "Bezier(1) = {1, 2, 3}; Line(2) = {3, 1}; Curve Loop(1) = {1, 2}; Plane Surface(1) = {1};",
    )
    x, y = outline(mesh).T
    assert np.minimum(abs(1 - x**2 - y) / np.hypot(1, 2 * x), abs(y)).max() <= mesh.deviation
    assert mesh.measures.sum() == pytest.approx(4 / 3, rel=1e-11)


def test_a_thin_ring_keeps_its_shape_among_many_curves():
    mesh = read_drawing(ROOT / "tests" / "fixtures" / "trials" / "reports" / "shield.geo").mesh
    (shield,) = (group for group in mesh.regions if group.name == "shield")
    assert mesh.measures[shield.members].sum() == pytest.approx(pi * (202**2 - 200**2), rel=1e-10)
    assert len(mesh.cells) < 7000 and not mesh.warnings


WIRES = (
    "For k In {1:60}\nDisk(k) = {0.8 * Cos(k * Pi/30), 0.8 * Sin(k * Pi/30), 0, 0.01};\nEndFor\n"
)


def test_a_detailed_drawing_keeps_thin_layers_thin_and_tight_curves_exact(tmp_path):
    ellipses = "Disk(61) = {0, 0, 0, 2, 1}; Disk(62) = {0, 0, 0, 1.99, 0.99};"
    mesh = drawn(tmp_path, OCC + WIRES + ellipses + "Disk(63) = {0, 0, 0, 1, 0.02};" + FRAGMENTS)
    assert len(mesh.cells) < 4500 and 0.02 < qualities(mesh.points[mesh.cells]).min() < 0.3
    assert mesh.measures.sum() == pytest.approx(2 * pi, rel=1e-11) and not mesh.warnings
    assert_sound(mesh, 1e-12)


@pytest.mark.parametrize(
    ("option", "least"),
    [("", 8), ("Mesh.MeshSizeFromCurvature = 20;", 20), ("Mesh.MinimumLineNodes = 5;", 8)],
)
def test_a_detailed_drawing_s_own_sizes_hold(tmp_path, option, least):
    sides = "For k In {0:14}\nRectangle(100 + k) = {k / 15 - 0.5, 0, 0, 0.01, 0.01};\nEndFor\n"
    mesh = drawn(tmp_path, OCC + WIRES + sides + "Disk(61) = {0, 0, 0, 1};" + FRAGMENTS + option)
    x, y = mesh.points.T
    on_wire = abs(np.hypot(x - 0.8, y) - 0.01) < 1e-9
    on_side = (abs(y) < 1e-9) & (abs(x + 0.495) < 0.0051)
    assert on_wire.sum() >= least and on_side.sum() == (5 if "Nodes" in option else 2)


def test_the_deviation_holds_a_bump_between_the_samples(tmp_path):
    text = "For k In {0:2000}\nPoint(k + 1) = {k / 2000, k == 301 ? 1e-4 : 0, 0};\nEndFor\n"
    text += "Point(3000) = {0, -1, 0}; Spline(1) = {1:2001}; Line(2) = {2001, 3000};\n"
    text += "Line(3) = {3000, 1}; Curve Loop(1) = {1:3}; Plane Surface(1) = {1};"
    mesh = drawn(tmp_path, text)
    highest = outline(mesh)[..., 1].max() if mesh.curves else mesh.points[:, 1].max()
    assert 1e-4 - highest <= mesh.deviation < 2e-4


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        (
            "Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {0, 1 + 1e-7, 0, 1, 1};" + FRAGMENTS,
            [],
        ),
        ("Disk(1) = {0, 0, 0, 1e-4}; Disk(2) = {0, 0, 0, 1e-4 + 1e-7};" + FRAGMENTS, ["unit"]),
        (
            "Box(1) = {0, 0, -1e-4, 3e-4, 3e-4, 1e-4};"
            "Box(2) = {1e-4, 1e-4, 1e-7, 1e-4, 1e-4, 1e-4};"
            "BooleanFragments{ Volume{:}; Delete; }{}",
            ["unit"],
        ),
    ],
    ids=["large", "rings", "boxes"],
)
def test_the_deviation_holds_a_gap_that_was_closed(tmp_path, parts, expected):
    mesh = drawn(tmp_path, OCC + parts)
    assert 0.999e-7 <= mesh.deviation < 4e-7 and slips(mesh) == expected
