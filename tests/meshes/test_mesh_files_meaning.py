"""Whatever a mesh file says beyond its cells is honoured, refused or warned of."""

import gzip
import re
import struct

import h5py
import meshio
import numpy as np
import pytest
from launching import cli, summary
from problems import FAULTS, from_text

import solver
from meshes.files import describe, read_mesh
from meshes.initial.data import MeshError

POINTS = np.array([[0, 0, 0], [2, 0, 0], [1, 1, 0], [0, 1, 0]], dtype=float)
SHEET = meshio.Mesh(POINTS, [("triangle", [[0, 1, 2], [0, 2, 3]])])
SOLID = meshio.Mesh(np.vstack([np.zeros(3), np.eye(3)]), [("tetra", [[0, 1, 2, 3]])])


def sample(name):
    return (FAULTS / name).read_text()


def solved(name):
    return solver.solve(solver.load(FAULTS / f"{name}.toml"), max_dofs=2000, proof=False).summary


@pytest.fixture
def read(tmp_path):
    def read(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return describe(read_mesh(tmp_path / name))

    return read


def sizes(facts, kind):
    return {key: round(group["measure"], 9) for key, group in facts[kind].items()}


def warns(facts, pattern):
    return len(facts["warnings"]) == 1 and re.search(pattern, facts["warnings"][0])


@pytest.mark.parametrize(
    ("name", "u"),
    [("b-plate", 0.375), ("b-single", 0.06125), ("c-vol", 0.375), ("c-export", 0.375)],
)
def test_samples_with_a_known_solution(name, u):
    found = solved(name)
    assert found["probes"]["p"]["u"] == pytest.approx(u, rel=1e-6) and not found["warnings"]


def test_samples_of_nastran_and_of_a_missing_unit():
    assert solved("c-angle")["energy"] == pytest.approx(-0.0175721, rel=1e-5)
    assert solver.load(FAULTS / "b-cylindrical.toml")._loaded.model.measure == pytest.approx(0.75)
    assert solver.load(FAULTS / "b-drawing.toml")._loaded.model.outline.extent == (100, 100)


def test_the_remedy_for_axisymmetry_works():
    text = 'geometry = "planar"\n' + sample("b-tube.toml").replace("mu = 1", 'mu = "x"')
    found = solver.solve(
        from_text(text, {"tube.inp": sample("tube.inp")}), max_dofs=500, proof=False
    ).summary
    assert found["probes"]["p"]["u"] == pytest.approx(np.log2(1.5), rel=1e-4)


def test_the_precision_survives_a_resumption(here):
    (here / "single.vtu").write_text(sample("single.vtu"))
    (here / "p.toml").write_text(sample("b-single.toml") + "corner = [0.7, 0.7]\n")
    cli("run", "p.toml", "--degree", 1, "--max-levels", 1, "--no-plots", "--output", "o")
    (here / "single.vtu").unlink()
    said = cli("resume", "o", "--max-levels", 2, "--no-plots").stdout
    assert "extent is 0.7 m x 0.7 m, and it has 0 holes" in said
    assert summary("o")["probes"]["corner"]["u"] == pytest.approx(0, abs=1e-9)
    assert (summary("o")["levels"], summary("o")["warnings"]) == (2, [])


# Gmsh


def test_a_surface_that_another_covers_is_not_missed(read):
    text = sample("frame.msh")
    twin = text.replace("1e-07 0 4 5 6 7 8 ", "1e-07 0 8 1 3 4 2 5 8 7 6 ")
    compound = text.replace("\n2 0.2999999 0.2999999", "\n100003 0.2999999 0.2999999")
    assert not read("a.msh", twin)["warnings"] and not read("a.msh", compound)["warnings"]


def test_periodicity_in_gmsh_files(read):
    whole = sample("netgen.msh")
    assert warns(read("a.msh", whole + "$Periodic\n1\n1 2 4\n1\n2 1\n$EndPeriodic\n"), "Periodic")
    for nothing in (b"0", struct.pack("q", 0)):
        section = b"$Periodic\n" + nothing + b"\n$EndPeriodic\n"
        assert not read("a.msh", whole.encode() + section)["warnings"]


@pytest.mark.parametrize(
    ("name", "first", "rest", "is_part"),
    [
        ("a.msh", "1 2", "1 2", True),
        ("a_1.msh", "1 1", "1 1", True),
        ("a.msh", "2 1 -2", "1 1", True),
        ("a.msh", "1 1", "1 1", False),
        ("a_1.msh", "2 1 -3", "1 3", False),
    ],
)
def test_partitions_in_format_2(read, name, first, rest, is_part):
    def tags(match):
        own = first if match[1] == "1" else rest
        return f"{match[1]} 2 {2 + len(own.split())} 1 1 {own} "

    facts = read(name, re.sub(r"(?m)^(\d+) 2 2 1 1 ", tags, sample("netgen.msh")))
    assert ["one partition" in w for w in facts["warnings"]] == [True] * is_part


# Abaqus


def test_a_part_and_the_assembly_keep_their_names_apart(read):
    more = """*Node\n1, 9., 9.\n*Nset, nset=RP\n1, 2\n*Elset, elset=Set-1, instance=Plate-1\n1, 2
    *Elset, elset=all\nPlate-1.Set-1\n*Surface, name=low\nSet-1, S1
    *Surface, type=NODE, name=held\nSet-1, 1.\n*Nset, nset=corner, elset=Set-1\n*End Assembly"""
    text = sample("plate.inp").replace("*End Assembly", more.replace("Set-1, S1", "1, E1"))
    facts = read("a.inp", text.replace("*End Instance", "0,0,0\n0,0,0,0,0,1,0\n*End Instance"))
    assert sizes(facts, "regions") == {"Plate-1.Set-1": 1, "Set-1": 0.25, "all": 1}
    expected = {"Plate-1.Set-1": 4, "Set-1": 1, "low": 0.5, "held": 1, "corner": 1}
    assert sizes(facts, "boundaries") == expected and not facts["warnings"]


@pytest.mark.parametrize(
    ("cards", "pattern"),
    [
        ("*Equation\n2\n1, 11, 1., 3, 11, -1.", r"ties nodes together \(\*EQUATION\)"),
        ("*Tie, name=a\nb, c\n*MPC\nTIE, 1, 3", r"\*TIE, \*MPC"),
        ("*Cyclic Symmetry Model, n=8", "ties nodes"),
        ("*Model Change, remove\n1", "MODELCHANGE"),
        ("*Solid Section, elset=b\n0.5", "different thicknesses"),
        ("*Surface, name=a\n1, S1\n3,", "'a' is only partly read.*S1"),
        ("*Nset, nset=a\n1, 2, 9", "'a' is only partly read: it leaves out 1 of its set's nodes"),
        ("*Surface, name=Set-1\n1, S1", r"renamed 'Set-1 \(nodes\)'"),
    ],
)
def test_abaqus_warnings(read, cards, pattern):
    assert warns(read("a.inp", f"{sample('plate.inp')}{cards}\n"), pattern)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("*End Instance", "0,0,0\n0,0,0,0,0,1,90\n*End Instance"),
        ("*End Instance", "*End Instance\n*Instance, name=b, part=Plate\n*End Instance"),
        ("*Node", "*System\n1,0,0\n*Node"),
        ("*Node", "*Node, system=C"),
        ("*End Part", "*Ncopy, old set=Set-1, change number=9\n*End Part"),
        ("*End Part", "*Include, password=a, input=b\n*End Part"),
    ],
)
def test_abaqus_refusals(read, old, new):
    with pytest.raises(MeshError, match="Export it with all nodes"):
        read("a.inp", sample("plate.inp").replace(old, new))


# Nastran

TRIANGLE = "GRID,1,{0},{1}\nGRID,2,{0},{2}\nGRID,3,{0},{3}\nCTRIA3,1,7,1,2,3,30.,0.1\n"
UPRIGHT = "0.,0.,0.,0.,0.,1.\n,1.,0.,0.\n"


@pytest.mark.parametrize(
    "cards",
    [
        TRIANGLE.format("", "1.,0.", "2.D0,,", "10.-1,.1+1,0. $ a comment, with commas").lower(),
        "GRID\t1\t\t1.\nGRID\t2\t\t2.\nGRID*   3" + 31 * " " + "1.              1.\n*       0.\n"
        "CTRIA3* 1               7               1               2\n*       3\n",
        TRIANGLE.format(5, "1.,0.", "2.,0.", f"{2**0.5},45.") + f"CORD2C,5,,{UPRIGHT}",
        TRIANGLE.format("", "1.,90.,0.", "2.,90.,0.", f"{2**0.5},90.,45.")
        + f"GRDSET,,5\nCORD2S,5,,{UPRIGHT}",
        TRIANGLE.format(6, "0.,0.", "0.,-1.", "1.,0.")
        + f"CORD2R,6,5,1.,0.,0.,1.,0.,1.,+A\n+A,{2**0.5},45.,0.\nCORD2C,5,,{UPRIGHT}",
        TRIANGLE.format(6, "0.,0.", "0.,-1.", "1.,0.")
        + "CORD1R,6,7,8,9\nGRID,7,,1.\nGRID,8,,1.,0.,1.\nGRID,9,,1.,1.\n",
    ],
    ids=["free", "tabs and large", "cylindrical", "spherical", "nested", "by nodes"],
)
def test_nastran_fields_frames_and_includes(read, tmp_path, cards):
    (tmp_path / "my cards.inc").write_text(cards)
    facts = read("a.nas", "SOL 153\nCEND\nBEGIN BULK\ninclude 'my cards.inc'\nENDDATA\n")
    assert np.allclose(facts["bounds"], [[1, 0], [2, 1]], atol=1e-14)
    assert sizes(facts, "regions") == {"7": 0.5} and not facts["warnings"]


@pytest.mark.parametrize("points", ["free", "fixed-small", "fixed-large"])
def test_nastran_cards_that_continue(tmp_path, points):
    corners = SOLID.points
    middles = corners[[[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]]].mean(axis=1)
    middles[1, 0] += 0.1  # adds a tenth to the volume
    mesh = meshio.Mesh(np.vstack([corners, middles]), [("tetra10", [range(10)])])
    mesh.write(tmp_path / "a.bdf", point_format=points)
    assert read_mesh(tmp_path / "a.bdf").measures == pytest.approx([1.1 / 6])


def test_small_fields_with_three_digits_are_known_to_be_rounded(tmp_path):
    (tmp_path / "a.bdf").write_text(sample("angle.bdf").replace("      1.", "3.33E-03"))
    assert read_mesh(tmp_path / "a.bdf").rounding == pytest.approx(5e-6)


@pytest.mark.parametrize(
    ("card", "pattern"),
    [
        ("MPC,1,2,1,1.,1,1,-1.\nRBE2,9,1,123,2", r"ties nodes together \(MPC, RBE2\)"),
        ("CTRAX3,2,1,1,3,4", r"axisymmetric \(CTRAX3\)"),
        ("CTRSHL,3,1,1,3,4", "cards of type CTRSHL"),
        ("PSHELL,1,1,.1\nPSHELL,2,1,.2", "different thicknesses"),
    ],
)
def test_nastran_warnings(read, card, pattern):
    harmless = "MAT4,1,50.\nCONM2,8,1,,1.\nENDDATA"
    assert warns(
        read("a.bdf", sample("angle.bdf").replace("ENDDATA", f"{card}\n{harmless}")), pattern
    )


@pytest.mark.parametrize(
    ("card", "pattern"),
    [
        ("GRID,5,3,1.", "coordinate frame 3"),
        (f"GRID,5,3,1.\nCORD2R,3,3,{UPRIGHT}", "coordinate frame 3"),
        ("GRID,5,,one", "'ONE' where a number belongs"),
        ("CQUADX4,3,1,1,2,3,4", "quadrilaterals"),
        ("=,*1,=,*1.", "replication"),
        ("BEGIN SUPER=1", "superelements"),
        ("INCLUDE 'lost.bdf'", "includes .*lost.bdf"),
        ("GRID,5,,1.,0.,1.\nCTRAX3,3,1,1,2,5", "xy-plane.*axisymmetric"),
    ],
)
def test_nastran_refusals(read, card, pattern):
    with pytest.raises(MeshError, match=pattern):
        read("a.bdf", sample("angle.bdf").replace("ENDDATA", f"{card}\nENDDATA"))


# Netgen


def test_netgen_names_may_be_shared_and_hold_spaces(read):
    text = re.sub("bottom|top", "cold wall", sample("netgen.vol")) + "TextOutArchive\npoints\n"
    facts = read("a.vol.gz", gzip.compress(text.encode()))
    assert sizes(facts, "boundaries") == {"1": 1, "right": 1, "3": 1, "left": 1, "cold wall": 2}
    assert sizes(facts, "regions") == {"domain": 1} and not facts["warnings"]


def test_netgen_in_3d(read):
    text = """mesh3d\ndimension\n3\nsurfaceelementsuv\n1\n2 4 1 0 3 1 3 2 0 0 0 1 1 0
        volumeelements\n1\n2 4 1 2 3 4\npoints\n4\n0 0 0\n1 0 0\n0 1 0\n0 0 3
        materials\n2\n1 air\n2 iron\nbcnames\n1\n4\tbase\nendmesh\n"""
    facts = read("a.vol", text)
    assert (sizes(facts, "regions"), sizes(facts, "boundaries")) == ({"iron": 0.5}, {"base": 0.5})
    with pytest.raises(MeshError, match="prisms"):
        read("a.vol", text.replace("2 4 1 2 3 4", "2 6 1 2 3 4 1 2"))


@pytest.mark.parametrize(
    ("section", "pattern"),
    [
        ("identifications\n1\n1 2 1\nidentificationtypes\n1\n2\nidentificationnames\n1\np", "ties"),
        ("identifications\n1\n1 2 1\nidentificationtypes\n1\n3", None),
        ("curvedelements\n1\nf", "straightened"),
        ("novelty\n1\n1 2", "the section novelty"),
    ],
)
def test_netgen_warnings(read, section, pattern):
    facts = read("a.vol", sample("netgen.vol").replace("endmesh", f"{section}\nendmesh"))
    assert warns(facts, pattern) if pattern else not facts["warnings"]


# Other formats


@pytest.mark.parametrize(
    ("name", "old", "new", "pattern"),
    [
        ("a.mesh", "End", "PeriodicVertices 1\n1 2\nEnd", "ties"),
        ("a.xdmf", "</Domain>", '<i:include xmlns:i="x" href="b.xmf"/></Domain>', "b.xmf"),
    ],
)
def test_what_text_formats_add(read, tmp_path, name, old, new, pattern):
    SHEET.write(tmp_path / name)
    text = (tmp_path / name).read_text()
    assert not read(name, text)["warnings"] and warns(read(name, text.replace(old, new)), pattern)


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk", "a.xdmf"])
@pytest.mark.parametrize(("mark", "pattern"), [(0, None), (1, "one partition"), (32, "hidden")])
def test_ghost_cells(tmp_path, name, mark, pattern):
    data = {"vtkGhostType": [np.array([0, mark], np.uint8)]}
    meshio.Mesh(POINTS, SHEET.cells, cell_data=data).write(tmp_path / name)
    facts = describe(read_mesh(tmp_path / name))
    assert warns(facts, pattern) if pattern else not facts["warnings"]


def test_a_piece_of_a_parallel_vtk_file(read, tmp_path):
    (tmp_path / "a").mkdir()
    for name in ("a/0.vtu", "a/whole.vtu"):
        SHEET.write(tmp_path / name)
    with pytest.raises(MeshError, match="Merge the pieces"):
        read("a.pvtu", '<VTKFile><Piece Source="a/0.vtu"/><Piece Source="a/1.vtu"/></VTKFile>')
    assert "among 2 pieces" in read_mesh(tmp_path / "a/0.vtu").warnings[0].text
    assert not read_mesh(tmp_path / "a/whole.vtu").warnings


def test_what_med_adds(tmp_path):
    SOLID.write(path := tmp_path / "a.med")
    assert not read_mesh(path).warnings
    with h5py.File(path, "r+") as file:
        file.create_group("JNT/mesh")
        file.create_group("EQS/mesh")
    assert [slip.name for slip in read_mesh(path).warnings] == ["unread", "incomplete_mesh"]
    with h5py.File(path, "r+") as file:
        file["ENS_MAA/mesh"].attrs.create("REP", 1)
    with pytest.raises(MeshError, match="cylindrical frame"):
        read_mesh(path)


def test_a_unit_that_the_file_names(tmp_path):
    SHEET.write(tmp_path / "a.med")
    with h5py.File(tmp_path / "a.med", "r+") as file:
        file["ENS_MAA/mesh"].attrs["UNI"] = np.bytes_("mm".ljust(16) * 3)
    text = '[region."*"]\nmu = 1\n[boundary."*"]\ndirichlet = 0\n[mesh]\nfile = "a.med"\n'
    files = {"a.med": (tmp_path / "a.med").read_bytes()}
    for unit, extent in [("", (2e-3, 1e-3)), ('unit = "m"', (2, 1))]:
        assert from_text(text + unit, files)._loaded.model.outline.extent == pytest.approx(extent)


@pytest.mark.parametrize(
    ("name", "end", "cards"),
    [
        ("angle.bdf", "ENDDATA", "MPC,7,2,1,1.,3,1,-1.\n"),
        ("netgen.vol", "endmesh", "identifications\n1\n2 3 1\n"),
        ("plate.inp", "*End Assembly", "*Equation\n2\nPlate-1.2, 11, 1.\nPlate-1.3, 11, -1.\n"),
    ],
)
def test_tied_nodes_are_known_so_that_pairs_can_be_held_against_them(tmp_path, name, end, cards):
    (tmp_path / name).write_text(sample(name).replace(end, cards + end))
    assert read_mesh(tmp_path / name).periodic.tolist() == [[1, 2]]
