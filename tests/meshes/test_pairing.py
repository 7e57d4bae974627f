"""Motions and exact matches, on meshes that were made with a known motion."""

from dataclasses import replace

import numpy as np
import pytest
from grids import box, fan, mismatch, where
from scipy.spatial.transform import Rotation

from meshes.initial import sides
from meshes.initial.data import MeshData, MeshError
from meshes.periodic.pairing import paired, unused_pairs
from meshes.simplex import nearest
from meshes.simplex.curves import bent

TICKS = [0, 0.2, 0.7, 1]


def opposite(mesh, axis):
    return tuple(where(mesh, lambda *x, end=end: x[axis] == end) for end in (0, 1))


def pair_up(mesh, pairs):
    mesh, motions = paired(mesh, pairs, [("a", "b")] * len(pairs))
    for pair, motion in zip(pairs, motions, strict=True):
        assert mismatch(mesh, *pair, motion) < 1e-14 * abs(mesh.points).max()
        assert motion.matrix @ motion.matrix.T == pytest.approx(np.eye(mesh.dimension), abs=1e-14)
    return mesh, motions


def noisy(mesh, points):
    noise = np.random.default_rng(1).uniform(-1e-8, 1e-8, points.shape)
    return replace(mesh, points=points + noise * (points != 0))


def wrapped(mesh, degrees, twist=0.0):
    """The unit box as a sector of a tube, whose sides are spirals if they are twisted."""
    r, t, *z = mesh.points.T
    t = np.radians(degrees) * t + twist * (r**2 + sum(z))
    return np.column_stack([(1 + r) * np.cos(t), (1 + r) * np.sin(t), *z])


@pytest.mark.parametrize("d", [2, 3])
def test_a_box_that_is_periodic_in_all_directions(d):
    mesh = box(*[TICKS] * d)
    given = replace(noisy(mesh, mesh.points), deviation=1e-9)
    found, motions = pair_up(given, [opposite(mesh, i) for i in range(d)])
    moved = np.linalg.norm(found.points - given.points, axis=1).max()
    assert moved > 1e-9 and found.deviation == pytest.approx(1e-9 + moved)
    assert [motion.angle for motion in motions] == [0] * d
    assert np.array([motion.shift for motion in motions]) == pytest.approx(np.eye(d), abs=1e-7)
    assert not found.points[mesh.points[:, 0] == 0, 0].any()


@pytest.mark.parametrize("degrees", [1, 60, 90, 180, 200])
def test_a_sector_with_spiral_sides(degrees):
    mesh = box(TICKS, np.linspace(0, 1, 13))
    moved = noisy(mesh, wrapped(mesh, degrees, 0.1) + np.array([3, 4]))
    (motion,) = pair_up(moved, [opposite(mesh, 1)])[1]
    assert motion.angle % 360 == pytest.approx(degrees, abs=1e-5)
    assert motion.centre == pytest.approx([3, 4], abs=1e-4)


@pytest.mark.parametrize(("degrees", "twist"), [(60, 0), (180, 0), (90, 0.3), (180, 0.3)])
def test_a_tube_about_any_axis_with_periodic_ends(degrees, twist):
    mesh, tilt = (
        box([0, 0.5, 1], np.linspace(0, 1, 9), [0, 0.5, 1]),
        Rotation.from_rotvec([1, 2, 3]),
    )
    moved = noisy(mesh, tilt.apply(wrapped(mesh, degrees, twist)) + 1)
    turn, ends = pair_up(moved, [opposite(mesh, 1), opposite(mesh, 2)])[1]
    axis = tilt.apply([0, 0, 1])
    assert turn.matrix == pytest.approx(
        Rotation.from_rotvec(degrees * axis, True).as_matrix(), abs=1e-6
    )
    assert ends.angle == pytest.approx(np.degrees(twist), abs=1e-5)


def test_curves_are_snapped_in_every_cell_at_a_shared_edge():
    mesh, rng = box(*[[0, 0.5, 1]] * 3), np.random.default_rng(2)
    edges = np.array([[0, 1], [6, 7], [18, 19], [24, 25]])  # along z, at the four corners
    bulges = np.zeros((4, 4, 3))
    bulges[:, 1:3] = [[0.01, 0.02, 0], [0.03, -0.01, 0]]
    bulges[:, 1:3] += rng.uniform(-1e-8, 1e-8, (4, 2, 3))
    curved = replace(mesh, curves=bent(mesh.cells, edges, bulges))
    found = pair_up(curved, [opposite(mesh, 0), opposite(mesh, 1)])[0]
    everything = sides.all_facets(np.arange(len(mesh.cells)), 3)
    numbers = sides.set_numbers(sides.vertices_of(mesh, everything))
    middles = sides.points_on(found, everything, np.full((1, 3), 1 / 3))[:, 0]
    assert abs(middles - middles[np.unique(numbers, return_index=True)[1]][numbers]).max() < 1e-15
    bulges[3, 1, 0] += 1e-4
    with pytest.raises(MeshError):
        pair_up(replace(mesh, curves=bent(mesh.cells, edges, bulges)), [opposite(mesh, 0)])


def test_a_turned_air_gap():
    ring = box([0, 1], np.linspace(0, 1, 7))
    r, t = ring.points.T
    inner, outer = (
        (1 + r) * np.exp(1j * np.pi / 2 * (t + 1 / 3)),
        (2 + r) * np.exp(1j * np.pi / 2 * t),
    )
    z, cells = np.concatenate([inner, outer]), np.vstack([ring.cells, ring.cells + len(r)])
    mesh = noisy(MeshData(np.zeros(0), cells), np.column_stack([z.real, z.imag]))
    stator = np.array([len(ring.cells), 0])
    pairs = [
        opposite(ring, 1),
        tuple(side + stator for side in opposite(ring, 1)),
        (
            where(ring, lambda r, t: (r == 1) & (t < 0.7)),
            where(ring, lambda r, t: (r == 0) & (t > 0.3)) + stator,
        ),
        (
            where(ring, lambda r, t: (r == 1) & (t > 0.6)),
            where(ring, lambda r, t: (r == 0) & (t < 0.4)) + stator,
        ),
    ]
    motions = pair_up(mesh, pairs)[1]
    assert [motion.angle for motion in motions] == pytest.approx([90, 90, 0, -90], abs=1e-5)
    assert not motions[2].shift.any()


@pytest.mark.parametrize("degrees", [0, 4])
def test_full_circles_that_face_each_other(degrees):
    angles = np.arange(12) * np.pi / 6
    disc, rim, *_ = fan(angles, True, curved=False)
    hole = fan(angles + np.radians(degrees), True, curved=False)[0].points[:-1]
    teeth = np.column_stack([disc.cells[:, :2] + 13, 25 + np.arange(12)])
    points = np.vstack([disc.points, hole, hole + np.roll(hole, -1, axis=0)])
    mesh = MeshData(points, np.vstack([disc.cells, teeth]))
    found, (motion,) = pair_up(mesh, [(rim, rim + np.array([12, 0]))])
    assert motion.angle == pytest.approx(degrees) and len(found.warnings) == bool(degrees)


def test_sides_that_do_not_match_are_told_apart():
    mesh = box(TICKS, TICKS)
    (x, y), pair = mesh.points.T, opposite(mesh, 0)
    for points, words in [
        ([x, y + 0.01 * x * y * (1 - y)], "meshed differently.*Periodic Curve"),
        ([x, y * (1 + 0.001 * x)], "differ in shape"),
        ([x + (2 * x - 1) * 0.1 * (y == 0.2), y], "mirror images"),
    ]:
        with pytest.raises(MeshError, match=words):
            pair_up(replace(mesh, points=np.column_stack(points)), [pair])
    with pytest.raises(MeshError, match="overlap"):
        pair_up(mesh, [pair, pair[::-1]])
    with pytest.raises(MeshError, match="inside the domain"):
        pair_up(mesh, [(pair[0], np.argwhere(~sides.is_exterior(mesh))[:3])])


def test_a_twist_is_not_taken_for_a_shift():
    mesh = box([0, 0.5, 1], [0, 0.3, 1], [0, 0.3, 1])
    points = mesh.points.copy()
    points[(points == 0.3) & (points[:, :1] == 1)] = 0.7  # the faces match after a half turn
    with pytest.raises(MeshError, match=r"meshed differently.*Periodic Surface"):
        pair_up(replace(mesh, points=points), [opposite(mesh, 0)])


def test_declared_pairs_are_warned_of_unless_they_are_used():
    mesh = replace(box(TICKS, TICKS), periodic=np.arange(4)[:, None] + [12, 0])
    assert not unused_pairs(mesh, [opposite(mesh, 0)])
    (warning,) = unused_pairs(mesh, [opposite(mesh, 1)])
    assert "(1, 0.7) with (0, 0.7)" in warning.text and warning.name == "unpaired_sides"


def test_few_points_and_many_find_the_same_nearest(monkeypatch):
    known, points = np.random.default_rng(0).normal(size=(2, 50, 3))
    few = nearest.nearest(known, points)
    monkeypatch.setattr(nearest, "FEW", 0)
    distances, rows = nearest.nearest(known, points)
    assert few[0] == pytest.approx(distances) and (few[1] == rows).all()
