"""Which polygons count as round, and the arcs that they get."""

import time
from dataclasses import replace
from math import pi

import numpy as np
import pytest

from meshes.files import read_mesh, shaped
from meshes.initial.builtin import BUILTIN
from meshes.initial.data import MeshData, MeshError
from meshes.initial.polygons import round_sides
from meshes.simplex.bernstein import bernstein
from meshes.simplex.curves import bent
from solver import examples


def at(angles, radius=1, centre=(0, 0)):
    return radius * np.column_stack([np.cos(angles), np.sin(angles)]) + centre


def regular(count, radius=1, centre=(0, 0)):
    return at(2 * pi * np.arange(count) / count, radius, centre)


def loop(count):
    return np.column_stack([np.arange(count), np.roll(np.arange(count), -1)])


def found(points, rounding=0.0):
    arcs = round_sides(np.array(points, float), loop(len(points)), rounding)
    return [] if arcs is None else arcs.edges.tolist()


def divided(points, size):
    sides = zip(points, np.roll(points, -1, axis=0), strict=True)
    return np.vstack(
        [np.linspace(a, b, int(np.ceil(np.hypot(*(b - a)) / size)), False) for a, b in sides]
    )


def chamfered(w, h, c):
    return [(c, 0), (w - c, 0), (w, c), (w, h - c), (w - c, h), (c, h), (0, h - c), (0, c)]


def fan(rim):
    cells = np.pad(loop(len(rim)), [(0, 0), (0, 1)], constant_values=len(rim))
    return MeshData(np.vstack([rim, rim.mean(axis=0)]), cells)


ANGULAR = {
    **{f"{count} sides": regular(count) for count in (3, 4, 5, 6)},
    **{f"square less {c}": chamfered(1, 1, c) for c in (0.05, 0.2, 0.25, 0.3, 1 / 3)},
    "chamfered rectangle": chamfered(3, 1, 0.25),
    "chamfered to fit the mesh": chamfered(3, 2, 0.5**1.5),
    "chamfered hexagon": at(np.radians(60 * np.arange(6)[:, None] + [0, 10]).ravel()),
    "staircase": [(0, 0), (3, 0), (3, 1), (2, 1), (2, 2), (1, 2), (1, 3), (0, 3)],
    "trapezoid": [(0, 0), (4, 0), (3, 0.5), (1, 0.5)],
    "L": [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)],
}


@pytest.mark.parametrize("size", [10, 0.5, 0.11])
@pytest.mark.parametrize("name", ANGULAR)
def test_angular_shapes_are_left_alone(name, size):
    points = divided(np.array(ANGULAR[name], float), size) @ [[0.6, 0.8], [-0.8, 0.6]]
    assert found(points) == found(points.round(5), 5e-6) == []


@pytest.mark.parametrize("count", [10, 30, 100, 400])
def test_an_ellipse_is_no_circle(count):
    assert found(regular(count) * (1.5, 1)) == []


def test_the_meshes_that_come_with_the_solver_are_left_alone():
    for mesh in [read_mesh(examples.files("c-core")[1]), *(make() for make in BUILTIN.values())]:
        assert shaped(mesh, True) is mesh


@pytest.mark.parametrize("count", [7, 8, 12, 16, 100, 5000])
def test_arcs_follow_the_circle_evenly(count):
    rng = np.random.default_rng(count)
    points, edges = regular(count, 3, (1, 2)), rng.permuted(rng.permutation(loop(count)), axis=1)
    arcs = round_sides(points, edges, 0)
    shares = np.linspace(0, 1, 41)
    places = np.column_stack([1 - shares, shares])
    curves = places @ points[edges] + bernstein(1, arcs.order).values(arcs.bulges, places)
    first, last = ((points[edges] - (1, 2)) @ [1, 1j]).T
    exact = first[:, None] * np.exp(1j * np.angle(last / first)[:, None] * shares)
    assert abs((curves - (1, 2)) @ [1, 1j] - exact).max() < 3e-12
    assert abs(arcs.areas).sum() == pytest.approx(9 * (pi - count * np.sin(2 * pi / count) / 2))
    assert arcs.centres == pytest.approx(np.tile((1, 2), (count, 1)))
    assert arcs.order <= {7: 10, 16: 8, 100: 5, 5000: 3}.get(count, 10)


@pytest.mark.parametrize("seed", range(10))
def test_uneven_rounded_and_far_away(seed):
    steps = np.random.default_rng(seed).uniform(1, 3, 20 + 8 * seed)
    points = at(2 * pi * steps.cumsum() / steps.sum(), 0.7)
    everything = list(range(len(points)))
    assert found(points.round(6), 5e-7) == found(1e-9 * points) == everything
    assert found(points + 1e6) == found((points + 10).round(5), 5e-6) == everything


@pytest.mark.parametrize("pieces", [2, 3, 4, 9])
def test_fillets_are_told_from_their_sides(pieces):
    quarter = np.linspace(0, pi / 2, pieces + 1)
    centres = [(2, 1), (0, 1), (0, 0), (2, 0)]
    points = np.vstack([at(quarter + k * pi / 2, 0.3, c) for k, c in enumerate(centres)])
    on_fillets = [i for i in range(len(points)) if i % (pieces + 1) < pieces and pieces > 2]
    assert found(points) == found(points.round(6), 5e-7) == on_fillets


def test_circles_are_followed_through_junctions():
    points = np.vstack([regular(12), regular(12, 2), regular(9, 0.5, (5, 0))])
    spokes = np.column_stack([np.arange(12), 12 + np.arange(12)])
    arcs = round_sides(points, np.vstack([loop(12), 12 + loop(12), 24 + loop(9), spokes]), 0)
    assert arcs.radii == pytest.approx([1] * 12 + [2] * 12 + [0.5] * 9)


def test_two_edges_suffice_around_a_known_centre():
    tooth, roof = at(np.radians([0, 13, 24]), 2), at(np.radians([0, 13, 24]), 2, (0.1, 1))
    edges = np.vstack([loop(12), 12 + loop(3)[:2], 15 + loop(3)[:2]])
    arcs = round_sides(np.vstack([regular(12), tooth, roof]), edges, 0)
    assert arcs.radii == pytest.approx([1] * 12 + [2] * 2)
    plate = np.array(chamfered(6, 4, 0.5)) - (3, 2)
    arcs = round_sides(np.vstack([regular(12), plate]), np.vstack([loop(12), 12 + loop(8)]), 0)
    assert len(arcs.edges) == 12


def with_parabolas(count, radii):
    """A regular polygon whose edges' middles lie at these distances from its centre."""
    mesh, edges = fan(regular(count)), loop(count)
    middles = mesh.points[edges].mean(axis=1)
    bulges = np.zeros((count, 3, 2))
    bulges[:, 1] = 2 * middles * (np.reshape(radii, (-1, 1)) / np.cos(pi / count) - 1)
    return replace(mesh, curves=bent(mesh.cells, edges, bulges))


@pytest.mark.parametrize("count", [4, 6, 9])
def test_parabolas_become_arcs_if_their_middles_are_on_the_circle(count):
    assert shaped(with_parabolas(count, 1), "fit").measures.sum() == pytest.approx(pi, rel=1e-10)
    petals = with_parabolas(count, 1.1)
    assert shaped(petals, "fit").curves is petals.curves


def test_the_flat_of_a_shaft_stays():
    assert found(at(np.radians(np.linspace(25, 335, 60)))) == list(range(59))


def test_many_edges_take_little_time():
    points = np.vstack([regular(100, 1, (3 * i, 0)) for i in range(1000)])
    edges = np.vstack([loop(100) + 100 * i for i in range(1000)])
    start = time.process_time()
    assert len(round_sides(points, edges, 0).bulges) == 100_000
    assert time.process_time() - start < 2


def test_the_warning_and_its_remedies():
    mesh = replace(fan(regular(16, 2, (3, 0))), deviation=1e-9)
    (warning,) = shaped(mesh, True).warnings
    difference = f"{4 * pi - mesh.measures.sum():.3g}"
    for words in (
        "bound",
        "radius 2 about (3, 0)",
        difference,
        f"to {4 * pi:.8g}",
        '"fit"',
        "false",
    ):
        assert words in warning
    assert shaped(mesh, True, drawn=True) is mesh
    straight, fitted = shaped(mesh, False), shaped(mesh, "fit")
    assert straight.warnings == fitted.warnings == shaped(fitted, True).warnings == ()
    assert straight.deviation is fitted.deviation is None
    assert fitted.measures.sum() == pytest.approx(4 * pi, rel=1e-12)


def test_fitting_says_when_it_cannot():
    assert "nothing to round" in shaped(fan(regular(6)), "fit").warnings[0]
    with pytest.raises(MeshError, match="2D only"):
        shaped(BUILTIN["fichera"](), "fit")
    inner, outer = loop(8), loop(8) + 8
    cells = np.vstack(
        [np.column_stack([inner, outer[:, 0]]), np.column_stack([outer, inner[:, 1]])]
    )
    with pytest.raises(MeshError, match=r"would fold.*worst at \(.*more finely"):
        shaped(MeshData(np.vstack([regular(8), regular(8, 1.05)]), cells), "fit")
