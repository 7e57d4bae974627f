"""Drawings that Gmsh would mesh as something other than what is meant."""

from dataclasses import replace
from math import pi

from mpi4py import MPI

import numpy as np
import pytest
from drawn import FRAGMENTS, OCC, SQUARE, drawn, slips
from launching import ROOT, cli, summary
from problems import from_text

from meshes.drawings.reading import read_drawing
from meshes.drawings.staging import load_drawing
from meshes.initial.builtin import BUILTIN
from solver.input.description import read_description
from solver.input.files import read_files
from solver.input.sections.meshing import in_metres
from solver.runtime.errors import InputError

TRIALS = ROOT / "tests" / "fixtures" / "trials"


def mesh_of(trial):
    return read_files(TRIALS / f"{trial}.toml", {}, MPI.COMM_SELF).mesh


@pytest.mark.parametrize(
    ("trial", "options", "words"),
    [
        ("defaults/swept", ["--set", "sheath=20"], ["with 10 (line 2)", '"unused_parameter"']),
        ("defaults/moved", [], ["'coil'", "(4.05, 2.5)", '"overlap"']),
        ("defaults/metres", [], ["40 m across", '"unit"']),
        ("reports/head", [], ["tolerance", "smaller unit", '"unit"']),
        ("reports/closed", [], ["line 4", "zero width"]),
    ],
)
def test_refusals(here, trial, options, words):
    said = cli("run", TRIALS / f"{trial}.toml", "--output", here / "o", *options, status=2).stderr
    assert all(word in said for word in words), said


@pytest.mark.parametrize(
    ("trial", "area"),
    [
        ("defaults/optional", pi * 0.02**2),
        ("defaults/outline", 2),
        ("reports/shrunk", pi * 0.01**2),
        ("reports/spare-arc", pi * 0.01**2),
    ],
)
def test_sound_drawings(trial, area):
    mesh = mesh_of(trial)
    assert mesh.measures.sum() == pytest.approx(area, rel=1e-11, abs=0) and not slips(mesh)
    assert mesh.deviation <= 1e-12 * np.ptp(mesh.points)


def test_files_are_read_once_and_may_be_missing_if_the_drawing_asks(tmp_path):
    text = 'If (FileExists("no.geo")) Include "no.geo"; EndIf Include "square.geo";\n'
    text += 'Field[1] = Structured; Field[1].FileName = "sizes.txt"; Field[1].TextFormat = 1;'
    (tmp_path / "d.geo").write_text(text + "Background Field = 1;")
    (tmp_path / "square.geo").write_text(SQUARE)
    (tmp_path / "sizes.txt").write_text("0 0 0\n1 1 1\n1 1 1\n0.05\n")
    checked = load_drawing(tmp_path / "d.geo")
    for path in tmp_path.iterdir():
        path.unlink()
    assert 800 < len(read_drawing(checked).mesh.cells) < 1100  # equilateral cells would be 924


def test_parameters_that_reach_the_drawing_and_those_that_do_not(tmp_path):
    text = """Delete All;
    DefineConstant[ halved = 1, copied = 1 ]; halved = halved / 2;
    old = copied; copied = 3 * old;
    If (!Exists(guarded)) guarded = 1; EndIf
    declared = DefineNumber[ 1, Name "declared" ];
    same = 2; lost = 1; lost *= 2; r~{1} = 1; r~{2} = 2;
    For i In {1:2}
    EndFor
    SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, halved * copied, guarded * declared};"""
    names = ["halved", "copied", "guarded", "declared", "same", "lost", "r_1", "r_2", "i", "Pi"]
    (tmp_path / "d.geo").write_text(text)
    mesh, used, *_ = read_drawing(tmp_path / "d.geo", dict.fromkeys(names, 2))
    assert used >= {"halved", "declared"} and "i" not in used
    assert mesh.measures.sum() == pytest.approx(24) and slips(mesh) == ["unused_parameter"] * 2
    assert [slip.text.split("'")[1] for slip in mesh.warnings] == ["lost", "r_1"]


PARTS = f"""{OCC}DefineConstant[ w = 3 ];
Rectangle(1) = {{1, 2, 0, w, 1}};
Rectangle(2) = {{4, 1, 0, 2, 3}}; Rectangle(3) = {{0, 0, 0, 9, 9}};
"""
COIL = 'Physical Surface("coil") = {1};\n'
REST = 'air() = Surface{:}; air() -= {1}; Physical Surface("air") = air();\n'
NAMING = {
    "named first": COIL + FRAGMENTS,
    "a variable": f'n = 1;{FRAGMENTS}coil() = {{2 * n - 1}}; Physical Surface("coil") = coil();',
    "found before": "c() = Surface In BoundingBox{0.9, 1.9, -1, 5, 3.1, 1};\n"
    f'{FRAGMENTS}Physical Surface("coil") = c();',
    "in a loop": f"For k In {{1:2}}\n{FRAGMENTS}EndFor\n" + COIL,
    "in a macro": "Macro Join\nCoherence;\nReturn\nCall Join;\n" + COIL,
    "an operand": f"{FRAGMENTS}Disk(20) = {{2, 2.5, 0, 0.1}};\n"
    "c() = BooleanDifference{ Surface{1}; Delete; }{ Surface{20}; Delete; };\n"
    'Physical Surface("coil") = c();',
}


@pytest.mark.parametrize("naming", NAMING)
def test_numbers_that_an_overlap_has_moved(tmp_path, naming):
    assert slips(drawn(tmp_path, PARTS + NAMING[naming] + REST, parameters={"w": 3.5})) == [
        "overlap"
    ]


@pytest.mark.parametrize(
    ("width", "text"),
    [
        (3, PARTS + NAMING["in a loop"] + REST),
        (3, PARTS + NAMING["an operand"] + REST),
        # Chosen by their place, after the overlap.
        (3.5, PARTS + FRAGMENTS + NAMING["found before"].replace(FRAGMENTS, "") + REST),
        # All pieces are taken, as Gmsh's window writes it.
        (3.5, PARTS + FRAGMENTS + "Extrude{0, 0, 1}{ Surface{1}; Surface{2}; Surface{3, 4}; }"),
        # The outer part loses a whole side to the inner.
        (
            3,
            SQUARE
            + "Rectangle(2) = {0, 0, 0, 2, 1};"
            + FRAGMENTS
            + COIL
            + "Physical Surface(5) = 2;",
        ),
    ],
    ids=range(5),
)
def test_numbers_that_stay_right(tmp_path, width, text):
    assert not drawn(tmp_path, text, parameters={"w": width}).warnings


def test_nested_parts_that_swap_their_numbers(tmp_path):
    text = OCC + "Disk(1) = {0, 0, 0, 1}; Disk(2) = {0, 0, 0, 3}; Disk(3) = {0, 0, 0, 2};\n"
    text += "BooleanFragments{ Surface{1, 3, 2}; Delete; }{}\n"
    mesh = drawn(tmp_path, text + "For k In {1:3}\nPhysical Surface(k) = {k};\nEndFor")
    assert mesh.measures[mesh.regions[1].members].sum() == pytest.approx(3 * pi)  # not 5 pi
    assert slips(mesh) == ["overlap"]


def problem(drawing, mesh="", rest='[boundary."*"]\ndirichlet = 0'):
    text = f'[mesh]\nfile = "d.geo"\n{mesh}\n[region."*"]\nmu = 1\n{rest}'
    return from_text(text, {"d.geo": drawing})._loaded.files.mesh


def test_a_scaling_factor_is_applied_once_or_refused():
    shrunk = SQUARE + "Mesh.ScalingFactor = 0.001;"
    assert problem(shrunk, 'unit = "mm"').points.max() == pytest.approx(1e-3)
    assert 100 < len(problem(shrunk, "size = 2e-4").cells) < 200
    with pytest.raises(InputError, match=r"Mesh\.ScalingFactor = 25\.4.*unit"):
        problem(SQUARE + "Mesh.ScalingFactor = 25.4;", 'unit = "mm"')


def test_a_group_off_the_mesh_is_refused_only_if_a_table_names_it():
    text = SQUARE + 'Circle(9) = {0, 0, 0, 3}; Physical Curve("band") = {1, 9};'
    with pytest.raises(InputError, match="'band', which does not lie wholly on the mesh"):
        problem(text, rest='[boundary."b*"]\nwhere = "y == 0"\ndirichlet = 0')


def test_periodic_sides_that_where_chooses_are_meshed_to_match(here):
    """u = y solves it. Only the left side has a fine corner, and `wall` holds both."""
    (here / "d.geo").write_text(SQUARE + 'MeshSize{1} = 0.05; Physical Curve("wall") = {2, 4};')
    (here / "p.toml").write_text("""
        mesh = { file = "d.geo", unit = "mm" }
        region."*" = { mu = 1 }
        boundary.ends = { where = "y == 0 or y == 0.001", dirichlet = "1000 * y" }
        boundary.wall = { where = "x < 0.0005", periodic = "right" }
        boundary.right = { where = "x == 0.001" }
        probe.p = [0.0003, 0.0004]""")
    cli("run", "p.toml", "--output", "o", "--max-levels", 1, "--degree", 1, "--no-plots")
    assert summary(here / "o")["probes"]["p"]["u"] == pytest.approx(0.4)


def test_the_unit_of_a_file_counts_unless_one_is_written_out():
    mesh = replace(BUILTIN["l-shape"](), unit="Millimetre")
    for line, factor in (("", 1e-3), ('unit = "m"', 1)):
        scaled = in_metres(read_description(f'[mesh]\nfile = "a.med"\n{line}', {}), mesh)
        assert scaled.points == pytest.approx(factor * mesh.points)
        assert len(scaled.warnings) == bool(line)


@pytest.mark.parametrize("spelling", ["w_1_2", "w_1~{k}", "w~{1}~{k}"])
def test_a_parameter_reaches_the_drawing_however_its_indices_are_spelt(spelling):
    shape = f"DefineConstant[{spelling} = 1];\nRectangle(1) = {{0, 0, 0, {spelling}, 1}};"
    text = '[parameters]\nw_1_2 = 2\n[mesh]\nfile = "d.geo"\n[region."*"]\nmu = "w_1_2"\n'
    problem = from_text(text + '[boundary."*"]\ndirichlet = 0', {"d.geo": f"{OCC}k = 2;\n{shape}"})
    assert problem._loaded.model.outline.extent[0] == pytest.approx(2)
