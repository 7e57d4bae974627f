"""Details of the mesh formats that a reader can get wrong and still return a plausible mesh."""

import meshio
import numpy as np
import pytest
from mesh_texts import POINTS, TETRAHEDRON, TRIANGLES, abaqus, lines, measures, nastran

from meshes.initial.data import MeshError

# Abaqus


@pytest.mark.parametrize(
    ("kind", "points", "face", "corners"),
    [
        *[("CPS3", POINTS[:3], f"S{i}", c) for i, c in enumerate([{1, 2}, {2, 3}, {3, 1}], 1)],
        ("S3", POINTS[:3], "E3", {3, 1}),
        ("C3D4", TETRAHEDRON, "S1", {1, 2, 3}),
        ("C3D4", TETRAHEDRON, "S2", {1, 4, 2}),
        ("C3D4", TETRAHEDRON, "S3", {2, 4, 3}),
        ("C3D4", TETRAHEDRON, "S4", {3, 4, 1}),
    ],
)
def test_each_abaqus_face_has_its_corners(read, kind, points, face, corners):
    mesh = read("a.inp", abaqus(points, kind, f"*Surface, name=side\n1, {face}\n"))
    (side,) = mesh.boundaries
    assert [set(facet) for facet in (side.members + 1).tolist()] == [corners]


def test_a_face_that_a_triangle_lacks_is_named(read):
    with pytest.raises(MeshError, match="surface 'side' uses face 4 of a triangle"):
        read("a.inp", abaqus(POINTS[:3], "CPS3", "*Surface, name=side\n1, S4\n"))


def test_a_generated_set_steps_from_its_first_number(read):
    more = "*Element, type=CPS3\n2, 1, 3, 4\n*Elset, elset=odd, generate\n1, 2, 2\n"
    text = abaqus(POINTS[:3], "CPS3", "*Node\n4, 0, 1\n" + more)
    assert measures(read("a.inp", text), "regions") == {"odd": 1.5}


@pytest.mark.parametrize(
    "listed",
    [
        "1, 0., 0.\n2, 3., 0., 0.\n3, 2., 1.\n4, , 1.\n",
        "1, 0., 0.\n2, 3., 0.\n3, 2., 1.\n4, , 1., 0.\n",
        "1, 0., 0.\n2, 3.\n3, 2., 1., 0.\n4, 0., 1.\n",
        "1, 0., 0.,\n2, 3., 0.,\n3, 2., 1.,\n4, 0., 1.,\n",
    ],
)
def test_abaqus_coordinates_that_are_left_out_are_zero(read, listed):
    mesh = read("a.inp", f"*Node\n{listed}*Element, type=CPS3\n1, 1, 2, 3\n2, 1, 3, 4\n")
    assert np.array_equal(mesh.points, POINTS[:, :2])


# Nastran


def test_a_spherical_frame_measures_its_first_angle_from_the_z_axis(read):
    local = [[0.0, 0.0, 0.0], [1.0, 90.0, 0.0], [2.0, 90.0, 90.0], [3.0, 0.0, 0.0]]
    cards = "GRDSET,,5\nCORD2S,5,,0.,0.,0.,0.,0.,1.\n,1.,0.,0.\nCTETRA,1,7,1,2,3,4"
    assert np.allclose(read("a.bdf", nastran(local, cards)).points, TETRAHEDRON, atol=1e-14)


# XDMF and cell data


def xdmf(topology="", cells=TRIANGLES, geometry="", item=None):
    item = item or f'<DataItem Dimensions="4 3">{lines(POINTS)}</DataItem>'
    return f"""<Xdmf><Domain><Grid><Geometry {geometry}>{item}</Geometry>
        <Topology TopologyType="Triangle" {topology}>
        <DataItem Dimensions="2 3" NumberType="Int">{lines(cells)}</DataItem></Topology>
        </Grid></Domain></Xdmf>"""


def test_xdmf_may_count_from_1_and_move_its_origin(read):
    mesh = read("a.xdmf", xdmf('BaseOffset="1"', TRIANGLES + 1, 'Origin="10 20 0"'))
    assert np.array_equal(mesh.points[mesh.cells], POINTS[TRIANGLES, :2] + [10, 20])


@pytest.mark.parametrize(("endian", "dtype"), [("Big", ">f8"), ("Little", "<f4")])
def test_xdmf_with_raw_binary_data(read, tmp_path, endian, dtype):
    (tmp_path / "x.bin").write_bytes(b"header" + POINTS.astype(dtype).tobytes())
    item = f"""<DataItem Dimensions="4 3" Format="Binary" Endian="{endian}"
        Precision="{dtype[2]}" Seek="6">x.bin</DataItem>"""
    assert np.array_equal(read("a.xdmf", xdmf(item=item)).points, POINTS[:, :2])


def tagged(**arrays):
    data = {key.replace("_", ":"): [np.array(values)] for key, values in arrays.items()}
    return meshio.Mesh(POINTS, [("triangle", TRIANGLES)], cell_data=data)


def test_gmsh_names_that_meshio_stored_in_xdmf_are_kept(read, tmp_path):
    read("a.xdmf", tagged(gmsh_physical=[7, 8]))
    names = '<Information><![CDATA[<main><map key="iron" dim="2">7</map></main>]]></Information>'
    text = (tmp_path / "a.xdmf").read_text().replace("</Domain>", names + "</Domain>")
    assert measures(read("a.xdmf", text), "regions") == {"iron": 1.5, "8": 1}


def test_tag_0_is_a_group_unless_gmsh_wrote_it(read):
    assert measures(read("a.vtu", tagged(material=[0, -4])), "regions") == {"-4": 1, "0": 1.5}
    assert measures(read("a.vtu", tagged(gmsh_physical=[0, 4])), "regions") == {"4": 1}


def test_the_array_with_a_meshers_name_wins(read):
    mesh = read("a.vtu", tagged(colour=[1, 1], medit_ref=[2, 2], gmsh_physical=[7, 8]))
    assert measures(mesh, "regions") == {"7": 1.5, "8": 1} and not mesh.warnings


def test_a_med_group_may_span_several_families(read):
    mesh = meshio.Mesh(POINTS, [("triangle", TRIANGLES)], cell_data={"cell_tags": [[-1, -2]]})
    mesh.cell_tags = {-1: ["all", "iron"], -2: ["all"]}
    assert measures(read("a.med", mesh), "regions") == {"all": 2.5, "iron": 1.5}
