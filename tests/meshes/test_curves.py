"""Bulges, against areas and volumes that are known in closed form."""

import numpy as np
import pytest

from meshes.simplex.bernstein import bernstein
from meshes.simplex.curves import bent, bulges_through, least_densities, measures

SQUARE = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]]), np.array([[2, 0, 1], [1, 3, 2]])


def parabola(height):
    return np.array([[[0.0, 0], [2 * height, 2 * height], [0, 0]]])


def test_a_parabolic_edge_moves_area_from_one_cell_to_its_neighbour():
    points, cells = SQUARE
    curves = bent(cells, np.array([[2, 1]]), parabola(0.1))
    assert measures(points[cells], curves.bulges) == pytest.approx([0.5 + 0.4 / 3, 0.5 - 0.4 / 3])


@pytest.mark.parametrize(("height", "folded"), [(0.1, False), (0.24, False), (0.26, True)])
def test_a_cell_folds_once_its_edge_leaves_the_corner(height, folded):
    points, cells = SQUARE
    curves = bent(cells, np.array([[2, 1]]), parabola(height))
    bounds = least_densities(points[cells], curves.bulges)
    assert bounds[0] > 0.79 and bounds[1] <= 1 - 4 * height
    assert (bounds[1] <= 0) == folded


def test_a_quarter_of_a_disc():
    s = (1 - np.cos(np.linspace(0, np.pi, 11))) / 2
    places, points = np.column_stack([1 - s, s]), SQUARE[0][:3]
    arc = np.column_stack([np.cos(np.pi / 2 * s), np.sin(np.pi / 2 * s)]) - places @ points[1:]
    curves = bent(np.array([[2, 0, 1]]), np.array([[1, 2]]), bulges_through(places, arc[None]))
    assert measures(points[None, [2, 0, 1]], curves.bulges) == pytest.approx(np.pi / 4, abs=1e-10)


def test_tetrahedra_agree_on_their_common_facet():
    random, basis = np.random.default_rng(0), bernstein(3, 4)
    cells = np.array([[0, 1, 2, 3], [3, 4, 1, 2]])
    curves = bent(cells, np.array([[3, 1]]), random.normal(size=(1, 4, 3)))
    curves = bent(cells, np.array([[2, 3, 1]]), random.normal(size=(1, 15, 3)), curves)
    first, second = curves.bulges
    assert first[basis.face([1, 2, 3])] == pytest.approx(second[basis.face([2, 3, 0])])
    assert first[basis.face([1, 2, 3])].any() and not first[basis.face([0, 1, 2])].any()
