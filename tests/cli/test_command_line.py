"""Commands, result files and exit statuses."""

import time

import numpy as np
import pytest
import pyvista as pv
from in_process import command
from launching import BARE, cli, column, refusal, rows, summary
from PIL import Image
from problems import toml

from solver import examples


def is_a_picture(path):
    return np.asarray(Image.open(path).convert("L")).std() > 5


def test_a_run_writes_the_files_of_the_manual(here):
    out = cli("--max-cells", 300).stdout
    (folder,) = here.glob("results/z-shape-singular-*")
    assert "Fitted rate" in out and out.rstrip().endswith(folder.name)
    assert ",".join(rows(folder)[0]) == (
        "level,cells,dofs,steps,estimator,increment,residual,energy,error,marked,work,seconds"
    )
    assert ",".join(rows(folder, "steps.csv")[0]) == (
        "step,level,iteration,cells,estimator,increment,residual,damping,linear_iterations,work,seconds"
    )
    result = summary(folder)
    assert (result["status"], result["stopped_by"], result["format_version"]) == (
        "budget",
        "max_cells",
        1,
    )
    assert result["estimator"] == column(folder, "estimator")[-1]
    assert column(folder, "work")[-1] == sum(column(folder, "cells", "steps.csv"))
    assert result["regions"]["domain"]["measure"] == pytest.approx(3.5)
    assert is_a_picture(folder / "convergence.png")
    assert is_a_picture(folder / "mesh.png") and is_a_picture(folder / "solution.png")


def test_pictures_need_no_stored_fields(here):
    assert not cli("run", "l-shape", "--max-levels", 1, "--fields", "none", "--output", "o").stderr
    assert is_a_picture("o/mesh.png") and is_a_picture("o/solution.png")
    assert not (here / "o/solution.h5").exists() and not list(here.glob("o/.*"))


@pytest.mark.parametrize("failure", ["import os; os.abort()", "raise ImportError(__file__)"])
def test_without_opengl_the_run_succeeds_and_says_what_to_install(here, monkeypatch, failure):
    """VTK then crashes, or cannot be loaded, as this stand-in shows."""
    (here / "pyvista.py").write_text(failure)
    monkeypatch.setenv("PYTHONPATH", str(here))
    command("run", "fichera", "--max-levels", 1, "--output", "o")
    (warning,) = summary("o")["warnings"]
    assert "apt-get install" in warning and here.name not in warning
    assert is_a_picture("o/convergence.png") and summary("o")["status"] == "budget"


@pytest.mark.parametrize(
    ("ranks", "mesh", "degree"), [(1, "z-shape", 1), (1, "z-shape", 3), (2, "fichera", 2)]
)
def test_xdmf_holds_each_level_with_the_whole_solution(here, ranks, mesh, degree):
    rest = '[boundary."*"]\ndirichlet = "exact"\n[exact]\nu = "x^2 + y"'
    (here / "p.toml").write_text(toml(mesh, 'mu = 2\nsource = "-4 + 0.001"', rest))
    words = "--degree", degree, "--max-levels", 3, "--theta", 1, "--fields", "all", "--bound"
    cli("run", "p.toml", *words, "--no-plots", "--output", "o", ranks=ranks)
    reader, d = pv.get_reader("o/solution.xdmf"), 3 if mesh == "fichera" else 2
    assert reader.time_values == [0, 1, 2]
    for level, row in enumerate(rows("o")):
        reader.set_active_time_value(level)
        grid = reader.read()
        assert (grid.n_cells, grid.n_points) == (int(row["cells"]) * degree**d, int(row["dofs"]))
        sizes = grid.compute_cell_sizes()["Volume" if d == 3 else "Area"]
        assert sizes.min() > 0 and sizes.sum() == pytest.approx(7 if d == 3 else 3.5)
        assert np.linalg.norm(grid["indicator"]) == pytest.approx(
            float(row["estimator"]) * degree ** (d / 2)
        )
    x, y, _ = grid.points.T
    assert grid["u"] == pytest.approx(x**2 + y, abs=0.02 if degree == 1 else 1e-3)
    slope = 2 * grid.cell_centers().points[:, 0]
    assert grid["gradient"][:, 0] == pytest.approx(slope, abs=0.2 if degree == 1 else 1e-2)
    assert grid["flux"] == pytest.approx(2 * grid["gradient"]) and set(grid["mu"]) == {2}
    assert grid["bound"].sum() == pytest.approx(summary("o")["bound"]["energy"])


def test_magnetic_fields(here):
    out = cli("run", "c-core", "--accuracy", 0.03, "--no-plots", "--output", "o").stdout
    assert "Guaranteed" in out and "The exact energy lies in [" in out
    grid = pv.read("o/solution.xdmf")
    assert set(grid.array_names) == {
        "u",
        "B",
        "H",
        "relative_permeability",
        "indicator",
        "region",
        "bound",
    }
    assert grid["B"] == pytest.approx(
        4e-7 * np.pi * grid["relative_permeability"][:, None] * grid["H"]
    )
    gap = grid.find_containing_cell([0.0301, 0.0001, 0])
    assert grid["B"][gap] == pytest.approx([0, 1.294, 0], abs=0.01) and grid["region"][gap] == 1


@pytest.mark.parametrize(
    ("words", "status", "ending"),
    [
        (("--rtol", 0.5), 0, ("converged", "rtol")),
        (("--atol", 0.5, "--max-levels", 99), 0, ("converged", "atol")),
        (("--rtol", 1e-6, "--max-dofs", 50), 3, ("budget", "max_dofs")),
        (("--damping", 3), 1, ("failed", None)),
    ],
)
def test_exit_statuses(here, words, status, ending):
    done = cli("run", "z-shape-arctan", *words, *BARE, "--quiet", "--output", "o", status=status)
    assert (summary("o")["status"], summary("o")["stopped_by"]) == ending
    assert not done.stdout and "Traceback" not in done.stderr


def test_overwrite_replaces_only_the_programs_files(here):
    cli("run", "l-shape", "--max-levels", 3, "--no-plots", "--output", "o")
    (here / "o/notes.txt").write_text("mine")
    assert "--overwrite" in refusal("--output", "o")
    (here / "p.toml").write_text(toml(region='mu = 1\nsource = "sqrt(x)"'))
    refusal("run", "p.toml", "--output", "o", "--overwrite")
    assert len(rows("o")) == 3 and (here / "o/checkpoint.h5").exists()
    cli("run", "l-shape", "--max-levels", 2, *BARE, "--output", "o", "--overwrite")
    assert {f.name for f in here.glob("o/*")} == {
        "levels.csv",
        "steps.csv",
        "summary.json",
        "problem.json",
        "report.html",
        "notes.txt",
    }


def test_runs_and_studies_keep_out_of_each_others_folders(here):
    words = "l-shape", "--max-levels", 1, *BARE, "--overwrite", "--output"
    cli("run", *words, "one")
    cli("study", *words, "many")
    assert "holds a study" in refusal("run", *words, "many")
    assert "holds a single run" in refusal("study", *words, "one")


def test_a_damping_that_the_default_method_ignores_is_pointed_out(here):
    words = "run", "kellogg", "--damping", "paper", "--max-levels", 1, *BARE
    assert "damping has no effect" in cli(*words).stderr
    assert not cli(*words, "--method", "newton").stderr


def test_runs_started_together_get_separate_folders(here, monkeypatch):
    monkeypatch.setattr(time, "strftime", lambda *_: "noon")
    for _ in range(3):
        cli("run", "l-shape", "--max-levels", 1, *BARE)
    assert len(list(here.glob("results/l-shape-noon*/summary.json"))) == 3


def test_examples_are_listed_and_copied_with_their_files(here):
    assert [line.split()[0] for line in cli("examples").stdout.splitlines()] == examples.names()
    cli("examples", "c-core-table", "my folder")
    assert (
        "H in A/m from column 1"
        in cli("run", "my folder/c-core-table.toml", "--max-levels", 1, *BARE).stdout
    )
    (here / "my folder/c-core-table.toml").write_text("edited")
    assert "differs" in refusal("examples", "c-core-table", "my folder")
    assert "Did you mean 'c-core'" in refusal("run", "ccore")


def test_petsc_options_are_passed_on(here):
    words = "run", "l-shape", "--max-levels", 1, *BARE
    assert "KSP Residual norm" in cli(*words, "--petsc-options", "-ksp_type cg -ksp_monitor").stdout
    assert "petsc_options" in refusal(*words, "--petsc-options", "-pc_type nonsense")
