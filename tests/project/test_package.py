"""The wheel and the public surface. The import linter checks the layering."""

import shutil
import site
import subprocess
import sys
import zipfile
from pathlib import Path

from launching import BARE, ROOT, cli, summary

import solver


def test_the_wheel_runs_outside_the_checkout_beside_clashing_names(here, monkeypatch):
    def call(*words):
        subprocess.run(list(map(str, words)), check=True, timeout=300)

    monkeypatch.delenv("PYTHONPATH", raising=False)
    skipped = shutil.ignore_patterns(".*", "results", "build", "*.egg-info", "__pycache__")
    Path("checkout").mkdir()
    for line in (ROOT / ".dockerignore").read_text().splitlines():  # as the image is built
        if line.startswith("!") and (ROOT / line[1:]).is_dir():
            shutil.copytree(ROOT / line[1:], Path("checkout", line[1:]), ignore=skipped)
        elif line.startswith("!"):
            Path("checkout", line[1:]).parent.mkdir(exist_ok=True)
            shutil.copy(ROOT / line[1:], Path("checkout", line[1:]))
    packaged = {
        file.relative_to("checkout").as_posix()
        for package in ("forms", "meshes", "solver")
        for file in Path("checkout", package).rglob("*.*")
        if file.suffix != ".md"
    }
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", "checkout")
    shutil.rmtree("checkout")
    call(sys.executable, "-m", "venv", "--without-pip", "env")
    python, (wheel,) = here / "env/bin/python", here.glob("dist/*.whl")
    with zipfile.ZipFile(wheel) as content:
        assert not packaged - set(content.namelist())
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
    assert issubclass(solver.InputError, ValueError) and issubclass(
        solver.SolverError, RuntimeError
    )
    assert solver.solve(solver.load("l-shape"), max_levels=2, bound=True).status == "budget"
    assert capfd.readouterr() == ("", "") and not list(here.iterdir())
