"""Second-order cells. The measure shows whether each middle node is on its own edge."""

import meshio
import numpy as np
import pytest
from mesh_texts import abaqus, lines, measures, nastran


def bulging_triangle(edges):
    """The unit triangle with a parabola for its base, which adds 0.1 to the area."""
    corners = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0]])
    middles = corners[np.array(edges)].mean(axis=1)
    middles[edges.index((0, 1)), 1] = -0.15
    return np.vstack([corners, middles])


def bulging_tetrahedron(edges):
    """The unit tetrahedron under a map with the Jacobian 1 + 0.4 y, which adds a tenth."""
    corners = np.vstack([np.zeros(3), np.eye(3)])
    points = np.vstack([corners, corners[np.array(edges)].mean(axis=1)])
    points[:, 0] *= 1 + 0.4 * points[:, 1]
    return points


def netgen(points, section, prefix):
    element = lines([[*prefix, len(points), *range(1, len(points) + 1)]])
    return f"mesh3d\n{section}\n1\n{element}points\n{len(points)}\n{lines(points)}endmesh\n"


def medit(points, section):
    vertices = lines([*point, 0] for point in points)
    element = lines([[*range(1, len(points) + 1), 1]])
    return f"Dimension 3\nVertices {len(points)}\n{vertices}{section} 1\n{element}End\n"


TRIANGLE_6 = bulging_triangle([(0, 1), (1, 2), (2, 0)])
TETRA_10 = bulging_tetrahedron([(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)])
NETGEN_6 = bulging_triangle([(1, 2), (2, 0), (0, 1)])
NETGEN_10 = bulging_tetrahedron([(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)])
SECOND_ORDER = {
    "triangle.inp": abaqus(TRIANGLE_6, "CPS6"),
    "triangle.mesh": medit(TRIANGLE_6, "TrianglesP2"),
    "triangle.vol": netgen(NETGEN_6, "surfaceelements", [2, 1, 0, 0]),
    "triangle.bdf": nastran(TRIANGLE_6, "CTRIA6,1,7,1,2,3,4,5,6"),
    "triangle-axisymmetric.bdf": nastran(TRIANGLE_6, "CTRIAX6,1,7,1,4,2,5,3,6"),
    "triangle-ordered.mesh": medit(NETGEN_6, "TrianglesP2").replace(
        "End", "TrianglesP2Ordering 6\n2 0 0\n0 2 0\n0 0 2\n0 1 1\n1 0 1\n1 1 0\nEnd"
    ),
    **{
        f"{name}.{extension}": meshio.Mesh(points, [(kind, [range(len(points))])])
        for name, kind, points in [
            ("triangle", "triangle6", TRIANGLE_6),
            ("tetra", "tetra10", TETRA_10),
        ]
        for extension in ("vtu", "vtk", "xdmf", "med")
    },
    "tetra.inp": abaqus(TETRA_10, "C3D10"),
    "tetra.mesh": medit(TETRA_10, "TetrahedraP2"),
    "tetra.vol": netgen(NETGEN_10, "volumeelements", [1]),
    "tetra.bdf": nastran(TETRA_10, "CTETRA,1,7,1,2,3,4,5,6\n,7,8,9,10"),
}


@pytest.mark.parametrize("name", SECOND_ORDER)
def test_middle_nodes_are_read_in_the_order_of_their_format(read, name):
    curved = 0.6 if name.startswith("triangle") else 1.1 / 6
    assert read(name, SECOND_ORDER[name]).measures == pytest.approx([curved])


def test_an_abaqus_line_lists_its_middle_node_second(read):
    line = "*Element, type=T2D3, elset=base\n2, 1, 4, 2\n"
    mesh = read("a.inp", abaqus(bulging_triangle([(0, 1), (1, 2), (2, 0)]), "CPS6", line))
    parabola = (np.hypot(1, 0.6) + np.arcsinh(0.6) / 0.6) / 2
    assert measures(mesh, "boundaries") == {"base": pytest.approx(parabola)}


def test_an_edge_without_a_middle_node_is_straight(read):
    mesh = read("a.bdf", nastran(TRIANGLE_6, "CTRIA6,1,7,1,2,3,4"))
    assert measures(mesh, "regions") == {"7": 0.6}
    assert not mesh.warnings
    for middles in ("", ",,5,6"):
        assert read("a.bdf", nastran(TRIANGLE_6, "CTRIA6,1,7,1,2,3" + middles)).curves is None
    mesh = read("a.bdf", nastran(TETRA_10, "CTETRA,1,7,1,2,3,4,,6"))
    assert mesh.measures == pytest.approx([1.1 / 6])
