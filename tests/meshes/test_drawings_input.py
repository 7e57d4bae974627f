"""Drawings in problem files and on the command line."""

import re
import signal
import subprocess
import sys
import time

from mpi4py import MPI

import psutil
import pytest
from drawn import OCC, SQUARE, drawn
from launching import BARE, ROOT, cli

from meshes.drawings import process
from solver.input.description import read_description
from solver.input.files import read_files
from solver.runtime.errors import InputError

PROBLEM = """
[mesh]
file = "D.GEO"
unit = "mm"
[region.domain]
mu = 1
source = 1
[boundary.rim]
dirichlet = 0
[parameters]
base = 1
radius = "2 * base"
fixed = 1
"""
DISC = OCC + "DefineConstant[ radius = 1 ]; fixed = 1;\n"
DISC += 'Disk(1) = {0, 0, 0, radius * fixed}; Physical Curve("rim") = {1};'


def test_parameters_reach_the_drawing(tmp_path):
    (tmp_path / "p.toml").write_text(PROBLEM)
    (tmp_path / "d.geo").write_text(DISC)
    files = read_files(tmp_path / "p.toml", {"base": 3}, MPI.COMM_SELF)
    assert files.mesh.points.max() == pytest.approx(0.006) and not files.mesh.warnings


@pytest.mark.parametrize("mesh", ['file = "a.msh"', 'builtin = "l-shape"'])
def test_size_is_only_for_drawings(mesh):
    with pytest.raises(InputError, match="size is for a drawing"):
        read_description(f"[mesh]\n{mesh}\nsize = 1", {})


def test_the_manual_s_example(here):
    text = (ROOT / "docs" / "drawings.md").read_text(encoding="utf-8")
    drawing, problem = (re.search(rf"```{kind}\n(.*?)```", text, re.S)[1] for kind in ("c", "toml"))
    (here / "cable.geo").write_text(drawing)
    (here / "cable.toml").write_text(problem)
    mesh = read_files("cable.toml", {"offset": 4}, MPI.COMM_SELF).mesh
    assert mesh.measures.sum() == pytest.approx(3.141592653589793e-4, rel=1e-11, abs=0)
    assert not mesh.warnings
    said = cli("inspect", "cable.geo").stdout
    assert "Follows the drawing to" in said and "wire" in said


COUNTING = """
import sys
from meshes.drawings import process
make = process.tempfile.mkdtemp
def counting(prefix):
    if "drawing" in prefix:
        print("request", "after" if "mpi4py" in sys.modules else "ahead", flush=True)
    return make(prefix=prefix)
process.tempfile.mkdtemp = counting
import solver.__main__
"""


@pytest.mark.parametrize(
    ("words", "ranks", "when"),
    [
        (["run", "motor", "--set", "angle=3"], 2, "ahead"),
        (["run", "motor", "--set", "angle=6/2"], 1, "after"),
        (
            ["study", ROOT / "tests/fixtures/trials/reports/tube-a.fem", "--set", "I=1,2"],
            1,
            "ahead",
        ),
    ],
)
def test_gmsh_is_asked_once_and_if_possible_before_mpi_starts(here, words, ranks, when):
    brief = "--degree", 1, "--max-levels", 1, *BARE
    said = cli(*words, *brief, program=("-c", COUNTING), ranks=ranks, status=None)
    assert said.returncode in (0, 3), said.stderr
    assert re.findall(r"request (\w+)", said.stdout) == [when]


def test_one_process_serves_all_drawings_and_is_replaced_if_it_dies(tmp_path):
    drawn(tmp_path, SQUARE + "Mesh.MeshSizeMax = 0.1;")
    first = process.worker.process
    assert len(drawn(tmp_path, SQUARE + "a = 1;").cells) < 50 and process.worker.process is first
    first.kill()
    first.wait()
    assert drawn(tmp_path, SQUARE + "a = 2;").measures.sum() == pytest.approx(1)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_gmsh_ends_with_the_solver(here, number):
    (here / "p.toml").write_text(PROBLEM)
    (here / "d.geo").write_text(SQUARE + "Sleep 60;")
    command = [sys.executable, "-m", "solver", "run", str(here / "p.toml"), "--output", here / "o"]
    with subprocess.Popen(command, cwd=ROOT) as run:
        workers = []
        while not workers and run.poll() is None:
            time.sleep(0.2)
            children = psutil.Process(run.pid).children()
            workers = [child for child in children if "meshes.drawings.worker" in child.cmdline()]
        time.sleep(0.1)
        run.send_signal(number)
        assert run.wait(10) == (130 if number == signal.SIGINT else -number)
    deadline = time.monotonic() + 10
    with pytest.raises(psutil.NoSuchProcess):
        while time.monotonic() < deadline:
            if workers[0].status() == psutil.STATUS_ZOMBIE:
                raise psutil.NoSuchProcess(workers[0].pid)
            time.sleep(0.05)
