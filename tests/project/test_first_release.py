"""Scripts, commands and stored runs of release 1.0.0 still work, and give the same results.

Later releases may add to what is listed here. Never edit a list or a fixture to make a test pass.
"""

import inspect
import json
import shlex
import shutil
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
import pyvista as pv
from dolfinx import fem, mesh
from in_process import command
from launching import rows, summary

import solver

FORMAT_1 = Path(__file__).parent.parent / "fixtures" / "format-1"
RELEASE = FORMAT_1.with_name("release-1")
OPTIONS = json.loads((RELEASE / "options.json").read_text())
EXAMPLES = ["c-core", "c-core-table", "fichera", "kellogg", "l-shape"]
EXAMPLES += ["z-shape-arctan", "z-shape-singular"]
QUIET = "--no-plots", "--quiet"
# These must be present, but their values depend on the machine or are round-off.
UNREPEATABLE = {"seconds", "timings", "versions", "defect"}

# What has changed on purpose since that release.
# These runs are too short for a fitted rate, so it is now null.
WITHOUT_RATE = ("format-1/run", "stored/picard", "continued/format-1", "continued/fichera")
# The load of a singular source is integrated differently, which moves results by up to this.
SINGULAR_LOAD = 1e-4
# The error bound proves what it used to sample, which moves it by up to this.
BOUND = 0.06


def assert_keeps(new, old, place="", rel=1e-6):
    """All of `old` is in `new` with the same value. Dicts may have gained keys."""
    if isinstance(old, dict):
        assert new.keys() >= old.keys(), place
        for key in old.keys() - UNREPEATABLE:
            assert_keeps(new[key], old[key], f"{place}/{key}", rel)
    elif isinstance(old, list):
        assert len(new) == len(old), place
        for index, pair in enumerate(zip(new, old, strict=True)):
            assert_keeps(*pair, f"{place}/{index}", rel)
    else:
        assert new == (pytest.approx(old, rel=rel, abs=1e-13) if type(old) is float else old), place


def assert_keeps_summary(new, folder, rel=1e-6):
    old = summary(folder)
    if folder.as_posix().endswith(WITHOUT_RATE):
        old["rate"] = None
    if bound := old.pop("bound", None):
        assert new["bound"]["evaluations"] >= bound.pop("evaluations")
        assert_keeps(new["bound"]["interval"], bound["interval"], "interval", rel=1e-5)
        assert_keeps(new["bound"], bound, "bound", rel=BOUND)
    assert_keeps(new, old, "summary", rel)


def table(folder, name):
    def value(text):
        try:
            return float(text)
        except ValueError:
            return text or None

    return [{key: value(text) for key, text in row.items()} for row in rows(folder, name)]


# Python


@pytest.mark.parametrize("name", ["solve", "iterate", "problem"])
def test_the_python_examples_print_the_same(here, capfd, name):
    exec((RELEASE / "python" / f"{name}.txt").read_text(), {})
    assert capfd.readouterr() == ((RELEASE / "python" / f"{name}.out").read_text(), "")
    assert not list(here.iterdir())


def test_the_public_names():
    names = {"InputError", "Problem", "SolverError", "iterate", "load", "solve"}
    assert names <= set(solver.__all__) and all(callable(getattr(solver, name)) for name in names)
    assert issubclass(solver.InputError, ValueError)
    assert issubclass(solver.SolverError, RuntimeError)
    with pytest.raises(solver.InputError, match="theta"):
        solver.solve(solver.load("l-shape"), theta=2)
    with pytest.raises(solver.SolverError):
        solver.solve(solver.load("z-shape-arctan"), damping=50, max_levels=4)


def test_load_takes_its_arguments_by_position_and_by_name():
    path = FORMAT_1 / "problem.toml"

    def energy(*arguments, **named):
        return solver.solve(solver.load(*arguments, **named), max_levels=1).summary["energy"]

    stored = table(FORMAT_1 / "run", "levels.csv")[0]["energy"]
    assert energy(str(path)) == pytest.approx(stored)
    changed = energy(problem=path, parameters={"turns": 40}, comm=MPI.COMM_SELF)
    assert energy(path, {"turns": 40}) == pytest.approx(changed) != pytest.approx(stored)


def test_problem_takes_all_its_arguments():
    """-(mu u')' = 0 with mu = 1 and 2 in the two halves, u(0) = 3 and a flux of 4 at x = 1."""
    square = mesh.create_unit_square(MPI.COMM_SELF, 2, 2)
    east = mesh.locate_entities(square, 2, lambda x: x[0] > 0.49)
    ends = mesh.locate_entities_boundary(square, 1, lambda x: np.isclose(x[0] % 1, 0))
    square.topology.create_connectivity(1, 2)
    sides = 1 + mesh.compute_midpoints(square, 1, ends)[:, 0].round().astype(np.int32)
    problem = solver.Problem(
        mesh=square,
        mu={0: lambda x, t: 1, "*": fem.Constant(square, 2.0)},
        flux=None,
        source=0,
        dirichlet={1: 3},
        neumann={2: lambda x, n: 4 * n[0]},
        exact=lambda x: 3.5 + 3 * x[0] - abs(x[0] - 0.5),
        alpha={0: 1, 5: 2},
        lipschitz={0: 1, 5: 2},
        cell_tags=mesh.meshtags(square, 2, east, 5),
        facet_tags=mesh.meshtags(square, 1, ends, sides),
        probes={"east": (0.75, 0.4)},
    )
    found = solver.solve(problem=problem, degree=1, lam=1e-9, max_levels=1).summary
    assert found["settings"]["method"] == "picard" and found["error"] < 1e-7
    assert found["probes"]["east"]["u"] == pytest.approx(5.5)


def test_results_and_records_keep_their_attributes():
    old = RELEASE / "stored" / "picard"
    # Every setting by its name in Python, with the value that the stored run had.
    settings = {"lam" if k == "lambda" else k: v for k, v in summary(old)["settings"].items()}
    problem = solver.load(RELEASE / "picard.toml")
    result = solver.solve(problem, **settings)
    assert (result.status, result.stopped_by) == ("budget", "max_levels")
    assert isinstance(result.u, fem.Function) and result.u.x.array.size == summary(old)["dofs"]
    assert_keeps_summary(result.summary, old)

    stream = solver.iterate(problem=problem, **settings)
    assert inspect.isgenerator(stream)
    for records, name in [(result.levels, "levels"), (result.steps, "steps"), (stream, "steps")]:
        expected = table(old, f"{name}.csv")
        found = [{key: getattr(record, key) for key in expected[0]} for record in records]
        assert_keeps(found, expected, name)


# The command line


@pytest.mark.parametrize("options", OPTIONS)
def test_each_value_of_each_setting_gives_the_same_run(here, options):
    old = OPTIONS[options]
    words = "run", "z-shape-arctan", *shlex.split(options), "--output", "o", "--no-checkpoint"
    command(*words, *QUIET, status=old["exit"])
    new = summary("o")
    assert_keeps(new["settings"], old["setting"])
    # An iterative solver stops early, at a point that a later release may choose differently.
    is_iterative = any(word in options for word in ("amg", "multigrid", "petsc"))
    outcome = {key: old[key] for key in ("status", "stopped_by", "cells", "dofs", "energy")}
    assert_keeps(new, outcome, rel=1e-3 if is_iterative else 1e-6)
    assert ("bound" in new) == old["has_bound"] and not (here / "o/checkpoint.h5").exists()
    if "--fields none" in options:
        assert not (here / "o/solution.xdmf").exists()
    elif "--fields" in options:
        levels = [0, 1, 2] if "--fields all" in options else [2]
        assert pv.get_reader("o/solution.xdmf").time_values == levels


def test_the_default_command_and_the_output_folder(here, capfd):
    command("--max-levels", 1, *QUIET)
    (folder,) = (here / "results").iterdir()
    assert summary(folder)["error"] > 0 and not capfd.readouterr().out
    words = "run", FORMAT_1 / "problem.toml", "--set", "turns=20", "--output", folder, *QUIET
    command(*words, status=2)
    command(*words, "--overwrite")
    assert_keeps_summary(summary(folder), FORMAT_1 / "run")


def test_the_commands_that_solve_nothing(here, capfd):
    def said(*words):
        command(*words)
        return capfd.readouterr().out

    assert said("--version").startswith("picard-afem ")
    for name in ("run", "resume", "study", "plot", "inspect", "examples"):
        assert name in said("--help") and name in said(name, "-h")
    assert {line.split()[0] for line in said("examples").splitlines()} >= set(EXAMPLES)
    said("examples", "l-shape")
    said("examples", "c-core", "copy")
    assert (here / "l-shape.toml").exists() and (here / "copy/c-core.toml").exists()
    assert "8 triangles" in said("inspect", FORMAT_1 / "strip.msh")
    facts = json.loads(said("inspect", FORMAT_1 / "strip.msh", "--json"))
    assert_keeps(facts, json.loads((RELEASE / "inspect.json").read_text()))


def test_resume_takes_every_stop_rule(here):
    shutil.copytree(RELEASE / "stored" / "picard", "o")
    rules = {"max_cells": 900, "max_dofs": 800, "max_levels": 5, "max_seconds": 700}
    rules |= {"atol": 1e-6, "rtol": 1e-5, "accuracy": 1e-4}
    words = [f"--{name.replace('_', '-')}={value}" for name, value in rules.items()]
    command("resume", "o", *words, "--bound", "--no-checkpoint", *QUIET, status=3)
    assert_keeps(summary("o"), {"levels": 5, "settings": rules | {"bound": True}})
    command("resume", "o", "--no-bound", *QUIET)
    assert summary("o")["levels"] == 4 and "bound" not in summary("o")


def test_a_study_takes_every_setting_and_lists(here):
    settings = {"method": "picard", "damping": "optimal", "lambda": 0.2, "degree": 1}
    settings |= {"initial_guess": "zero", "split": "longest", "linear_solver": "amg"}
    settings |= {"max_cells": 900, "max_dofs": 800, "max_levels": 2, "max_seconds": 700}
    settings |= {"atol": 1e-6, "rtol": 1e-5, "accuracy": 1e-4, "fields": "none"}
    words = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
    words += ["--theta", "0.5,1", "--petsc-options", "-pc_type jacobi", "--no-bound", "--overwrite"]
    command("study", "z-shape-arctan", *words, "--output", "s", *QUIET, status=3)
    for row, theta in zip(rows("s", "study.csv"), (0.5, 1), strict=True):
        assert_keeps(summary(here / "s" / row["run"])["settings"], settings | {"theta": theta})


def test_the_study_of_the_paper_is_still_a_command(here, capfd):
    """Running it takes long and is tested elsewhere, so it is only asked to check its budget."""
    command("study", "--paper", "--max-cells", 0, status=2)
    assert "max_cells must be" in capfd.readouterr().err


# Stored runs


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("format-1", "--max-levels=5"),
        ("picard", "--max-levels=8"),
        ("singular", "--max-levels=8"),
        ("fichera", "--max-levels=4"),
        ("accuracy", "--accuracy=0.02"),
    ],
)
def test_a_stored_run_continues_as_it_did(here, name, rule):
    """This also shows that every column and every key of the summary is still written."""
    shutil.copytree(FORMAT_1 / "run" if name == "format-1" else RELEASE / "stored" / name, "o")
    command("resume", "o", rule, *QUIET)
    old, rel = RELEASE / "continued" / name, SINGULAR_LOAD if name == "singular" else 1e-6
    for file in ("levels.csv", "steps.csv"):
        assert_keeps(table("o", file), table(old, file), file, rel)
    assert_keeps_summary(summary("o"), old, rel)
    if name == "singular":
        assert pv.get_reader("o/solution.xdmf").time_values == list(range(8))


def test_a_stored_study_is_drawn_and_continued(here):
    shutil.copytree(RELEASE / "stored" / "study", "s")
    command("plot", "s")
    assert (here / "s/sweep.pdf").exists()
    assert_keeps(table("s", "study.csv"), table(RELEASE / "stored" / "study", "study.csv"))
    words = "--set current=500,5000,2000 --max-levels 1 --bound --fields none --no-checkpoint"
    command("study", "c-core", *words.split(), "--linear-solver", "direct", "--output", "s", *QUIET)
    new, old = table("s", "study.csv"), table(RELEASE / "continued" / "study", "study.csv")
    bounds = [{key: row.pop(key) for key in ("bound.energy", "bound.relative")} for row in old]
    assert_keeps(new, bounds, rel=BOUND)
    assert_keeps(new, old)
