"""Every setting of the command line, and every argument of `Problem`, arrives and works."""

import shlex
from dataclasses import fields

from mpi4py import MPI

import numpy as np
import pytest
import pyvista as pv
from dolfinx import fem, mesh
from in_process import command
from launching import rows, summary
from problems import ENERGIES

import solver
from solver.problem.settings import Settings, spelt

VALUES = {
    "method": ["picard", "kacanov", "newton"],
    "damping": ["optimal", "paper", 0.3],
    "theta": [0.8],
    "growth": [2],
    "lambda": [0.01],
    "degree": [1, 2, 3, 4],
    "initial_guess": ["nested", "zero"],
    "split": ["all", "longest"],
    "refinement": ["dolfinx", "newest-vertex"],
    "linear_solver": ["auto", "direct", "amg", "multigrid", "unassembled"],
    "petsc_options": [{"ksp_type": "cg", "pc_type": "jacobi"}],
    "bound": [True, False],
    "proof": [True, False],
    "fields": ["none", "last", "all"],
}
STOP_RULES = {"max_cells": 30, "max_dofs": 30, "max_levels": 2, "max_seconds": 1e-9}
STOP_RULES |= {"atol": 0.8, "rtol": 2, "accuracy": 0.5}
QUIET = "--no-plots", "--no-checkpoint", "--quiet"


def words_for(name, value):
    option = name.replace("_", "-")
    if isinstance(value, bool):
        return [f"--{option}" if value else f"--no-{option}"]
    if isinstance(value, dict):
        value = shlex.join(word for key in value for word in (f"-{key}", value[key]))
    return [f"--{option}={value}"]


def test_no_setting_is_left_out():
    """Those for goals need a quantity, and have the tests of goals."""
    goals = "goal_rtol", "goal_floor", "goal_field"
    assert {*VALUES, *STOP_RULES, *goals} == {spelt(field.name) for field in fields(Settings)}


@pytest.mark.parametrize(("name", "value"), [(k, v) for k in VALUES for v in VALUES[k]], ids=str)
def test_each_value_of_each_setting(here, name, value):
    words = "--max-levels", 3, "--output", "o", *words_for(name, value)
    command("run", "z-shape-arctan", *words, *QUIET)
    result = summary("o")
    assert result["settings"][name] == value and result["levels"] == 3
    assert ENERGIES["z-shape-arctan"] < result["energy"] < 0  # that of u = 0
    assert ("bound" in result) == result["settings"]["bound"]
    levels = {"none": None, "last": [2], "all": [0, 1, 2]}[result["settings"]["fields"]]
    file = here / "o/solution.xdmf"
    assert (pv.get_reader(file).time_values if file.exists() else None) == levels
    assert not (here / "o/checkpoint.h5").exists()


@pytest.mark.parametrize("name", STOP_RULES)
def test_each_stop_rule(here, name):
    command("run", "z-shape-arctan", *words_for(name, STOP_RULES[name]), "--output", "o", *QUIET)
    status = "budget" if name.startswith("max_") else "converged"
    assert (summary("o")["status"], summary("o")["stopped_by"]) == (status, name)


def test_a_study_takes_every_setting(here):
    settings = {name: values[0] for name, values in VALUES.items() if name != "theta"}
    settings |= STOP_RULES | {"max_seconds": 700}
    words = [word for name in settings for word in words_for(name, settings[name])]
    command("study", "z-shape-arctan", *words, "--theta=0.5,1", "--output", "s", *QUIET, status=3)
    for row, theta in zip(rows("s", "study.csv"), (0.5, 1), strict=True):
        used = summary(here / "s" / row["run"])["settings"]
        assert used.items() >= (settings | {"theta": theta}).items()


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
    result = solver.solve(problem=problem, degree=1, lam=1e-9, max_levels=1).summary
    assert result["settings"]["method"] == "picard" and result["error"] < 1e-7
    assert result["probes"]["east"]["u"] == pytest.approx(5.5)
