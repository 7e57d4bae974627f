"""The wheel, the layering and the public surface."""

import ast
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest
from launching import BARE, ROOT, cli, summary

import solver


def test_the_wheel_runs_outside_the_checkout_beside_clashing_names(here, monkeypatch):
    def call(*words):
        subprocess.run(list(map(str, words)), check=True, timeout=300)

    monkeypatch.delenv("PYTHONPATH", raising=False)
    skipped = shutil.ignore_patterns(".*", "results", "build", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, "checkout", ignore=skipped)
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", "checkout")
    shutil.rmtree("checkout")
    call(sys.executable, "-m", "venv", "--without-pip", "env")
    python, (wheel,) = here / "env/bin/python", here.glob("dist/*.whl")
    call(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", wheel)
    # As in an existing FEniCSx environment. Paths added this way bring no editable install along.
    (packages,) = here.glob("env/lib/python*/site-packages")
    (packages / "fenicsx.pth").write_text(site.getsitepackages()[0])
    monkeypatch.setenv("MPI4PY_LIBMPI", str(Path(sys.prefix, "lib")))

    (here / "meshes").mkdir()
    call(python, "-m", "solver", "run", "c-core-table", "--max-levels", 2, *BARE, "--output", "a")
    shutil.rmtree("meshes")
    for name in ("solver", "forms", "meshes"):
        (here / f"{name}.py").write_text("raise SystemExit('a module of the user')")
    monkeypatch.setenv("PYTHONPATH", str(here))
    call(here / "env/bin/picard-afem", "--max-levels", 3, "--output", "b")
    call(here / "env/bin/picard-afem", "run", "ring", "--max-levels", 1, *BARE, "--output", "c")
    assert [summary(folder)["levels"] for folder in "abc"] == [2, 3, 1]
    assert (here / "b/solution.png").exists() and (here / "b/report.html").exists()


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("forms", ("solver", "meshes")),
        ("meshes", ("solver", "forms")),
        ("solver/algorithm", ("solver.input", "solver.output", "solver.studies", "solver.cli")),
    ],
)
def test_layering(package, forbidden):
    for file in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                assert not any((prefix + a.name).startswith(forbidden) for a in node.names), file


def test_a_one_line_program_prints_nothing():
    done = cli(program=("-c", "import solver; solver.load('l-shape')"))
    assert (done.stdout, done.stderr) == ("", "")


def test_the_library_is_small_and_silent(here, capfd):
    assert solver.__all__ == [
        "InputError",
        "Problem",
        "SolverError",
        "iterate",
        "load",
        "read",
        "solve",
    ]
    assert solver.solve(solver.load("l-shape"), max_levels=2, bound=True).status == "budget"
    assert capfd.readouterr() == ("", "") and not list(here.iterdir())
