"""Studies: their runs, and what they keep, skip and replace."""

import html
import json
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from launching import BARE, ROOT, cli, column, patched, refusal, rows, summary
from problems import toml

from meshes.simplex.curves import Curves
from solver.cli import running
from solver.input.files import read_source
from solver.studies.earlier import source_digest
from solver.studies.plan import Manifest, combinations

# The energy is proportional to f^2 / k.
PROBLEM = toml(region='mu = "k"\nsource = "f"') + "[parameters]\nk = 1\nf = 1\n"
QUICK = ("--degree", 1, "--max-levels", 2)
TABLE = "H (A/m),B (T)\n0,0\n100,{}\n200,{}\n1000,1.5\n100000,2\n1000000,3.131\n"
SQUARE = """Point(1) = {0, 0, 0}; Point(2) = {a, 0, 0}; Point(3) = {a, a, 0}; Point(4) = {0, a, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};"""
DEVICE = {
    "p.toml": 'physics = "magnetostatics"\n[parameters]\nj = 1\n[mesh]\nfile = "d.geo"\n'
    '[region."*"]\nbh_curve = "t.csv"\ncurrent_density = "j"\n[boundary."*"]\ndirichlet = 0\n',
    "d.geo": 'Include "size.geo";\n' + SQUARE,
    "size.geo": "a = 1;\n",
    "t.csv": TABLE.format(0.5, 1),
}


def write(files, folder="."):
    for name, text in files.items():
        Path(folder, name).write_text(text)


def words(values, *more):
    return "study", "p.toml", "--set", values, *QUICK, *BARE, "--output", "s", *more


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def statuses():
    return [row["status"] for row in rows("s", "study.csv")]


def assert_energies_grow_with_the_square(name="f"):
    ratios = np.array(column("s", "energy", "study.csv")) / np.square(
        column("s", name, "study.csv")
    )
    assert ratios[0] < 0 and ratios == pytest.approx(ratios[0], rel=1e-4)


@pytest.fixture
def problem(here):
    write({"p.toml": PROBLEM})


def test_a_study_runs_every_combination_and_carries_on_past_a_failure(here):
    write({"p.toml": PROBLEM + '[probe]\n"=$p$" = [0.5, 0.5]\n'})
    done = cli(*words("k=1,-1,2", "--theta", "0.5,1"), status=1, fresh=True)
    table = rows("s", "study.csv")
    assert [(row["theta"], row["k"], row["status"]) for row in table] == [
        (theta, k, "failed" if k == "-1.0" else "budget")
        for theta in ("0.5", "1.0")
        for k in ("1.0", "-1.0", "2.0")
    ]
    assert done.stderr.count("not positive") == 2
    assert float(table[0]["'=$p$.u"]) == pytest.approx(2 * float(table[2]["'=$p$.u"]))
    assert not list(here.glob("s/*.png"))


def test_a_parameter_may_share_its_name_with_a_setting():
    cases = combinations("p", {"theta": "0.5,1", "bound": True}, {"theta": "1,max(2, 3)", "a": "4"})
    assert len(cases) == 4 and cases[1].label == "theta=0.5, set.theta=max(2, 3)"
    assert cases[1].settings == {"theta": 0.5, "bound": True}
    assert cases[1].parameters == {"theta": "max(2, 3)", "a": 4}


def test_mistakes_in_the_lists_are_refused_before_any_run(problem):
    assert "theta must be" in refusal(*words("k=1", "--theta", "0.5,2"))
    assert "no parameter 'q'" in refusal(*words("q=1,2"))
    many = ",".join(map(str, range(1, 102)))
    assert "limit of 10000" in refusal(*words(f"k={many}", "--set", f"f={many}"))
    assert not Path("s").exists()


def test_the_same_study_goes_on(problem):
    def skipped(values):
        return cli(*words(f"f={values}")).stdout.count("skipped")

    assert [skipped("1,2"), skipped("1,2,max(3, 1)"), skipped("4,2")] == [0, 2, 1]
    write({"p.toml": f"# A comment changes no result.\n{PROBLEM}"})
    shutil.rmtree("s/f=2")
    Path("s/f=4/summary.json").write_text("{")
    assert skipped("1,2,4") == 1
    assert_energies_grow_with_the_square()


@pytest.mark.parametrize(
    ("text", "values", "more"),
    [
        (PROBLEM.replace("k = 1", "k = 2"), "f=1,2", ()),
        (PROBLEM.replace("z-shape", "l-shape"), "k=3,4", ()),
        (PROBLEM, "f=2,3", ("--theta", 1)),
        (PROBLEM, "f=2,3", ("--set", "k=2")),
        (PROBLEM, "f=2,3", ("--probe", "p=0.5,0.5")),
    ],
    ids=["edited", "another", "setting", "parameter", "probe"],
)
def test_other_input_replaces_nothing_without_overwrite(problem, text, values, more):
    cli(*words("f=1,2"))
    before = contents("s")
    write({"p.toml": text})
    assert "--overwrite" in refusal(*words(values, *more))
    assert contents("s") == before


def test_overwrite_removes_the_earlier_study_and_no_file_of_the_users(problem, here):
    cli(*words("f=1,2,5"))
    cli(*words("f=1,2"))
    shutil.copytree("s/f=1", "s/backup")
    write({"notes.txt": "mine", "figure-1.png": "mine", "f=1/notes.txt": "mine"}, "s")
    write({"sweep.png": "stale", "convergence.pdf": "stale"}, "s")
    before = contents("s")
    assert "not positive" in refusal(*words("k=-1,-2", "--overwrite"))
    assert contents("s") == before
    cli(*words("f=2,3", "--set", "k=2", "--overwrite"))
    left = {path.name for path in here.glob("s/*")} - {"report.html", "study.csv", "study.json"}
    assert left == {"f=1", "f=2", "f=3", "backup", "notes.txt", "figure-1.png"}
    assert [path.name for path in here.glob("s/f=1/*")] == ["notes.txt"]
    assert summary("s/f=2")["energy"] == pytest.approx(2 * summary("s/backup")["energy"])


def test_a_users_run_in_the_studys_folder_is_not_replaced(problem):
    cli(*words("f=1,2"))
    cli("run", "p.toml", *QUICK, *BARE, "--output", "s/f=3")
    assert "f=3" in refusal(*words("f=1,2,3"))


def test_pictures_go_when_the_study_changes(problem, here):
    cli(*words("f=1,2"))
    write({"sweep.png": "of f=1,2"}, "s")
    cli(*words("f=1,2"))
    assert (here / "s/sweep.png").exists()
    cli(*words("f=2,1,3"))
    assert not (here / "s/sweep.png").exists() and "<img" not in Path("s/report.html").read_text()


def test_a_problem_that_has_failed_may_be_mended(problem):
    write({"p.toml": PROBLEM.replace("k = 1", "k = -1")})
    cli(*words("f=1,2"), status=2)
    write({"p.toml": PROBLEM})
    cli(*words("f=1,2"))
    assert statuses() == ["budget"] * 2 and not Manifest.read(Path("s")).failed


def test_a_slip_fails_its_run_unless_it_is_accepted(here):
    write({"p.toml": PROBLEM + "idle = 1\n"})
    cli(*words("idle=1,2"), status=2)
    assert statuses() == ["failed"] * 2 and "energy" not in rows("s", "study.csv")[0]
    cli(*words("idle=1,2", "--accept", "unused_parameter"))
    assert statuses() == ["budget"] * 2
    page = Path("s/report.html").read_text()
    assert "--accept unused_parameter" in page and "Accepted as unused_parameter" in page
    assert "--accept unused_parameter" in refusal(*words("idle=1,2"))
    write({"p.toml": f'accept = ["unused_parameter"]\n{PROBLEM}idle = 1\n'})
    assert cli(*words("idle=1,2")).stdout.count("skipped") == 2


def test_the_command_to_repeat_it_does_so(here):
    write({"-p.toml": PROBLEM})
    options = "--set", "f=1,2,1/2", "--probe", "e=100 mm,0.2", "--theta", "0.5,1", *QUICK, *BARE
    cli("study", "./-p.toml", *options, "--output", "s")
    command = html.unescape(re.search("<pre>(.*?)</pre>", Path("s/report.html").read_text())[1])
    said = cli(*shlex.split(command)[3:], "--no-plots", "--output", "s").stdout
    assert "--probe e=0.1,0.2" in command
    assert said.count("skipped") == 6 and "e.u" in rows("s", "study.csv")[0]


def test_results_hold_no_folder_names(here):
    (folder := here / "secret").mkdir()
    size = "DefineConstant[side = 1];\na = side;\n"
    write(DEVICE | {"size.geo": size}, folder)
    write({"p.toml": DEVICE["p.toml"].replace("j = 1", "j = 1\nside = 1")}, folder)
    options = "--set", "side=1,0", *QUICK, "--no-plots", "--output", folder / "s"
    cli("study", folder / "p.toml", *options, status=1)
    stored = contents(folder / "s")
    assert {"checkpoint.h5", "problem.json", "study.csv"} <= {path.name for path in stored}
    assert [path for path, data in stored.items() if b"secret" in data] == []
    assert "d.geo" in rows(folder / "s", "study.csv")[1]["message"]


EDIT_AFTER_EACH_RUN = """
import pathlib
from solver.cli import running
def editing(*arguments, execute=running.execute):
    for name in ("p.toml", "d.geo", "size.geo", "t.csv"):
        pathlib.Path(name).write_text("spoilt")
    return execute(*arguments)
running.execute = editing"""


def test_the_files_are_read_once_for_all_teams_and_any_change_is_noticed(here):
    write(DEVICE)
    cli(*words("j=1,2,3,4"), program=patched(EDIT_AFTER_EACH_RUN), ranks=2)
    assert_energies_grow_with_the_square("j")
    assert Path("t.csv").read_text() == "spoilt"
    for edit in ({"t.csv": TABLE.format(0.25, 0.5)}, {"size.geo": "a = 2;\n"}):
        write(DEVICE | edit)
        assert "have changed" in refusal(*words("j=1,2,3,4"))
    write(DEVICE)
    assert cli(*words("j=1,2,3,4")).stdout.count("skipped") == 4


def test_a_mesh_file_is_read_once_and_is_part_of_the_digest(here):
    cli("examples", "c-core", ".")
    source = read_source("c-core.toml", {})
    for path in here.iterdir():
        path.unlink()
    assert source.files({"current": 1}).mesh.cells.size
    assert source_digest([source]) == source_digest([read_source("c-core", {})])
    mesh, (first, second, *rest) = source.shape, source.shape.regions
    recut = (
        replace(first, members=first.members[:-1]),
        replace(second, members=np.append(first.members[-1], second.members)),
    )
    changes = [
        {},
        {"points": mesh.points + 1e-9},
        {"regions": (*recut, *rest)},
        {"regions": (replace(first, tag=99), second, *rest)},
        *({"curves": Curves(np.array([0]), np.full((1, 3, 2), b))} for b in (0.1, 0.2)),
    ]
    digests = {source_digest([replace(source, shape=replace(mesh, **c))]) for c in changes}
    assert len(digests) == len(changes)


def test_the_order_of_regions_is_part_of_the_digest(problem):
    source = read_source("p.toml", {})
    a, b = "[region.a]\nmu = 1\nsource = 2\n", "[region.b]\nmu = 2\n"
    texts = a + b, "[region.a]\nsource = 2.0\nmu = 1\n" + b, b + a
    first, respelt, reordered = (source_digest([replace(source, text=text)]) for text in texts)
    assert first == respelt != reordered


def test_a_study_of_release_1_1_goes_on(here):
    shutil.copytree(ROOT / "tests/fixtures/study-1.1", here, dirs_exist_ok=True)
    command = "study", "p.toml", "--degree", 1, "--max-levels", 1, *BARE, "--output", "s"
    text, before = Path("p.toml").read_text(), contents("s")
    write({"p.toml": text.replace("mu = 1", "mu = 2")})
    assert "--overwrite" in refusal(*command, "--set", "f=3,4") and contents("s") == before
    write({"p.toml": f'accept = ["crack"]\n{text}'})
    assert cli(*command, "--set", "f=2,3").stdout.count("skipped") == 1
    assert cli(*command, "--set", "f=1,2,3").stdout.count("skipped") == 3


def test_ranks_work_on_separate_runs(problem):
    said = cli(*words("k=1,2,-1,4,5"), ranks=3, status=1)
    assert re.findall(r"\[(\d)/5\]", said.stdout) == list("1245")
    assert "[3/5] k=-1: failed" in said.stderr
    runs = {k: summary(f"s/k={k}") for k in (1, 2, 4, 5)}
    assert [len(run["cells_per_rank"]) for run in runs.values()] == [1, 1, 1, 2]
    assert [run["energy"] * k for k, run in runs.items()] == pytest.approx([runs[1]["energy"]] * 4)
    assert cli(*words("k=1,2,-1,4,5"), status=1).stdout.count("skipped") == 4


TROUBLE_AT_THE_FIFTH_RUN = """
import signal
from solver.cli import running
def troubled(files, *rest, start=running.start):
    if files.parameters["f"] in (5, 7):
        {}
    return start(files, *rest)
running.start = troubled"""


@pytest.mark.parametrize(
    ("trouble", "status"),
    [
        ("signal.raise_signal(signal.SIGTERM)", 143),
        ("signal.raise_signal(signal.SIGKILL)", None),
        ("raise OSError(28, 'No space left on device', 'levels.csv')", 1),
    ],
    ids=["stopped", "killed", "full disk"],
)
def test_each_run_is_recorded_as_it_ends(problem, trouble, status):
    """The first team has the odd runs, and would meet the other only after the eighth."""
    command = words(f"f={','.join(map(str, range(1, 11)))}")
    cli(*command, program=patched(TROUBLE_AT_THE_FIFTH_RUN.format(trouble)), ranks=2, status=status)
    if status == 143:
        assert statuses()[::2] == ["budget"] * 2 + ["pending"] * 3
    said = cli(*command).stdout
    assert [f"f={f}: already" in said for f in (1, 3, 5, 7)] == [True, True, False, False]
    assert_energies_grow_with_the_square()


def test_an_interrupted_overwrite_leaves_no_earlier_number(problem, monkeypatch):
    cli(*words("f=1,2,3"))
    write({"p.toml": PROBLEM.replace("k = 1", "k = 2")})

    def then_stop(run, results, console, *rest, execute=running.execute):
        ending = execute(run, results, console, *rest)
        console.signal = 2
        return ending

    with monkeypatch.context() as patch:
        patch.setattr(running, "execute", then_stop)
        assert "without --overwrite" in cli(*words("f=1,2,3", "--overwrite"), status=130).stderr
    assert statuses() == ["budget", "pending", "pending"]
    assert list(json.loads(Path("s/study.json").read_text())["finished"]) == ["f=1"]
    assert cli(*words("f=1,2,3")).stdout.count("skipped") == 1
    assert_energies_grow_with_the_square()
