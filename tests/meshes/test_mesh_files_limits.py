"""What all formats share. Each limit of the manual is tested from both sides."""

import gzip
import re

import meshio
import numpy as np
import pytest
from mesh_texts import (
    POINTS,
    TETRAHEDRON,
    gmsh_22,
    measures,
    two_triangles,
)

from meshes.files import describe
from meshes.initial.data import MeshError


def test_z_must_be_constant_to_a_millionth_of_the_extent(read):
    def lifted(z):
        return two_triangles([*POINTS[:3], [0, 1, 3 * z]])

    assert read("a.msh", lifted(0.5e-6)).dimension == 2
    with pytest.raises(MeshError, match="curved surface"):
        read("a.msh", lifted(1e-5))


@pytest.mark.parametrize(("quality", "is_poor"), [(0.9e-3, True), (1.1e-3, False)])
def test_cells_are_nearly_flat_below_a_quality_of_a_thousandth(read, quality, is_poor):
    height = quality * 3**0.5 / 4
    mesh = read("a.msh", gmsh_22([[0, 0, 0], [1, 0, 0], [0.5, height, 0]], [(2, 1, 1, 2, 3)]))
    assert describe(mesh)["quality"]["worst"] == pytest.approx(quality, rel=1e-5)
    assert ["nearly flat" in warning for warning in mesh.warnings] == [True] * is_poor


def test_a_flat_cell_far_from_the_origin_is_degenerate(read):
    """Rounding its coordinates gives it a height, and so a quality above the limit of 1e-12."""
    points = np.outer([0.1, 0.2, 0.7], [1, 0.3, 0]) + np.array([1e8, 1e8, 0])
    with pytest.raises(MeshError, match="degenerate"):
        read("a.msh", gmsh_22(points, [(2, 1, 1, 2, 3)]))


@pytest.mark.parametrize(("gap", "is_crack"), [(0.5e-4, True), (2e-4, False)])
def test_a_gap_below_a_ten_thousandth_of_a_facet_is_a_crack(read, gap, is_crack):
    points = [[0, 0, 0], [0, 1, 0], [-1, 0, 0], [gap, 0, 0], [gap, 1, 0], [1, 0, 0]]
    mesh = read("a.msh", gmsh_22(points, [(2, 1, 1, 2, 3), (2, 1, 4, 5, 6)]))
    assert [warning.name == "crack" for warning in mesh.warnings] == [True] * is_crack


def test_a_loose_triangle_is_left_out_with_a_warning(read):
    mesh = read("a.msh", gmsh_22([*TETRAHEDRON, [2, -3, 0]], [(4, 1, 1, 2, 3, 4), (2, 0, 1, 2, 5)]))
    assert len(mesh.points) == 4
    assert re.search(r"left out: 1 in all, the first at \(1, -1, 0\)", mesh.warnings[0])


def test_groups_follow_their_cells_when_repeated_cells_are_merged(read):
    cells = [(2, 1, 1, 3, 4), (2, 2, 2, 5, 3), (2, 3, 1, 2, 3), (2, 4, 3, 2, 5)]
    mesh = read("a.msh", gmsh_22([*POINTS, [3, 1, 0]], cells))
    assert len(mesh.cells) == 3
    assert measures(mesh, "regions") == {"1": 1, "2": 0.5, "3": 1.5, "4": 0.5}


def test_cells_stay_distinct_among_very_many_nodes(read):
    """With 2^17 nodes, a 64-bit key of four vertices wraps, and those 2^13 apart would collide."""
    points = np.zeros((2**17, 3))
    points[[0, 2**13]] = [[0, 0, 3], [0, 0, -3]]
    points[-3:] = TETRAHEDRON[:3]
    cells = [[apex, *range(2**17 - 3, 2**17)] for apex in (0, 2**13)]
    assert describe(read("a.vtk", meshio.Mesh(points, [("tetra", cells)])))["measure"] == 2


@pytest.mark.parametrize("digits", [4, 7, 13])
def test_rounded_coordinates_are_known_to_half_their_last_digit(read, digits):
    mesh = read("a.msh", two_triangles(np.round(POINTS * np.pi / 2, digits - 1)))
    single = 2.0**-23 * mesh.points.max() * (digits <= 9)
    assert mesh.rounding == pytest.approx(max(0.5 * 10.0 ** (1 - digits), single), abs=0)


def test_a_packed_file_that_expands_absurdly_is_refused(read):
    with pytest.raises(MeshError, match="unpacks to more than"):
        read("a.vol.gz", gzip.compress(b" " * 10**6))
