"""The image of open space, against the disc's own measures."""

from dataclasses import replace

import numpy as np
import pytest
from grids import box, fan, mismatch, where

from meshes.files.simplices import facets_of, qualities
from meshes.initial import sides
from meshes.initial.axis import on_axis
from meshes.initial.data import MeshError
from meshes.initial.outside import with_image
from meshes.periodic.pairing import paired
from meshes.simplex.curves import least_densities


def uneven(count, opening):
    """Neighbouring edges differ up to twofold, and distant ones much more if there are many."""
    steps = np.random.default_rng(count).uniform(1, 2, count)
    steps *= np.exp(min(2, count / 50) * np.sin(np.linspace(0, 2 * np.pi, count)))
    return np.append(0, steps.cumsum()) * opening / steps.sum()


def check(given, rim, found, opening, centre, worst=0.3):
    mesh, old = found.mesh, len(given.cells)
    assert (mesh.cells[:old] == given.cells).all()
    assert (mesh.points[: len(given.points)] == given.points).all()
    assert found.radius == pytest.approx(2) and found.centre == pytest.approx(centre, abs=1e-10)
    assert (mesh.points[len(given.points)] == found.centre).all()
    assert mesh.measures[old:].sum() == pytest.approx(2 * opening, rel=1e-10)
    shared = np.intersect1d(mesh.cells[:old], mesh.cells[old:])
    assert (shared == np.unique(sides.vertices_of(given, rim))).all()
    assert len(np.unique(mesh.cells)) == len(mesh.points)
    assert facets_of(mesh.cells).counts.max() == 2 and not sides.is_exterior(mesh)[*rim.T].any()
    assert (mesh.curves.cells >= old).sum() == len(rim)
    assert (
        least_densities(mesh.points[mesh.cells[mesh.curves.cells]], mesh.curves.bulges).min() > 0.3
    )
    assert qualities(mesh.points[mesh.cells[old:]]).min() > worst
    assert len(mesh.cells) - old < 8 * len(rim) + 70


@pytest.mark.parametrize("count", [4, 7, 40, 600])
def test_a_disc(count):
    mesh, rim, *_ = fan(1 + uneven(count, 2 * np.pi)[:-1], True, centre=(3.0, -1.0))
    found = with_image(mesh, rim, False, [])
    check(mesh, rim, found, 2 * np.pi, (3, -1))
    assert found.sides is None and found.cut is None


@pytest.mark.parametrize("count", [3, 7, 300])
def test_a_half_disc(count):
    mesh, rim, *_ = fan(uneven(count, np.pi) - np.pi / 2, False, centre=(0.0, 5.0))
    mesh = on_axis(mesh)[0]
    found = with_image(mesh, rim, True, [])
    check(mesh, rim, found, np.pi, (0, 5))
    outline = sides.vertices_of(found.mesh, np.argwhere(sides.is_exterior(found.mesh)))
    assert not found.mesh.points[outline, 0].any() and found.sides is None


@pytest.mark.parametrize("degrees", [10, 45, 90, 120, 179, 180, 270, 350])
@pytest.mark.parametrize("count", [7, 60])
def test_a_sector(degrees, count):
    opening = np.radians(degrees)
    mesh, rim, *pair = fan(2 + uneven(count, opening), False, centre=(1.0, 0.5))
    pair = tuple(pair[:: 1 if count == 7 else -1])
    mesh, (motion,) = paired(mesh, [pair], [("a", "b")])
    found = with_image(mesh, rim, False, [(*pair, motion)])
    check(mesh, rim, found, opening, (1, 0.5), worst=0.25)
    assert found.cut == 0 and mismatch(found.mesh, *found.sides, motion) < 2e-14
    assert min(side[:, 0].min() for side in found.sides) >= len(mesh.cells)


def test_other_outlines_are_refused():
    angles = np.arange(12) * np.pi / 6
    disc, rim, *_ = fan(angles, True)
    square = box([0, 1], [0, 1])
    for mesh, side, axisymmetric, words in [
        (fan(angles, True, curved=False)[0], rim, False, 'not a true circle.*curved = "fit"'),
        (square, where(square, lambda x, y: x == 1), False, "not a true circle"),
        (disc, rim[:5], False, "no paired sides"),
        (disc, rim[::2], False, "several pieces"),
        (disc, np.array([[0, 0]]), False, "inside the domain"),
        (*fan(angles[:4], False)[:2], True, "axis to axis"),
        (*fan(angles, True, centre=(5.0, 0.0))[:2], True, "axis to axis"),
    ]:
        with pytest.raises(MeshError, match=words):
            with_image(mesh, side, axisymmetric, [])


def test_a_rim_that_is_not_quite_round_adds_to_the_deviation():
    given, rim, *_ = fan(uneven(40, 2 * np.pi)[:-1], True, centre=(0.0, 0.0))
    oval = replace(given, points=given.points * [1 + 4e-10, 1], deviation=1e-9)
    assert with_image(oval, rim, False, []).mesh.deviation == pytest.approx(1.4e-9, rel=0.1)
