"""Drawings that are wrong, do too much, or were saved in odd ways; and Gmsh's process."""

import re
import resource
import subprocess
import sys
import tempfile

import pytest
from drawn import FRAGMENTS, OCC, SQUARE, drawn, slips

from meshes.drawings import process
from meshes.drawings.reading import read_drawing
from meshes.drawings.staging import load_drawing
from meshes.initial.data import MeshError

TWO = SQUARE + "Disk(2) = {0.5, 0.5, 0, 0.2};\n"
BAD = {
    "d.geo: line 3: Gmsh says: syntax error": SQUARE + "Point(9) = {0, 0 0};",
    "line 4: Gmsh says: Unknown variable 'w'": SQUARE + "General.Verbosity = 0;\nx = w;",
    "line 3: Gmsh says: the drawing stops at Exit": SQUARE + "Exit;\nDisk(2) = {5, 5, 0, 1};",
    "line 4: Gmsh says: the drawing stops at Abort": SQUARE + "If (1)\nAbort;\nEndIf x = 1;",
    "no surface or volume": "// nothing yet\n",
    "surfaces 1 and 2 overlap": TWO,
    "volumes 1 and 2 overlap": OCC + "Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {0.9, 0, 0, 1, 1, 1};",
    "surfaces 1 and 3 overlap": SQUARE + "Rectangle(3) = {0, 0, 0, 1, 1};",
    "plane z = const": SQUARE + "Rotate{{1, 0, 0}, {0, 0, 0}, 0.1}{ Surface{1}; }",
    "is in no physical group": TWO + FRAGMENTS + 'Physical Surface("a") = {2};',
    "'a' lists surface 1, which does not exist": TWO + FRAGMENTS + 'Physical Surface("a") = {1};',
    "line 3: a string starts here": SQUARE + 'Physical Surface("a) = {1};',
    "Use straight quotes": SQUARE + "Physical Surface(“a”) = {1};",
    "there is no file 'part.step'": 'Merge "part.step";',
    "could not mesh surface 1": "Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {0, 1, 0};"
    "Point(4) = {1, 1, 0}; For k In {1:4}\nLine(k) = {k, k % 4 + 1};\nEndFor\n"
    "Curve Loop(1) = {1:4}; Plane Surface(1) = {1};",
    "line 4: Gmsh says: Cannot bind multiple surfaces to single tag 4. The result is in": SQUARE
    + "Rectangle(2) = {0.4, -1, 0, 0.2, 3};\n"
    "BooleanDifference(4) = { Surface{1}; }{ Surface{2}; };",
    "line 5: Gmsh says: syntax error": SQUARE
    + "a = 1; For k In {1:2} a += k; EndFor\nb = {1,\n2 3};",
    "the drawing's own mesh size asks for about 2e+12 cells": SQUARE + "MeshSize{:} = 1e-6;",
    "includes itself": 'Include "d.geo";',
}


@pytest.mark.parametrize(("message", "text"), BAD.items(), ids=range(len(BAD)))
def test_bad_drawings(tmp_path, message, text):
    with pytest.raises(MeshError, match=re.escape(message)):
        drawn(tmp_path, text)


def test_parts_that_touch_are_a_slip_and_parts_apart_do_not(tmp_path):
    def rotor_in_stator(radius):
        text = "Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1};\n"
        text += "BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }\n"
        text += f"Disk(5) = {{0, 0, 0, {radius}}};\n"
        return drawn(tmp_path, OCC + text + "Rotate{{0, 0, 1}, {0, 0, 0}, 0.2}{ Surface{5}; }")

    (warning,) = rotor_in_stator(1).warnings
    assert warning.name == "crack" and "surfaces 1 and 5 touch" in warning.text
    assert not rotor_in_stator(0.999).warnings


def test_an_option_file_beside_the_drawing_is_not_run(tmp_path):
    (tmp_path / "d.geo.opt").write_text("Disk(2) = {5, 5, 0, 1};\n")
    assert drawn(tmp_path, SQUARE).measures.sum() == pytest.approx(1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_give_the_same_script(tmp_path, encoding, newline):
    text = SQUARE + 'Physical Surface("Läufer") = {1}; // no final newline'
    (tmp_path / "a.geo").write_bytes(text.encode())
    (tmp_path / "b.geo").write_bytes(text.replace("\n", newline).encode(encoding))
    assert load_drawing(tmp_path / "a.geo").files == load_drawing(tmp_path / "b.geo").files


def test_paths_as_on_windows_and_the_line_in_an_include(tmp_path):
    (tmp_path / "My Parts").mkdir()
    part = tmp_path / "My Parts" / "Part.geo"
    part.write_bytes((SQUARE + 'Physical Surface("Läufer") = {1};').encode("cp1252"))
    text = r'Include "my parts\PART.GEO";'
    assert drawn(tmp_path, text).regions[0].name == "Läufer"
    part.write_text("/* one\ntwo */\nPoint(1) = {;")
    with pytest.raises(MeshError, match=r"d\.geo: Part\.geo, line 3: Gmsh says"):
        drawn(tmp_path, text)


def test_a_step_file_is_converted_to_the_drawing_s_unit(tmp_path):
    make = "import gmsh; gmsh.initialize([], False); gmsh.model.occ.addBox(0, 0, 0, 10, 20, 30);"
    make += "gmsh.model.occ.synchronize(); gmsh.write('a.step'); gmsh.write('a.brep')"
    subprocess.run([sys.executable, "-c", make], cwd=tmp_path, check=True, capture_output=True)
    mesh = drawn(tmp_path, 'Merge "a.step";', unit="m")
    assert mesh.measures.sum() == pytest.approx(6e-6)
    assert "a.step is in mm, and was converted to m" in mesh.warnings[0]
    mesh = drawn(tmp_path, 'Geometry.OCCTargetUnit = "CM"; Merge "a.step";', unit="m")
    assert mesh.measures.sum() == pytest.approx(6) and mesh.unit == "cm"
    mesh = drawn(tmp_path, 'Geometry.OCCScaling = 0.001; Merge "a.step";', unit="m")
    assert slips(mesh) == ["unit"] and "OCCScaling" in mesh.warnings[0].text
    mesh = drawn(tmp_path, OCC + 'v() = ShapeFromFile("a.brep");', unit="m")
    assert mesh.measures.sum() == pytest.approx(6000) and not mesh.warnings


def test_a_size_is_refused_by_the_area_and_not_by_the_extent(tmp_path, monkeypatch):
    monkeypatch.setenv(process.SECONDS, "30")
    sliver = (
        OCC + "Rectangle(1) = {0, 0, 0, 1, 1e-3}; Rotate{{0, 0, 1}, {0, 0, 0}, 1}{ Surface{1}; }"
    )
    assert drawn(tmp_path, sliver, size=7e-4).measures.sum() == pytest.approx(1e-3)
    with pytest.raises(MeshError, match=r"size under \[mesh\] asks for about 3e\+10 cells"):
        drawn(tmp_path, OCC + "Box(1) = {0, 0, 0, 1, 1, 1};", size=1e-3)


@pytest.mark.parametrize("most", [100, 3000], ids=["request", "reply"])
def test_a_full_temporary_folder_is_named(tmp_path, monkeypatch, most):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (tmp_path / "d.geo").write_text(SQUARE)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(MeshError, match=f"temporary folder {re.escape(str(tmp_path))}: .*TMPDIR"):
        try:
            resource.setrlimit(resource.RLIMIT_FSIZE, (most, limits[1]))
            read_drawing(tmp_path / "d.geo", size=0.1)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_the_launcher_s_variables_do_not_reach_gmsh(tmp_path, monkeypatch):
    (tmp_path / "gmsh.py").write_text("import os\nraise OSError(os.getenv('PMI_KVSNAME', 'unset'))")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("PMI_KVSNAME", "job")
    with pytest.raises(MeshError, match=r"\(unset\)"):
        drawn(tmp_path, SQUARE)


def test_the_limit_on_time(tmp_path, monkeypatch):
    monkeypatch.setenv(process.SECONDS, "0.5")
    with pytest.raises(MeshError, match=f"within 0.5 s.*{process.SECONDS}"):
        drawn(tmp_path, SQUARE + "Sleep 60;")


def test_the_limit_on_memory(tmp_path, monkeypatch):
    monkeypatch.setenv(process.GIGABYTES, "0.6")
    with pytest.raises(MeshError, match=f"out of memory.*{process.GIGABYTES}"):
        drawn(tmp_path, SQUARE + "Transfinite Curve{:} = 20000; Transfinite Surface{1};")


@pytest.mark.parametrize(
    ("failure", "advice"),
    [
        ("ModuleNotFoundError(\"No module named 'gmsh'\")", r'install "picard-afem\[drawings\]"'),
        ("OSError('libGLU.so.1: cannot open')", r"libGLU\.so\.1.*apt-get install libglu1-mesa"),
    ],
)
def test_without_gmsh_the_message_says_what_to_install(tmp_path, monkeypatch, failure, advice):
    (tmp_path / "gmsh.py").write_text(f"raise {failure}")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(MeshError, match=advice):
        drawn(tmp_path, SQUARE)
