"""Mesh formats other than Gmsh's."""

import re
import shlex

import h5py
import meshio
import numpy as np
import pytest

from meshes.files import describe, read_mesh
from meshes.initial.data import MeshError

POINTS = np.array([[0, 0, 0], [2, 0, 0], [1, 1, 0], [0, 1, 0]], dtype=float)
TRIANGLES = np.array([[0, 1, 2], [0, 2, 3]])
CELLS = [("line", np.array([[0, 1]])), ("triangle", TRIANGLES)]
TAGS = [np.array([25]), np.array([11, 12])]
GROUPS = ({"11": 1, "12": 0.5}, {"25": 2})
SU2 = "NDIME= 2\nNELEM= 2\n5 0 1 2 0\n5 0 2 3 1\nNPOIN= 4\n0 0\n2 0\n1 1\n0 1\nNMARK= 0\n"


def groups(path, by=None):
    summary = describe(read_mesh(path))
    assert summary["measure"] == pytest.approx(1.5)
    return tuple(
        {str(g.get(by, key)): round(g["measure"], 12) for key, g in summary[kind].items()}
        for kind in ("regions", "boundaries")
    )


def written(path, cells=CELLS, data=None, **options):
    meshio.write(path, meshio.Mesh(POINTS, cells, cell_data=data), **options)
    return path


def saved(path, text):
    path.write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("a.xdmf", "name_to_read"),
        ("a.vtu", "gmsh:physical"),
        ("a.vtk", "CellEntityIds"),
        ("a.mesh", "medit:ref"),
        ("a.med", "cell_tags"),
        ("a.bdf", "nastran:ref"),
        ("a.vol", "netgen:index"),
        ("a.vol.gz", "netgen:index"),
    ],
)
def test_tags_survive_and_nothing_is_printed(tmp_path, capfd, name, key):
    path = written(tmp_path / name, data={key: TAGS})
    capfd.readouterr()
    assert groups(path, by="tag") == GROUPS
    assert groups(path.rename(tmp_path / name.upper()), by="tag") == GROUPS
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.vtk", {"binary": False, "file_format": "vtk42"}),
        ("a.vtk", {}),
        ("a.vtu", {}),
        ("a.xdmf", {"data_format": "XML"}),
        *((f"a.{e}", {}) for e in ["mesh", "vol", "bdf", "med"]),
    ],
)
def test_no_truncation_gives_another_mesh(tmp_path, name, options):
    path = written(tmp_path / name, CELLS[1:], **options)
    whole = path.read_bytes()
    assert groups(path)
    ends = [match.end() for match in re.finditer(b"\n", whole)]
    for length in {*ends[-10:], *range(1, len(whole), len(whole) // 10)}:
        path.write_bytes(whole[:length])
        try:
            mesh = read_mesh(path)
        except MeshError:
            continue
        assert mesh.cells.tolist() == TRIANGLES.tolist()


@pytest.mark.parametrize(
    ("name", "options", "count"),
    [
        ("a.vtk", {"binary": False}, rb"(?<=POINTS )4"),
        ("a.vtu", {}, rb'(?<=NumberOfPoints=")4'),
        ("a.mesh", {}, rb"(?<=Triangles\n)2"),
        ("a.xdmf", {}, rb'(?<=Dimensions=")4'),
    ],
)
def test_huge_counts_are_refused(tmp_path, name, options, count):
    path = written(tmp_path / name, CELLS[1:], **options)
    path.write_bytes(re.sub(count, b"1000000000000", path.read_bytes()))
    with pytest.raises(MeshError, match="truncated or damaged"):
        read_mesh(path)


@pytest.mark.parametrize("name", ["my mesh.su2", "a.meshb", "a.avs", "a.ply", "fluent.msh"])
def test_a_rarer_format_is_refused_with_a_command_that_converts_it(here, name):
    from meshio._cli import main

    options = {"file_format": "ansys"} if name == "fluent.msh" else {}
    if name.endswith(".su2"):
        saved(here / name, SU2)
    else:
        written(here / name, CELLS[1:], **options)
    with pytest.raises(MeshError, match="format is not read") as error:
        read_mesh(here / name)
    main(shlex.split(str(error.value).partition(": meshio ")[2]))
    assert groups((here / name).with_suffix(".vtu"))


def test_med_with_a_huge_unwritten_array(tmp_path):
    with h5py.File(path := written(tmp_path / "a.med"), "r+") as file:
        file.create_dataset("ENS_MAA/mesh/more", (10**12,), "f8", chunks=(8,))
    with pytest.raises(MeshError, match="announces 1000000000000 values"):
        read_mesh(path)


def test_tags_are_told_from_other_cell_data(tmp_path):
    others = {"vtkOriginalCellIds": [[0], [1, 2]], "pressure": [[1.0], [2.0, 3.0]]}
    data = others | {"material": [tags.astype(float) for tags in TAGS]}
    assert groups(written(tmp_path / "a.vtu", data=data)) == GROUPS
    path = written(tmp_path / "b.vtu", data={"a": TAGS, "b": [[1], [1, 1]]})
    assert groups(path)[0] == {"a:11": 1, "a:12": 0.5, "b:1": 1.5}
    assert "Several arrays" in read_mesh(path).warnings[0]


def test_what_meshio_would_drop_is_refused(tmp_path):
    path = written(tmp_path / "a.vtu", binary=False)
    whole = path.read_text()
    with pytest.raises(MeshError, match="several pieces"):
        read_mesh(saved(path, re.sub(r"(?s)<Piece.*</Piece>", r"\g<0>\g<0>", whole)))
    with pytest.raises(MeshError, match="meshio cannot read"):  # a triangle strip
        read_mesh(saved(path, whole.replace("3\n5\n5\n", "3\n5\n6\n")))


@pytest.mark.parametrize("name", ["a.vtu", "a.xdmf", "a.mesh", "a.inp"])
def test_quadrilaterals_are_never_dropped(tmp_path, name):
    with pytest.raises(MeshError, match="quadrilaterals"):
        read_mesh(written(tmp_path / name, [*CELLS, ("quad", np.array([[0, 1, 2, 3]]))]))


def dolfinx_xdmf(folder, **replaced):
    arrays = {"x": POINTS[:, :2], "cells": TRIANGLES.astype(float), "edges": [[1, 0]]}
    arrays |= {"tagged": TRIANGLES[::-1], "regions": [[12], [11]], "sides": [[25]]}
    with h5py.File(folder / "a.h5", "w") as file:
        for name, values in arrays.items():
            file.create_dataset(name, **replaced.get(name, {"data": values}))
    item = '<DataItem Format="HDF">a.h5:/{}</DataItem>'.format
    tags = "".join(
        f"""<Grid Name="{name}"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
        <Topology TopologyType="{kind}">{item(topology)}</Topology>
        <Attribute Name="{name}" Center="Cell">{item(name)}</Attribute></Grid>"""
        for name, kind, topology in [
            ("regions", "Triangle", "tagged"),
            ("sides", "PolyLine", "edges"),
        ]
    )
    return saved(
        folder / "a.xdmf",
        f"""<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>
        <Grid Name="mesh"><Topology TopologyType="Triangle">{item("cells")}</Topology>
        <Geometry GeometryType="XY">{item("x")}</Geometry></Grid>{tags}</Domain></Xdmf>""",
    )


def test_xdmf_with_tags_in_further_grids(tmp_path):
    path = dolfinx_xdmf(tmp_path)
    assert groups(path) == GROUPS
    assert read_mesh(path).cells.tolist() == TRIANGLES.tolist()
    (tmp_path / "a.h5").unlink()
    with pytest.raises(MeshError, match=r"a\.h5, but there is no such file"):
        read_mesh(path)


def test_xdmf_with_a_huge_unwritten_array(tmp_path):
    path = dolfinx_xdmf(tmp_path, x={"shape": (10**12, 2), "dtype": "f8", "chunks": (8, 2)})
    with pytest.raises(MeshError, match="announces 2000000000000 values"):
        read_mesh(path)


def test_xdmf_with_facets_in_a_second_file(tmp_path):
    written(tmp_path / "a_facets.xdmf", CELLS[:1], {"f": TAGS[:1]})
    assert groups(written(tmp_path / "a.xdmf", CELLS[1:], {"f": TAGS[1:]})) == GROUPS


def test_medit_keeps_double_precision_and_may_lack_its_end(tmp_path):
    text = """MeshVersionFormatted 1 # a comment\nDimension\n2
        Vertices 4\n0.1 0 0\n2.1 0 0\n1.1 1 0\n0.1 1 0\nCorners 1 1\nQuadrilaterals 0
        Edges 1\n1 2 25\nTriangles 2\n1 2 3 11\n1 3 4 12\n"""
    path = saved(tmp_path / "a.mesh", text)
    assert groups(path) == GROUPS
    assert "End is missing" in read_mesh(path).warnings[0]
    assert not read_mesh(saved(path, text + "End")).warnings


ABAQUS = """*Heading
** a comment
*Node
1, 0., 0.
2, 2., 0., 0.
*Node
1000000000000, 1., 1.
4, 0., 1.
*Element, type=T2D2, elset=base
9, 1, 2
*Element, type=CPE3, elset=Iron
1, 1, 2, 1000000000000
*Element, type=DC2D3
2, 1, 1000000000000, 4
*Elset, elset="all, really", generate
1, 2
*Elset, elset=_hidden, internal
2,
*Elset, elset=both
iron, _hidden
*Surface, type=ELEMENT, name=top
_hidden, S2
*Nset, nset=left
1, 4
"""


def test_abaqus_sets_surfaces_and_includes(tmp_path):
    expected = {"Iron": 1, "all, really": 1.5, "both": 1.5}, {"base": 2, "top": 1, "left": 1}
    assert groups(saved(tmp_path / "a.inp", "\ufeff" + ABAQUS.replace("\n", "\r\n"))) == expected
    assert groups(saved(tmp_path / "b.inp", "*INCLUDE, INPUT=a.inp")) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ABAQUS + "*Instance, name=a, part=b\n1., 0., 0.\n", "moves"),
        (ABAQUS + "*Include, input=a.inp\n", "includes itself"),
        (ABAQUS + "*Elset, elset=more\n77\n", "element 77 is used but not defined"),
        (ABAQUS.partition("\n*Elset")[0], "may be truncated"),
    ],
)
def test_abaqus_refusals(tmp_path, text, cause):
    with pytest.raises(MeshError, match=cause):
        read_mesh(saved(tmp_path / "a.inp", text))


def test_abaqus_cut_between_elements_is_suspected(tmp_path):
    path = saved(tmp_path / "a.inp", ABAQUS.partition("*Element, type=DC2D3")[0])
    assert "truncated" in read_mesh(path).warnings[0]


def test_nastran_may_hold_bulk_data_alone(tmp_path):
    path = written(tmp_path / "a.bdf", data={"nastran:ref": TAGS})
    assert groups(saved(path, path.read_text().replace("BEGIN BULK\n", ""))) == GROUPS


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.vtk", {"binary": False}), ("a.vtu", {}), ("a.xdmf", {}), ("a.mesh", {})],
)
def test_files_saved_on_windows(tmp_path, name, options):
    path = written(tmp_path / name, data={"tags": TAGS}, **options)
    assert groups(saved(path, "\ufeff" + path.read_text().replace("\n", "\r\n"))) == GROUPS
