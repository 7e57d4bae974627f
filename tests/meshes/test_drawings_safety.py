"""A drawing can neither write files, run programs, nor tell about the machine."""

import random
import re
import subprocess
import sys
import time
import tracemalloc

import pytest
from drawn import SQUARE, drawn

from meshes.drawings.script import Script
from meshes.drawings.staging import load_drawing
from meshes.initial.data import MeshError


def load(folder, text):
    (folder / "d.geo").write_text(text)
    return load_drawing(folder / "d.geo")


@pytest.mark.parametrize(
    "line",
    [
        'SystemCall "touch made";',
        'System /* now */ StrCat("touch ", "made");',
        'If (1) NonBlockingSystemCall "touch made"; EndIf',
        'ThruSections k++ SystemCall "touch made";',
        'Print "made.png";',
        'CreateDir "made";',
        'CommandOfALaterGmsh "made";',
        'SendToServer View[0] "made";',
        'Printf("%g", (1)) >> "made";',
        "Field[1] = ExternalProcess;",
        'Field[1].FileName = StrCat("a", ".bin");',
        'S2N["Sa" + "ve"] "made.msh";',
        'S2N["General"][0].LogFileName = "made";',
        'Include StrCat("a", ".geo");',
        "a() = ShapeFromFile(name);",
        "a = FileExists(name);",
        'Merge "script.py";',
        'If (0) a = EndIf2Print "made";',
        "For k In {1:3 Recombine };",
    ],
)
@pytest.mark.parametrize("loading", ["Include", "Merge"])
def test_commands_are_refused_without_gmsh(tmp_path, line, loading):
    (tmp_path / "script.py").touch()
    (tmp_path / "inner.geo").write_text(f"// a comment\n{line}")
    with pytest.raises(MeshError, match=r"d\.geo: inner\.geo, line 2: "):
        load(tmp_path, f'{SQUARE}{loading} "inner.geo";')


@pytest.mark.parametrize(
    ("word", "line"),
    [
        ("General.LogFileName", 'General[2 - 2] . LogFileName = "MADE";'),
        ("General.ExecutableFileName", "Warning(General.ExecutableFileName);"),
        ("Solver.Executable0", 'Solver.Executable0 = "MADE";'),
        ("GetEnv", 'If (0) name = "HOME"; Warning(GetEnv(name)); EndIf'),
        ("TotalMemory", "a() = {0 ... TotalMemory};"),
        ("Plugin", "Plugin(NewView).Run;"),
        ("TransformMesh", "Mesh 2; TransformMesh{2, 0, 0, 0, 0, 2, 0, 0, 0, 0, 2, 0};"),
    ],
)
def test_options_and_reserved_words_that_are_not_listed(tmp_path, word, line):
    (made := tmp_path / "made").write_text("precious")
    with pytest.raises(MeshError, match=rf"^d\.geo: line 3: .*{word} is not allowed"):
        drawn(tmp_path, SQUARE + line.replace("MADE", str(made)))
    assert made.read_text() == "precious"


def test_harmless_words_and_options(tmp_path):
    text = f"""{SQUARE}// Save "x";
    /* SystemCall "x"; */ Saved = 1; System = 2; Print() = {{1}}; S2N["a"] = 3;
    Macro Save
      MyPlugin = System > 1; Return
    Call Save; Printf("Exit; %g", Print(0)); If (0) Abort; EndIf
    General.Axes = 1; General.AxesLabelX = "x"; General.Color.Background = White;
    Geometry.PointNumbers = 1; Geometry.Color.Points = {{1, 2, 3}}; Color Red {{ Surface{{1}}; }}
    Mesh.Smoothing = 2; Mesh.MshFileVersion = 2.2; Solver.AutoMesh = 2; View[3].Name = "B";
    DefineConstant[ n = {{3, Name "Input/n", Choices{{3, 4}},
      Help "The Return
      conductor"}} ];
    Transfinite Curve{{1}} = n Using Progression a;
    View "size" {{ SP(0, 0, 0){{1}}; }}; Background Mesh View[0];
    Physical Surface(StrCat(CurrentDirectory, "Save // Else Plugin")) = {{1}};
    Mesh 2; Save StrCat(StrPrefix(General.FileName), ".msh"); Save "{tmp_path}/made.msh"; Exit;"""
    mesh = drawn(tmp_path, text)
    assert mesh.regions[0].name == "Save // Else Plugin" and not mesh.warnings
    assert [path.name for path in tmp_path.iterdir()] == ["d.geo"]


def test_text_in_strings_is_never_run(tmp_path):
    """Gmsh loses count of the quotes as it skips a block, and resumes macros at a line's start."""
    text = f"""{SQUARE}If (0) s = E"EndIf Error('skipped'); //"; EndIf
    Macro M s = "
    Error('resumed'); //";
    Return
    Call M;"""
    with pytest.raises(MeshError, match=r"^(?!.*(skipped|resumed)).*line 7: .*Unknown variable"):
        drawn(tmp_path, text + " x = w;")


def test_lists_are_only_numbers_and_are_not_quoted(tmp_path):
    text = SQUARE + 'r() = ListFromFile("r.txt"); Dilate{{0, 0, 0}, r(2)}{ Surface{1}; }'
    for data in ("1\n1,5", "1\nsecret 2", "1\nnan", "1\n2mm"):
        (tmp_path / "r.txt").write_text(data)
        with pytest.raises(MeshError, match=r"line 3: line 2 of r\.txt") as error:
            load(tmp_path, text)
        assert data[2:] not in str(error.value).partition("d.geo")[2]
    (tmp_path / "r.txt").write_bytes("-1\t.5\r\n+3e0".encode("utf-16"))
    assert drawn(tmp_path, text).measures.sum() == pytest.approx(9)


@pytest.mark.parametrize("text", ["secret words;", "a = secret;"])
def test_an_included_file_that_is_no_script_is_not_quoted(tmp_path, text):
    (tmp_path / "private.txt").write_text(text)
    with pytest.raises(MeshError, match=r"private\.txt, line 1: (?!.*secret)"):
        drawn(tmp_path, SQUARE + 'Include "private.txt";')


def test_landlock_keeps_a_process_to_its_folder(tmp_path):
    (tmp_path / "inside").mkdir()
    (tmp_path / "precious").write_text("precious")
    program = """
import os, sys
from pathlib import Path
from meshes.drawings.worker import confine
os.chdir(sys.argv[1])
if not confine(Path("inside")):
    sys.exit(77)
Path("inside/made").write_text("made")
for deed in ("open('precious', 'w')", "os.truncate('precious', 0)", "os.remove('precious')",
             "open('new', 'x')", "os.mkdir('new')", "os.execv(sys.executable, ['python', '-V'])"):
    try:
        eval(deed)
    except PermissionError:
        print("refused")
"""
    done = subprocess.run([sys.executable, "-c", program, tmp_path], capture_output=True, text=True)
    if done.returncode == 77:
        pytest.skip("this system has no Landlock")
    assert done.stdout.split() == ["refused"] * 6, done.stderr
    assert (tmp_path / "inside" / "made").read_text() == "made"

    # A stand-in for a Gmsh that has got out of hand.
    (tmp_path / "gmsh.py").write_text(
        f"def initialize(*_, **__):\n    open({str(tmp_path / 'precious')!r}, 'w')"
    )
    with pytest.MonkeyPatch.context() as patch, pytest.raises(MeshError, match="Permission denied"):
        patch.setenv("PYTHONPATH", str(tmp_path))
        drawn(tmp_path, SQUARE)
    assert (tmp_path / "precious").read_text() == "precious"


WORDS = """; ; ; ( ) [ ] { } = += ++ , . ~ : ... > " ' /* */ // 1 2.5 "d.geo" "x" "EndIf" a b
If Else EndIf For In EndFor Macro Return Include Merge ListFromFile FileExists Field FileName
General View Save SystemCall Mesh Exit Delete All S2N Printf Physical Surface SetFactory
BooleanFragments Extrude DefineNumber DefineConstant Recombine Using é"""


def test_any_text_is_copied_or_refused(tmp_path):
    choose, words, copied = random.Random(0), [*WORDS.split(), "\n"], 0
    for _ in range(1200):
        try:
            files = load(tmp_path, " ".join(choose.choices(words, k=choose.randint(1, 12)))).files
        except MeshError:
            continue
        copied += 1
        (copy,) = files.values()
        tokens = " ".join(token.text for token in Script(copy.decode(), "").tokens)
        assert not re.search(r'(^|[;})]) ?(SystemCall|Save|Include|Merge) "(x|d.geo)"', tokens)
    assert copied > 200


@pytest.mark.parametrize("part", ["a[", "a = b + a; b = a;", "Mesh 2 ", "Extrude{ Surface{"])
def test_long_and_deep_texts_take_little_time_and_memory(tmp_path, part):
    tracemalloc.start()
    start = time.process_time()
    try:
        load(tmp_path, SQUARE + part * 1500 + ";")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert time.process_time() - start < 2 and peak < 2e7
