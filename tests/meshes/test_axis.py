"""Exact zeros on the axis."""

from dataclasses import replace

import numpy as np
import pytest
from grids import box, fan

from meshes.initial import sides
from meshes.initial.axis import on_axis
from meshes.initial.data import MeshError
from meshes.simplex.curves import bent


def bulging(mesh, edge, x):
    return replace(mesh, curves=bent(mesh.cells, np.array([edge]), np.array([[[0, 0], x, [0, 0]]])))


@pytest.mark.parametrize(("noise", "precision"), [(1e-13, 0), (2e-8, 0), (1e-6, 2e-6)])
def test_noise_is_removed(noise, precision):
    exact = box([0, 0.5, 1], np.linspace(0, 1, 5))
    points = exact.points.copy()
    points[:5, 0] = noise * np.array([1, -1, 0.3, 0, -0.5])
    noisy = bulging(replace(exact, points=points, precision=precision), [0, 1], [noise, 0.01])
    mesh, side = on_axis(noisy)
    assert (mesh.points == exact.points).all() and len(side) == 4
    bulges = sides.bulges_of(mesh, side)
    assert not bulges[..., 0].any() and bulges[..., 1].max() == 0.01


@pytest.mark.parametrize(("xs", "facets"), [([0, 1e-12, 1], 1), ([1e-8, 1], 0), ([1, 2], 0)])
def test_thin_cells_and_bores_stay(xs, facets):
    given = replace(box(xs, [0, 1]), precision=1e-7)
    mesh, side = on_axis(given)
    assert (mesh.points == given.points).all() and side.shape == (facets, 2)


def test_arcs_may_meet_the_axis():
    assert len(on_axis(fan(np.linspace(-np.pi / 2, np.pi / 2, 6), False)[0])[1]) == 2
    for count in (8, 9):  # the circle touches the axis at a vertex, and within an edge
        touching = fan(np.arange(count) * 2 * np.pi / count, True, centre=(2.0, 0.0))[0]
        assert not len(on_axis(touching)[1])
    assert not len(on_axis(bulging(box([0, 1], [0, 1]), [0, 1], [0.1, 0]))[1])


def test_a_negative_radius_is_refused():
    with pytest.raises(MeshError, match=r"x < 0, at \(-1e-05, 0\)"):
        on_axis(box([-1e-5, 1], [0, 1]))
    with pytest.raises(MeshError, match=r"curved edge .* x = -0\.04"):
        on_axis(bulging(box([0.01, 1], [0, 1]), [0, 1], [-0.1, 0]))
