"""Drawings that are wrong, do too much, or were saved in odd ways; and Gmsh's process."""

import re
import subprocess
import sys

import pytest
from drawn import FRAGMENTS, OCC, SQUARE, drawn

from meshes.drawings import process
from meshes.drawings.reading import read_drawing
from meshes.drawings.staging import staged
from meshes.initial.data import MeshError

TWO = SQUARE + "Disk(2) = {0.5, 0.5, 0, 0.2};\n"
BAD = {
    "d.geo: line 3: Gmsh says: syntax error": SQUARE + "Point(9) = {0, 0 0};",
    "line 4: Gmsh says: Unknown variable 'w'": SQUARE + "General.Verbosity = 0;\nx = w;",
    "line 3: Gmsh says: the drawing stops at Exit": SQUARE + "Exit;",
    "line 4: Gmsh says: the drawing stops at Abort": SQUARE + "If (1)\nAbort;\nEndIf",
    "no surface or volume": "// nothing yet\n",
    "surfaces 1 and 2 overlap": TWO,
    "volumes 1 and 2 overlap": OCC + "Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {0.9, 0, 0, 1, 1, 1};",
    "is in no physical group": TWO + FRAGMENTS + 'Physical Surface("a") = {2};',
    "'a' lists surface 1, which does not exist": TWO + FRAGMENTS + 'Physical Surface("a") = {1};',
    "line 3: a string starts here": SQUARE + 'Physical Surface("a) = {1};',
    "Use straight quotes": SQUARE + "Physical Surface(“a”) = {1};",
    "there is no file 'part.step'": 'Merge "part.step";',
    "could not mesh surface 1": "Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {0, 1, 0};"
    "Point(4) = {1, 1, 0}; For k In {1:4}\nLine(k) = {k, k % 4 + 1};\nEndFor\n"
    "Curve Loop(1) = {1:4}; Plane Surface(1) = {1};",
    "includes itself": 'Include "d.geo";',
}


@pytest.mark.parametrize(("message", "text"), BAD.items(), ids=range(len(BAD)))
def test_bad_drawings(tmp_path, message, text):
    with pytest.raises(MeshError, match=re.escape(message)):
        drawn(tmp_path, text)


def test_parts_that_touch_get_a_warning_and_parts_apart_do_not(tmp_path):
    def rotor_in_stator(radius):
        text = "Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1};\n"
        text += "BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }\n"
        text += f"Disk(5) = {{0, 0, 0, {radius}}};\n"
        return drawn(tmp_path, OCC + text + "Rotate{{0, 0, 1}, {0, 0, 0}, 0.2}{ Surface{5}; }")

    (warning,) = rotor_in_stator(1).warnings
    assert "surfaces 1 and 5 touch" in warning
    assert not rotor_in_stator(0.999).warnings


@pytest.mark.parametrize(
    "line",
    [
        'SystemCall "touch made";',
        'System /* now */ StrCat("touch ", "made");',
        'NonBlockingSystemCall "touch made";',
        'OnelabRun("a", "touch made");',
        'Save "made.msh";',
        'Print "made.png";',
        'CreateDir "made";',
        'Printf("%g", (1)) >> "made";',
        "Plugin(NewView).Run;",
        "Field[1] = ExternalProcess;",
        'General.LogFileName = "made";',
        'S2N["Sa" + "ve"] "made.msh";',
        'Include StrCat("a", ".geo");',
        "a() = ShapeFromFile(name);",
        'Merge "script.py";',
        "If (0) s = \"EndIf Save 'made.msh'; //\"; EndIf",
    ],
)
@pytest.mark.parametrize("loading", ["Include", "Merge"])
def test_commands_are_refused_before_anything_runs(tmp_path, monkeypatch, line, loading):
    monkeypatch.setattr(subprocess, "Popen", None)
    (tmp_path / "script.py").touch()
    (tmp_path / "inner.geo").write_text(f"// a comment\n{line}")
    with pytest.raises(MeshError, match=r"d\.geo: inner\.geo, line 2: "):
        drawn(tmp_path, f'{SQUARE}{loading} "inner.geo";')


def test_harmless_uses_of_those_words(tmp_path):
    text = SQUARE + '// Save "x";\n/* SystemCall "x"; */ Saved = 1; System = 2; Print() = {1};\n'
    text += 'Macro Save\nMyPlugin = System > 1; Return\nCall Save; Printf("Exit; %g", Print(0));\n'
    text += 'If (0) Abort; EndIf Physical Surface("Save // Plugin") = {1};'
    assert drawn(tmp_path, text).regions[0].name == "Save // Plugin"


def test_an_option_file_beside_the_drawing_is_not_run(tmp_path):
    (tmp_path / "d.geo.opt").write_text("Disk(2) = {5, 5, 0, 1};\n")
    assert drawn(tmp_path, SQUARE).measures.sum() == pytest.approx(1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_give_the_same_script(tmp_path, encoding, newline):
    text = SQUARE + 'Physical Surface("Läufer") = {1}; // no final newline'
    copies = []
    for name, data in ("a", text.encode()), ("b", text.replace("\n", newline).encode(encoding)):
        (tmp_path / name).mkdir()
        (tmp_path / f"{name}.geo").write_bytes(data)
        staged(tmp_path / f"{name}.geo", tmp_path / name)
        copies.append([file.read_bytes() for file in (tmp_path / name).iterdir()])
    assert copies[0] == copies[1]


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
    mesh = drawn(tmp_path, OCC + 'v() = ShapeFromFile("a.brep");', unit="m")
    assert mesh.measures.sum() == pytest.approx(6000) and not mesh.warnings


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


def test_the_launcher_s_variables_do_not_reach_gmsh(tmp_path, monkeypatch):
    monkeypatch.setenv("PMI_KVSNAME", "job")
    text = SQUARE + 'Physical Surface(StrCat("in", GetEnv("PMI_KVSNAME"))) = {1};'
    assert drawn(tmp_path, text).regions[0].name == "in"


NAMING = {
    "numbers": ("", "", "{1}", "{2}"),
    "variables": ("coil = 1; core() = {2};", "", "{coil}", "core()"),
    "arithmetic": ("n = 1;", "", "{2 * n - 1}", "{n + 1:2}"),
    "moved": ("", "Translate{5, 0, 0}{ Surface{:}; }", "{1}", "{2}"),
}


def overlap_warned(folder, width, before, after, coil, core):
    (path := folder / "d.geo").write_text(f"""SetFactory("OpenCASCADE"); DefineConstant[ w = 1 ];
    Rectangle(1) = {{1, 2, 0, w, 1}}; Rectangle(2) = {{4, 1, 0, 2, 3}};
    Rectangle(3) = {{0, 0, 0, 9, 9}}; {before}
    BooleanFragments{{ Surface{{:}}; Delete; }}{{}} {after}
    air() = Surface{{:}}; air() -= {{1, 2}};
    Physical Surface("coil") = {coil}; Physical Surface("core") = {core};
    Physical Surface("air") = air();""")
    warnings = read_drawing(path, {"w": width}).mesh.warnings
    return any("may be the wrong part" in warning for warning in warnings)


@pytest.mark.parametrize("naming", NAMING)
@pytest.mark.parametrize(("width", "warned"), [(3, False), (3.5, True)])
def test_names_that_an_overlap_has_moved_are_warned_of(tmp_path, width, warned, naming):
    assert overlap_warned(tmp_path, width, *NAMING[naming]) == warned


def test_parts_that_are_apart_or_chosen_after_the_overlap_are_not_warned_of(tmp_path):
    assert not overlap_warned(tmp_path, 2, *NAMING["numbers"])
    assert not overlap_warned(tmp_path, 3.5, "a = 2; b = 1;", "a = 1; b += 1;", "{a}", "{b}")
